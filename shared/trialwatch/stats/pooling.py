"""Estimates with their uncertainty, and how several are combined: over imputations, or over subgroups."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf, sqrt

import numpy as np
from scipy.special import chdtrc, fdtrc, stdtr, stdtrit


@dataclass(frozen=True, slots=True)
class Estimate:
    value: float
    se: float
    df: float = inf  # of its t distribution
    missing_information: float | None = None  # the fraction of it, after multiple imputation

    @property
    def statistic(self) -> float:
        return self.value / self.se

    @property
    def p(self) -> float:
        """Two-sided."""
        return 2 * self.tail(-abs(self.statistic))

    def tail(self, statistic: float) -> float:
        return float(stdtr(self.df, statistic))

    def interval(self, confidence: float) -> tuple[float, float]:
        half = float(stdtrit(self.df, (1 + confidence) / 2)) * self.se
        return self.value - half, self.value + half


@dataclass(frozen=True, slots=True)
class ChiSquare:
    chi_square: float
    df: int
    p: float


def rubin(values: Sequence[float], errors: Sequence[float], complete_df: float = inf) -> Estimate:
    """Rubin's rules for two or more imputations, with the degrees of freedom of Barnard and Rubin (1999)."""
    m = len(values)
    between = (1 + 1 / m) * float(np.var(values, ddof=1))
    total = float(np.mean(np.square(errors))) + between
    share = between / total
    observed_df = inf if complete_df == inf else (complete_df + 1) / (complete_df + 3) * complete_df * (1 - share)
    inverse_df = share**2 / (m - 1) + 1 / observed_df
    df = 1 / inverse_df if inverse_df else inf
    return Estimate(float(np.mean(values)), sqrt(total), df, share + (1 - share) * 2 / (df + 3))


def pooled_chi_square(statistics: Sequence[float], df: int) -> ChiSquare:
    """One statistic as it is; several by the D2 rule of Li, Meng, Raghunathan and Rubin (1991)."""
    m, mean = len(statistics), float(np.mean(statistics))
    increase = (1 + 1 / m) * float(np.var(np.sqrt(statistics), ddof=1)) if m > 1 else 0
    if increase < 1e-6:
        return ChiSquare(mean, df, float(chdtrc(df, mean)))
    f = max(0, (mean / df - (m + 1) / (m - 1) * increase) / (1 + increase))
    return ChiSquare(f * df, df, float(fdtrc(df, df ** (-3 / m) * (m - 1) * (1 + 1 / increase) ** 2, f)))


def heterogeneity(estimates: Sequence[Estimate]) -> ChiSquare:
    """The Wald test that independent estimates are of one effect: Cochran's Q."""
    values, weights = np.array([(it.value, it.se**-2) for it in estimates]).T
    return pooled_chi_square([weights @ (values - np.average(values, weights=weights)) ** 2], len(estimates) - 1)
