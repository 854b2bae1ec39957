"""The rank statistics of the enrichment design of Lai, Lavori and Liao (2014)."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from math import copysign, sqrt

from scipy import special


@dataclass(frozen=True, slots=True)
class RankTest:
    z: float  # positive when the first sample is the better
    drift: float  # how far z moves for each unit of Pr(first is better) + Pr(tie)/2

    def against(self, theta: float) -> float:
        """The statistic for the hypothesis that this probability is 1/2 + `theta`."""
        return self.z - theta * self.drift


def rank_test(first: Sequence[int], second: Sequence[int], *, tie_correction: bool = True) -> RankTest | None:
    """Wilcoxon's test on counts by level, best level first. None if a sample is empty or the variance is zero.

    The square of z is found exactly, so that two tables whose z is equal are seen to tie.
    """
    pairs, n = sum(first) * sum(second), sum(first) + sum(second)
    if not pairs:
        return None
    ties = sum((a + b) ** 3 - (a + b) for a, b in zip(first, second, strict=True)) if tie_correction else 0
    variance = Fraction(pairs, 12) * (n + 1 - Fraction(ties, n * (n - 1)))
    if not variance:
        return None
    ahead = twice_wins = 0
    for a, b in zip(first, second, strict=True):
        twice_wins += b * (2 * ahead + a)
        ahead += a
    excess = Fraction(twice_wins - pairs, 2)
    return RankTest(z=copysign(sqrt(excess**2 / variance), excess), drift=pairs / sqrt(variance))


def detectable_theta(n: int, *, alpha: float, power: float) -> float:
    """The effect that a single one-sided test of `n`, in equal samples, finds with this power."""
    return float(special.ndtri(power) - special.ndtri(alpha)) / sqrt(3 * n)
