"""How `count` is spoken of on pages, in reports and on the command line."""

from trialwatch.rules import Term, Verdict

VERDICTS = {
    "continue": Verdict("Continue"),
    "triggered": Verdict("Triggered", "warn", stops=True),
}

TERMS = {
    "count": Term("Participants who meet the condition", tabulated=True),
    "at_least": Term("Threshold", tabulated=True),
}
