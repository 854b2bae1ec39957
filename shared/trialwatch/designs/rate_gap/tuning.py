"""What calibration may vary in `rate_gap`."""

from trialwatch.designs.rate_gap.settings import GapSettings
from trialwatch.rules.tuning import HUNDREDTHS, Ladder, Tunable


def tunables(rule: GapSettings) -> dict[str, Tunable]:
    return {"gap": Tunable([Ladder.of("gap", rule.gap, HUNDREDTHS)])}
