"""Areas, slopes and times read from one concentration-time curve. Times rise strictly, and no level is negative."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import exp, expm1, inf, log
from statistics import correlation, linear_regression
from typing import NamedTuple

_FEWEST_POINTS = 3
_AS_GOOD = 1e-4  # in adjusted R²


class Point(NamedTuple):
    time: float
    level: float


@dataclass(frozen=True, slots=True)
class TerminalPhase:
    rate: float  # λz
    points: int
    adjusted_r_squared: float

    @property
    def half_life(self) -> float:
        return log(2) / self.rate

    def area_after(self, last: Point, until: float = inf) -> float:
        """From the level that was last observed, not the one that was fitted."""
        return last.level * (1 - exp(-self.rate * (until - last.time))) / self.rate


def area(curve: Sequence[Point], *, log_down: bool, until: float = inf) -> float:
    """By trapezoids, up to `until` or the last point. With `log_down`, a fall to above zero is exponential."""
    total = 0.0
    for start, end in pairwise(curve):
        if start.time >= until:
            break
        span = min(end.time, until) - start.time
        share = span / (end.time - start.time)
        if log_down and 0 < end.level < start.level:
            fall = log(start.level / end.level)
            total += (end.time - start.time) * start.level * -expm1(-fall * share) / fall
        else:
            total += span * (start.level + share * (end.level - start.level) / 2)
    return total


def terminal_phase(tail: Sequence[Point]) -> TerminalPhase | None:
    """The falling log-linear fit to the last three or more points that has the greatest adjusted R².

    Of fits within 0.0001 of the best, the one with most points is taken. Levels are above zero.
    """
    fits = [fit for count in range(_FEWEST_POINTS, len(tail) + 1) if (fit := _fit(tail[-count:]))]
    best = max((fit.adjusted_r_squared for fit in fits), default=0)
    return next((fit for fit in reversed(fits) if fit.adjusted_r_squared >= best - _AS_GOOD), None)


def _fit(points: Sequence[Point]) -> TerminalPhase | None:
    times, logs, n = [it.time for it in points], [log(it.level) for it in points], len(points)
    if len(set(logs)) == 1 or (slope := linear_regression(times, logs).slope) >= 0:
        return None
    return TerminalPhase(-slope, n, 1 - (1 - correlation(times, logs) ** 2) * (n - 1) / (n - 2))


def level_at_bolus(curve: Sequence[Point]) -> float:
    """Back to time zero along the first two points if they fall, and otherwise the first level."""
    first, second = curve[0], curve[:2][-1]
    if not 0 < second.level < first.level:
        return first.level
    return first.level * exp(log(first.level / second.level) * first.time / (second.time - first.time))


def time_above(curve: Sequence[Point], threshold: float, *, interpolate: bool, log_down: bool) -> float:
    """The sum of the intervals that end above the threshold or, with `interpolate`, of the time between crossings."""
    total = 0.0
    for start, end in pairwise(curve):
        low, high = sorted((start.level, end.level))
        if not interpolate or not low <= threshold < high:
            share = float(end.level > threshold)
        elif log_down and 0 < end.level < start.level:
            share = log(high / threshold) / log(high / low)
        else:
            share = (high - threshold) / (high - low)
        total += share * (end.time - start.time)
    return total
