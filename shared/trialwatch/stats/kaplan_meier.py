"""The Kaplan-Meier curve, with Greenwood's variance and intervals on the log-log scale."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import exp, isclose, log

import numpy as np
from scipy.special import ndtri


@dataclass(frozen=True, slots=True)
class Step:
    """The curve from `time` on. It has no interval while it is at 1, or once it is at 0."""

    time: float
    survival: float
    lower: float | None = None
    upper: float | None = None


@dataclass(frozen=True, slots=True)
class Curve:
    exits: Sequence[tuple[float, bool]]  # each participant's time, and whether it ended in the event
    steps: Sequence[Step]

    @property
    def events(self) -> int:
        return sum(event for _, event in self.exits)

    @property
    def end(self) -> float:
        return max((time for time, _ in self.exits), default=0)

    def at_risk(self, time: float) -> int:
        return sum(left >= time for left, _ in self.exits)

    def at(self, time: float) -> Step | None:
        """None beyond the last follow-up, unless the curve had reached 0."""
        step = next((it for it in reversed(self.steps) if it.time <= time), Step(0, 1.0))
        return step if self.at_risk(time) or not step.survival else None

    @property
    def median(self) -> float | None:
        """None if it is not reached. Where the curve rests on one half, the middle of that stretch, as R has it."""
        reached = [step for step in self.steps if step.survival < 0.5 or isclose(step.survival, 0.5)]
        if not reached or not isclose(reached[0].survival, 0.5):
            return reached[0].time if reached else None
        return (reached[0].time + (reached[1].time if reached[1:] else self.end)) / 2

    @property
    def median_interval(self) -> tuple[float | None, float | None]:
        """Where each limit of the curve first falls to one half (Brookmeyer and Crowley), if it does."""
        return (
            next((step.time for step in self.steps if step.lower is not None and step.lower <= 0.5), None),
            next((step.time for step in self.steps if step.upper is not None and step.upper <= 0.5), None),
        )


def kaplan_meier(exits: Sequence[tuple[float, bool]], level: float = 0.95) -> Curve:
    """Someone censored at the time of an event was still at risk of it."""
    from statsmodels.duration.survfunc import SurvfuncRight

    if not any(event for _, event in exits):
        return Curve(exits, [])
    fit, z = SurvfuncRight(*np.array(exits, dtype=float).T), float(ndtri((1 + level) / 2))
    columns = fit.surv_times.tolist(), fit.surv_prob.tolist(), fit.surv_prob_se.tolist()
    return Curve(exits, [_step(time, survival, z * se) for time, survival, se in zip(*columns, strict=True)])


def _step(time: float, survival: float, margin: float) -> Step:
    if not survival:
        return Step(time, 0.0)
    power = exp(margin / (survival * -log(survival)))
    return Step(time, survival, survival**power, survival ** (1 / power))
