"""How `enrichment` is spoken of on pages, in reports and on the command line."""

from trialwatch.rules import Verdict

VERDICTS = {
    "continue": Verdict("Continue"),
    "benefit": Verdict("Benefit", "good", stops=True),
    "futility": Verdict("Futility", "warn", stops=True),
    "no_difference": Verdict("No difference"),
    "enrich": Verdict("Enrich", "warn", stops=True),
}
