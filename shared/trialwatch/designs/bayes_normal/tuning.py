"""What calibration may vary in `bayes_normal`."""

from trialwatch.designs.bayes_normal.settings import NormalSettings
from trialwatch.rules.tuning import HUNDREDTHS, PROBABILITIES, Ladder, Tunable


def tunables(rule: NormalSettings) -> dict[str, Tunable]:
    """A lower futility cut-off stops fewer trials that would have succeeded, so it can buy power."""
    futilities: list[float | None] = [None]
    if rule.futility is not None:
        futilities[:0] = [rule.futility, *(it for it in reversed(HUNDREDTHS) if it < rule.futility)]
    ladder = Ladder.of("efficacy", rule.efficacy, PROBABILITIES)
    ladders = [Ladder([rung | {"futility": it} for rung in ladder.rungs], ladder.start) for it in futilities]
    return {"efficacy": Tunable(ladders, "benefit")}
