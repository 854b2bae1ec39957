"""What calibration may vary in `count`."""

from trialwatch.designs.count.settings import CountSettings
from trialwatch.rules import Ladder, Tunable


def tunables(rule: CountSettings) -> dict[str, Tunable]:
    return {"at_least": Tunable([Ladder.of("at_least", rule.at_least, range(1, 1001))])}
