"""The z of each test in `trialwatch.stats`, for many samples at once, with NaN where that has no answer.

Tables are [sample, group, category]: treated before control, and the best category, or "yes", first.
"""

import numpy as np

from trialwatch.simulation.comparative.allocation import Array
from trialwatch.simulation.comparative.balance import ratio
from trialwatch.stats.means import z_of_t
from trialwatch.stats.proportions import fisher_exact

_ROUNDING = 1e-12


def pooled_z(tables: Array) -> Array:
    sizes = tables.sum(axis=2)
    rates, pooled = ratio(tables[:, :, 0], sizes), ratio(tables[:, :, 0].sum(axis=1), sizes.sum(axis=1))
    se = np.sqrt(pooled * (1 - pooled) * ratio(sizes.sum(axis=1), sizes.prod(axis=1)))
    return np.where(se == 0, 0, ratio(rates[:, 0] - rates[:, 1], se))


def fisher(tables: Array) -> Array:
    distinct, which = np.unique(tables.reshape(-1, 4).astype(int), axis=0, return_inverse=True)
    found = [fisher_exact(a, a + b, c, c + d).z if a + b and c + d else np.nan for a, b, c, d in distinct.tolist()]
    return np.array(found)[which.ravel()]


def rank_sum(tables: Array, *, weighted: bool) -> tuple[Array, Array]:
    """The treated group's sum of centred midranks, and its variance. Weighted as by van Elteren, or else by 2/n."""
    totals, sizes = tables.sum(axis=1), tables.sum(axis=2)
    n = totals.sum(axis=1, keepdims=True)
    scores = (n / 2 - totals.cumsum(axis=1) + totals / 2) / (n + 1 if weighted else np.maximum(n, 1) / 2)
    variance = sizes.prod(axis=1) * (totals * scores**2).sum(axis=1) / np.maximum(n * (n - 1), 1)[:, 0]
    return (tables[:, 0] * scores).sum(axis=1), variance


def log_rank(stratum: Array, strata: int, control: Array, time: Array, event: Array) -> tuple[Array, Array]:
    """For each stratum, the treated group's expected events less those observed, and the variance of that."""
    order = np.lexsort((-time, stratum))
    stratum, treated, time, event = stratum[order], ~control[order], time[order], event[order]
    # Longest first, so those at risk at a time run from the start of the stratum to the last who share that time.
    last = np.flatnonzero(np.diff(stratum, append=-1) | (np.diff(time, append=-1) != 0))
    first, treated_before = np.searchsorted(stratum, stratum[last]), np.r_[0, treated.cumsum()]
    at_risk, events = last + 1 - first, np.diff(event.cumsum()[last], prepend=0)
    share = (treated_before[last + 1] - treated_before[first]) / at_risk
    variance = events * share * (1 - share) * (at_risk - events) / np.maximum(at_risk - 1, 1)
    spared = np.bincount(stratum[last], events * share, strata) - np.bincount(stratum, event & treated, strata)
    return spared, np.bincount(stratum[last], variance, strata)


def pooled_over(sample: Array, samples: int, statistic: Array, variance: Array) -> Array:
    """The z of each sample, from the sums of its strata."""
    return ratio(np.bincount(sample, statistic, samples), np.sqrt(np.bincount(sample, variance, samples)))


def mean_difference(group: Array, samples: int, values: Array, null: float = 0) -> Array:
    """`group` is twice the number of a value's sample, and one more for a control."""

    def sums(amounts: Array | None) -> Array:
        return np.bincount(group, amounts, 2 * samples)

    origin = np.zeros(2 * samples)
    origin[group] = values  # measured from one of its own, a group that does not vary has a variance of exactly 0
    values, n = values - origin[group], sums(None)
    means = ratio(sums(values), n)
    squared_errors = ratio(sums((values - means[group]) ** 2), n * (n - 1))
    se = np.sqrt(squared_errors.reshape(-1, 2).sum(axis=1))
    df = ratio(se**4, ratio(squared_errors**2, n - 1).reshape(-1, 2).sum(axis=1))
    difference = (means + origin)[::2] - (means + origin)[1::2]
    return np.where(se > _ROUNDING * np.abs(difference), z_of_t(ratio(difference - null, se), df), np.nan)
