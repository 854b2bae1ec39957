"""The usual summary of a few measurements."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import expm1, log, sqrt
from statistics import fmean, geometric_mean, median, stdev, variance

from scipy import special

_WIDEST = 700  # a variance of logarithms beyond this overflows


@dataclass(frozen=True, slots=True)
class Description:
    """What the values are too few for is None. So are the geometric figures, unless all are above zero."""

    n: int
    mean: float | None = None
    sd: float | None = None
    interval: list[float] | None = None  # Student's 95%, for the mean
    median: float | None = None
    minimum: float | None = None
    maximum: float | None = None
    geometric_mean: float | None = None
    geometric_cv: float | None = None  # a proportion


def describe(values: Sequence[float]) -> Description:
    if not values:
        return Description(0)
    n, mean, positive = len(values), fmean(values), min(values) > 0
    sd = interval = cv = None
    if n > 1:
        sd = stdev(values)
        margin = float(special.stdtrit(n - 1, 0.975)) * sd / sqrt(n)
        interval = [mean - margin, mean + margin]
        if positive and (spread := variance(map(log, values))) < _WIDEST:
            cv = sqrt(expm1(spread))
    geometric = geometric_mean(values) if positive else None
    return Description(n, mean, sd, interval, median(values), min(values), max(values), geometric, cv)
