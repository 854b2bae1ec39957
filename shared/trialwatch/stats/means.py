"""Welch's test of two means."""

from dataclasses import dataclass
from fractions import Fraction
from math import sqrt
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri, stdtr

from trialwatch.stats.contrast import Contrast, NotTestable, require_both_groups

_ROUNDING = 1e-12  # 0.1 + 0.2 and 0.3 differ, but that is no variation


@dataclass(frozen=True, slots=True)
class Moments:
    """Exact sums, so that a variance loses nothing to cancellation and is zero only when it should be."""

    n: int
    total: Fraction
    squares: Fraction

    @property
    def mean(self) -> Fraction:
        return self.total / self.n

    @property
    def variance(self) -> Fraction:
        return (self.squares - self.total * self.mean) / (self.n - 1)


def mean_difference(first: Moments, second: Moments) -> Contrast:
    """Welch's statistic, in which each group has its own variance. It is a t: see `z_of_t`."""
    require_both_groups(first.n, second.n)
    if min(first.n, second.n) < 2:
        raise NotTestable("an arm has only one participant, and so no variance")
    se = sqrt(first.variance / first.n + second.variance / second.n)
    difference = float(first.mean - second.mean)
    if se <= _ROUNDING * abs(difference):
        raise NotTestable("the outcome does not vary within either arm")
    return Contrast(difference / se, difference, se)


def degrees_of_freedom(first: Moments, second: Moments) -> float:
    """Welch and Satterthwaite's, for groups that have a `mean_difference`."""
    one, other = first.variance / first.n, second.variance / second.n
    return float((one + other) ** 2 / (one**2 / (first.n - 1) + other**2 / (second.n - 1)))


def z_of_t(t: ArrayLike, df: ArrayLike) -> Any:
    """The z with the same p-value. Where that p is too small for a float, a close approximation stands in."""
    t, df = np.asarray(t), np.asarray(df)
    size = -ndtri(stdtr(df, -np.abs(t)))
    return np.copysign(np.where(np.isinf(size), np.sqrt((df - 0.5) * np.log1p(t**2 / df)), size), t)
