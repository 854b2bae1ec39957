"""What calibration may vary in `group_sequential`."""

from trialwatch.designs.group_sequential.settings import SequentialSettings
from trialwatch.designs.group_sequential.words import NONINFERIOR
from trialwatch.rules import Ladder, Tunable

SCALES = [step / 200 for step in range(50, 401)]
_ALPHAS = [step / 10**places for places in (2, 3, 4, 5) for step in range(10, 100) if step / 10**places <= 0.5]


def tunables(rule: SequentialSettings) -> dict[str, Tunable]:
    if rule.boundary.alpha:
        ladder = Ladder.of("boundary.alpha", rule.boundary.alpha, _ALPHAS, falling=True)
    else:
        rungs = [{"boundary.z": [scaled(z, by) for z in rule.boundary.z or ()]} for by in SCALES]
        ladder = Ladder(rungs, SCALES.index(1))
    nonbinding = {"futility": None} if rule.futility is not None and not rule.binding else {}
    return {"boundary": Tunable([ladder], NONINFERIOR if rule.noninferiority else "benefit", nonbinding)}


def scaled(bound: float, by: float) -> float:
    # A bound of 40, the most that a protocol may have, stands for a look that cannot stop.
    return bound if by == 1 or bound >= 40 else min(max(round(bound * by, 3), 0.001), 40)
