"""The large-sample test of two means."""

from dataclasses import dataclass
from fractions import Fraction
from math import sqrt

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
    """Each group has its own variance, as in Welch's statistic."""
    require_both_groups(first.n, second.n)
    if min(first.n, second.n) < 2:
        raise NotTestable("an arm has only one participant, and so no variance")
    se = sqrt(first.variance / first.n + second.variance / second.n)
    difference = float(first.mean - second.mean)
    if se <= _ROUNDING * abs(difference):
        raise NotTestable("the outcome does not vary within either arm")
    return Contrast(difference / se, difference, se)
