"""How `enrolment_target` is spoken of on pages, in reports and on the command line."""

from trialwatch.rules import Term, Verdict

VERDICTS = {
    "continue": Verdict("Continue"),
    "triggered": Verdict("Triggered", "warn", stops=True),
}

TERMS = {
    "count": Term("Participants who meet the condition", tabulated=True),
    "enrolled": Term("Participants enrolled", tabulated=True),
    "at_least": Term("Target", tabulated=True),
    "min_participants": Term("Fewest to enrol", tabulated=True),
}
