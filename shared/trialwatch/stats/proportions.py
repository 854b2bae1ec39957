"""Tests that compare two proportions."""

from collections.abc import Iterable
from math import copysign, hypot, log, sqrt

import numpy as np
from scipy.special import betaincinv, gammaln, logsumexp, ndtri, ndtri_exp

from trialwatch.stats.contrast import Contrast, NotTestable, require_both_groups

TwoByTwo = tuple[int, int, int, int]  # events and size of the first group, then of the second

_TIE_SLACK = 1e-7


def pooled_z(events_1: int, n_1: int, events_0: int, n_0: int) -> float | None:
    """Positive when the first group's rate is higher; no continuity correction. None when a group is empty."""
    if not n_1 or not n_0:
        return None
    pooled = (events_1 + events_0) / (n_1 + n_0)
    if pooled in (0, 1):
        return 0.0
    return (events_1 / n_1 - events_0 / n_0) / sqrt(pooled * (1 - pooled) * (1 / n_1 + 1 / n_0))


def risk_difference(events_1: int, n_1: int, events_0: int, n_0: int) -> Contrast:
    """The pooled z, with the difference in rates and the pooled standard error that go with it."""
    require_both_groups(n_1, n_0)
    pooled = (events_1 + events_0) / (n_1 + n_0)
    se = sqrt(pooled * (1 - pooled) * (1 / n_1 + 1 / n_0))
    return Contrast(pooled_z(events_1, n_1, events_0, n_0) or 0.0, events_1 / n_1 - events_0 / n_0, se or None)


def clopper_pearson(events: int, n: int, level: float = 0.95) -> tuple[float, float]:
    tail = (1 - level) / 2
    lower = float(betaincinv(events, n - events + 1, tail)) if events else 0.0
    upper = float(betaincinv(events + 1, n - events, 1 - tail)) if events < n else 1.0
    return lower, upper


def newcombe(events_1: int, n_1: int, events_0: int, n_0: int, level: float = 0.95) -> tuple[float, float]:
    """The interval for a difference in rates, from each rate's Wilson interval (Newcombe, 1998, method 10)."""
    require_both_groups(n_1, n_0)
    (below_1, above_1), (below_0, above_0) = _wilson_reach(events_1, n_1, level), _wilson_reach(events_0, n_0, level)
    difference = events_1 / n_1 - events_0 / n_0
    return difference - hypot(below_1, above_0), difference + hypot(above_1, below_0)


def _wilson_reach(events: int, n: int, level: float) -> tuple[float, float]:
    """How far Wilson's score interval reaches below the rate, and above it."""
    z, rate = float(ndtri((1 + level) / 2)), events / n
    centre, half = (events + z * z / 2) / (n + z * z), z * sqrt(events * (1 - rate) + z * z / 4) / (n + z * z)
    return rate - centre + half, centre + half - rate


def fisher_exact(events_1: int, n_1: int, events_0: int, n_0: int) -> Contrast:
    """Fisher's two-sided p, as the z that has the same p, so that it can be held against a bound."""
    # SciPy's test has less slack for tied tables than R's, and its p underflows where this z is still finite.
    require_both_groups(n_1, n_0)
    events = events_1 + events_0
    x = np.arange(max(0, events - n_0), min(events, n_1) + 1)
    weights = -(gammaln(x + 1) + gammaln(n_1 - x + 1) + gammaln(events - x + 1) + gammaln(n_0 - events + x + 1))
    no_likelier = weights <= weights[events_1 - x[0]] + _TIE_SLACK
    log_p = float(logsumexp(weights[no_likelier]) - logsumexp(weights))
    difference = events_1 / n_1 - events_0 / n_0
    return Contrast(copysign(float(ndtri_exp(log_p - log(2))), difference) if log_p < 0 else 0.0, difference)


def mantel_haenszel(strata: Iterable[TwoByTwo]) -> Contrast:
    """The Cochran-Mantel-Haenszel z, and the common log odds ratio with the Robins-Breslow-Greenland error."""
    tables = np.array([table for table in strata if table[1] and table[3]], dtype=float)
    if not len(tables):
        raise NotTestable("no stratum has both arms")
    a, n_1, c, n_0 = tables.T
    b, d, n, events = n_1 - a, n_0 - c, n_1 + n_0, a + c
    variance = (n_1 * n_0 * events * (n - events) / (n * n * (n - 1))).sum()
    if not variance:
        raise NotTestable("within each stratum, everyone has the same outcome")
    z = float((a - n_1 * events / n).sum() / sqrt(variance))
    r, s, p, q = a * d / n, b * c / n, (a + d) / n, (b + c) / n
    if not r.any() or not s.any():
        return Contrast(z)
    spread = p @ r / r.sum() ** 2 + (p @ s + q @ r) / (r.sum() * s.sum()) + q @ s / s.sum() ** 2
    return Contrast(z, log(r.sum() / s.sum()), sqrt(spread / 2))
