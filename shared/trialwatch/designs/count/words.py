"""How `count` is spoken of on pages, in reports and on the command line."""

from trialwatch.rules import Verdict

VERDICTS = {
    "continue": Verdict("Continue"),
    "triggered": Verdict("Triggered", "warn", stops=True),
}
