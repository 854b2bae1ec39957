"""What calibration may vary in `bayes_safety`."""

from trialwatch.designs.bayes_safety.settings import SafetySettings
from trialwatch.rules.tuning import PROBABILITIES, Ladder, Tunable


def tunables(rule: SafetySettings) -> dict[str, Tunable]:
    return {"cutoff": Tunable([Ladder.of("cutoff", rule.cutoff, PROBABILITIES)])}
