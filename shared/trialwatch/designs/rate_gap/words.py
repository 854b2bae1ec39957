"""How `rate_gap` is spoken of on pages, in reports and on the command line."""

from trialwatch.rules import Term, Verdict
from trialwatch.rules.wording import points

VERDICTS = {
    "continue": Verdict("Continue"),
    "triggered": Verdict("Triggered", "warn", stops=True),
}

TERMS = {
    "gap": Term("Gap", points),
    "thresholds.gap": Term("Rule is met at a gap above", points),
    "min_per_arm": Term("Fewest needed in each arm"),
}
