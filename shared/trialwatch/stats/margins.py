"""Tests of an effect against any value, not only zero, and the intervals that come from inverting them."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from math import copysign, exp, inf, log
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import ndtr, stdtrit

from trialwatch.stats.contrast import NotTestable
from trialwatch.stats.crossing import Floats
from trialwatch.stats.means import z_of_t
from trialwatch.stats.proportions import TwoByTwo

_WIDEST_DIFFERENCE, _WIDEST_LOG_RATIO = 1 - 1e-9, 20


class Profile(ABC):
    """The evidence about one effect: a difference, or the logarithm of a ratio."""

    @abstractmethod
    def z(self, null: float) -> float:
        """Positive if the effect seems to lie above `null`. It falls as `null` rises."""

    @abstractmethod
    def effect_at(self, z: float) -> float:
        """The null at which the test gives this z: the estimate at 0, and a 95% interval's lower limit at 1.96."""


@dataclass(frozen=True, slots=True)
class Wald(Profile):
    """With degrees of freedom it is a t test, and its z is the one with the same p-value."""

    estimate: float
    se: float
    df: float = inf

    def z(self, null: float) -> float:
        t = (self.estimate - null) / self.se
        return t if self.df == inf else float(z_of_t(t, self.df))

    def effect_at(self, z: float) -> float:
        t = copysign(float(stdtrit(self.df, float(ndtr(-abs(z))))), z) if z and self.df != inf else z
        return self.estimate - t * self.se


@dataclass(frozen=True, slots=True)
class TwoRates(Profile):
    """Farrington and Manning's (1990) score test or, over strata, Miettinen and Nurminen's (1985)."""

    tables: Floats  # a row for each stratum, as in `TwoByTwo`
    ratio: bool
    stratified: bool

    @classmethod
    def of(cls, strata: Iterable[TwoByTwo], *, ratio: bool, stratified: bool = False) -> "TwoRates":
        tables = np.array([table for table in strata if table[1] and table[3]], dtype=float)
        if not len(tables):
            raise NotTestable("no stratum has both arms")
        if ratio and not tables[:, ::2].any():
            raise NotTestable("nobody has had the outcome, and so the rates have no ratio")
        return cls(tables, ratio, stratified)

    def z(self, null: float) -> float:
        limit = exp(null) if self.ratio else null
        score, variance = rates_score(self.tables, limit, ratio=self.ratio, stratified=self.stratified)
        return float(score.sum() / np.sqrt(variance.sum())) if variance.sum() > 0 else 0.0

    def effect_at(self, z: float) -> float:
        if z == 0:
            events_1, n_1, events_0, n_0 = self.tables.T
            first, second = float(events_1 @ (n_0 / (n_1 + n_0))), float(events_0 @ (n_1 / (n_1 + n_0)))
            if self.ratio:
                return log(first / second) if first and second else copysign(inf, first - second)
            return (first - second) / float(n_1 @ (n_0 / (n_1 + n_0)))
        reach, end = (_WIDEST_LOG_RATIO, inf) if self.ratio else (_WIDEST_DIFFERENCE, 1.0)
        if self.z(-reach) <= z:
            return -end
        return end if self.z(reach) >= z else float(brentq(lambda null: self.z(null) - z, -reach, reach, xtol=1e-10))


def rates_score(tables: Floats, limit: float, *, ratio: bool, stratified: bool) -> tuple[Floats, Floats]:
    """Each table's score and its variance, with Mantel and Haenszel's weights. No group may be empty."""
    events_1, n_1, events_0, n_0 = tables.T
    rate_1, rate_0, n = events_1 / n_1, events_0 / n_0, n_1 + n_0
    null_1, null_0 = restricted_rates(rate_1, rate_0, n_0 / n_1, limit, ratio=ratio)
    gap, slope = (rate_1 - limit * rate_0, limit) if ratio else (rate_1 - rate_0 - limit, 1)
    variance = null_1 * (1 - null_1) / n_1 + slope**2 * null_0 * (1 - null_0) / n_0
    weight = n_1 * n_0 / n
    # Many small strata would add up the variance's bias, which n / (n - 1) takes out.
    return weight * gap, weight**2 * variance * (n / (n - 1) if stratified else 1)


def restricted_rates(
    rate_1: ArrayLike, rate_0: ArrayLike, controls_each: ArrayLike, limit: float, *, ratio: bool
) -> tuple[Any, Any]:
    """The likeliest rates whose difference or ratio is `limit`. `controls_each` is the second size over the first."""
    p_1, p_0, k = np.asarray(rate_1), np.asarray(rate_0), np.asarray(controls_each)
    if ratio:
        b, c = limit * (1 + k * p_0) + k + p_1, p_1 + k * p_0
        second = 2 * c / (b + np.sqrt(np.maximum(b * b - 4 * limit * (1 + k) * c, 0)))
        return np.minimum(limit * second, 1), np.minimum(second, 1)
    b = -(1 + k + p_1 + k * p_0 + limit * (k + 2)) / (1 + k)
    c = (limit**2 + limit * (2 * p_1 + k + 1) + p_1 + k * p_0) / (1 + k)
    d = -p_1 * limit * (1 + limit) / (1 + k)
    u = np.sqrt(np.maximum(b * b / 9 - c / 3, 1e-30))
    angle = np.arccos(np.clip((b**3 / 27 - b * c / 6 + d / 2) / u**3, -1, 1))
    first = np.clip(2 * u * np.cos((np.pi + angle) / 3) - b / 3, max(0, limit), min(1, 1 + limit))
    return first, np.clip(first - limit, 0, 1)
