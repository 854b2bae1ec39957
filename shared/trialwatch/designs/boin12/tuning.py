"""What calibration may vary in `boin12`."""

from trialwatch.designs.boin.tuning import eliminations
from trialwatch.designs.boin12.settings import Boin12Settings
from trialwatch.rules import Tunable


def tunables(rule: Boin12Settings) -> dict[str, Tunable]:
    return eliminations({"toxicity_cutoff": rule.toxicity_cutoff, "efficacy_cutoff": rule.efficacy_cutoff})
