"""Inference after a sequential trial has stopped, by the stage-wise ordering: an earlier crossing is more extreme."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from math import inf, sqrt

from scipy.optimize import brentq
from scipy.special import ndtri

from trialwatch.stats.crossing import Running, StageBounds, arrivals, chance_of_upper_exit, upper_exits

_CLOSEST_TO_CERTAIN = 1e-12
_ANCHOR_SPACING = 8  # standard errors; one integration serves every drift within half of this


@dataclass(frozen=True, slots=True)
class Inference:
    """The estimate is median-unbiased. It and the interval are drifts: E[Z] at information 1."""

    p: float
    estimate: float
    interval: tuple[float, float]


def after_stopping(
    earlier: Sequence[StageBounds], information: float, z: float, sided: int, level: float = 0.95
) -> Inference:
    stages = [*earlier, StageBounds(information, -inf, z)]
    naive, se = z / sqrt(information), 1 / sqrt(information)

    @cache
    def integrated(anchor: int) -> list[Running]:
        return arrivals(Running.start(naive + anchor * _ANCHOR_SPACING * se), stages)

    @cache
    def probit(drift: float) -> float:
        """Of the chance of a result at least as extreme. It is nearly straight, so few steps find a root."""
        nearest = integrated(round((drift - naive) / (_ANCHOR_SPACING * se)))
        chance = upper_exits((running.under(drift) for running in nearest), stages)
        return float(ndtri(min(max(chance, _CLOSEST_TO_CERTAIN), 1 - _CLOSEST_TO_CERTAIN)))

    def drift_giving(chance: float) -> float:
        wanted, reach = float(ndtri(chance)), 3 * se
        while probit(naive - reach) >= wanted or probit(naive + reach) <= wanted:
            reach *= 2
        return float(brentq(lambda drift: probit(drift) - wanted, naive - reach, naive + reach, xtol=1e-9))

    # Two-sided bounds are symmetric, so the smaller tail is the upper tail of |z|.
    tail = chance_of_upper_exit(
        Running.start(), [*earlier, StageBounds(information, -inf, abs(z) if sided == 2 else z)]
    )
    interval = drift_giving((1 - level) / 2), drift_giving((1 + level) / 2)
    return Inference(min(1.0, sided * tail), drift_giving(0.5), interval)
