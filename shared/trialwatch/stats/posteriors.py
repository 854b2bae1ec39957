"""Summaries of the doses' posteriors: shortest intervals, also under an order, and the chance of being highest."""

from collections.abc import Callable, Sequence
from math import ceil, prod
from typing import NamedTuple

import numpy as np
from scipy import integrate, optimize

from trialwatch.stats.beta import Beta

_DRAWS = 100_000


class Summary(NamedTuple):
    mean: float
    hpd: list[float]


def precision(rate: Beta) -> float:
    return (rate.a + rate.b + 1) / (rate.mean * (1 - rate.mean))


def shortest_interval(quantile: Callable[[float], float], level: float) -> list[float]:
    """For a distribution with one peak, this is the highest-posterior-density interval."""

    def width(below: float) -> float:
        return quantile(min(below + level, 1)) - quantile(below)

    inside = optimize.minimize_scalar(width, bounds=(0, 1 - level), method="bounded", options={"xatol": 1e-10})
    below = min(0, 1 - level, float(inside.x), key=width)  # the search itself never tries the ends
    return [quantile(below), quantile(min(below + level, 1))]


def in_rising_order(rates: Sequence[Beta], level: float, seed: int) -> list[Summary]:
    """Each rate's mean and shortest interval, if none can be lower than the one before.

    Each draw from the independent posteriors is made isotonic, with their precisions as weights.
    """
    if not rates:
        return []
    a, b = np.array([(rate.a, rate.b) for rate in rates], dtype=float).T
    draws = np.random.default_rng(seed).beta(a, b, (_DRAWS, len(rates)))
    precisions = [precision(rate) for rate in rates]
    # Each row is lifted clear of the one before, so that one pass fits them all and pools none with another.
    lifts = 2.0 * np.arange(_DRAWS)[:, None]
    fitted = optimize.isotonic_regression((draws + lifts).ravel(), weights=np.tile(precisions, _DRAWS)).x
    ordered, held = np.sort(np.clip(fitted.reshape(draws.shape) - lifts, 0, 1), axis=0), ceil(level * _DRAWS)
    starts = (ordered[held - 1 :] - ordered[: _DRAWS - held + 1]).argmin(axis=0)
    return [
        Summary(float(it.mean()), it[[at, at + held - 1]].tolist()) for it, at in zip(ordered.T, starts, strict=True)
    ]


def chances_of_being_highest(rates: Sequence[Beta]) -> list[float]:
    """For independent rates, by quadrature over each one's own quantiles."""

    def beats_the_rest(probability: float, index: int) -> float:
        value = rates[index].quantile(probability)
        return prod(rival.below(value) for other, rival in enumerate(rates) if other != index)

    return [float(integrate.quad(beats_the_rest, 0, 1, (it,), full_output=True)[0]) for it in range(len(rates))]
