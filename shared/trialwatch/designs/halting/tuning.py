"""What calibration may vary in `halting`."""

from trialwatch.rules import Ladder, Tunable
from trialwatch.rules.halting import HaltingSettings


def tunables(rule: HaltingSettings) -> dict[str, Tunable]:
    return {"at_least": Tunable([Ladder.of("at_least", rule.at_least, range(1, 1001))])}
