"""Tests that estimate an effect, and so can hold it against a margin, for many samples at once. NaN is no answer."""

from math import exp

import numpy as np
from scipy.special import expit

from trialwatch.designs.group_sequential.fast.statistics import pooled_over
from trialwatch.simulation.comparative.allocation import Array
from trialwatch.simulation.comparative.balance import ratio
from trialwatch.stats.covariance import adjusted_differences
from trialwatch.stats.margins import rates_score
from trialwatch.stats.means import z_of_t

_STEPS, _LONGEST_STEP, _CONVERGED = 50, 1, 1e-9


def two_rates(tables: Array, sample: Array, samples: int, null: float, *, on_ratio: bool, stratified: bool) -> Array:
    """Tables are as in `statistics`, one for each stratum, and `sample` says whose each is."""
    sizes = tables.sum(axis=2)
    both = sizes.all(axis=1)
    rows = np.column_stack([tables[:, 0, 0], sizes[:, 0], tables[:, 1, 0], sizes[:, 1]])[both]
    sums = rates_score(rows, exp(null) if on_ratio else null, ratio=on_ratio, stratified=stratified)
    has_answer = np.bincount(sample[both], rows[:, ::2].sum(axis=1) if on_ratio else None, samples) > 0
    return np.where(has_answer, np.nan_to_num(pooled_over(sample[both], samples, *sums)), np.nan)


def ancova(stratum: Array, sample: Array, samples: int, columns: Array, null: float) -> Array:
    """`columns` are the outcome, the arm and the covariates, with a value in each for each of `stratum`."""
    origin = np.zeros((len(columns), len(sample)))
    origin[:, stratum] = columns  # measured from one of its own, a column that does not vary is exactly 0
    columns, sizes, whose = columns - origin[:, stratum], np.bincount(stratum, minlength=len(sample)), sample[stratum]
    left = [it - ratio(np.bincount(stratum, it, len(sample)), sizes)[stratum] for it in columns]
    centred = np.empty((samples, len(left), len(left)))
    for i, j in zip(*np.triu_indices(len(left)), strict=True):
        centred[:, i, j] = centred[:, j, i] = np.bincount(whose, left[i] * left[j], samples)
    effect, se, df = adjusted_differences(centred, np.bincount(sample, (sizes - 1).clip(0), samples).astype(float))
    return np.asarray(z_of_t((effect - null) / se, np.maximum(df, 1)))


def cox(stratum: Array, sample: Array, samples: int, control: Array, time: Array, event: Array, null: float) -> Array:
    """Wald's z, positive if the treated group's log hazard ratio is above `null`. Ties are handled as by Efron."""
    order = np.lexsort((-time, stratum))
    stratum, treated, time, event = stratum[order], ~control[order], time[order], event[order]
    # Longest first, so those at risk at a time run from the start of the stratum to the last who share that time.
    last = np.flatnonzero(np.diff(stratum, append=-1) | (np.diff(time, append=-1) != 0))
    first, treated_before = np.searchsorted(stratum, stratum[last]), np.r_[0, treated.cumsum()]
    at_risk, at_risk_1 = last + 1 - first, treated_before[last + 1] - treated_before[first]
    events, events_1 = (np.diff(it.cumsum()[last], prepend=0) for it in (event, event & treated))
    tied = events * ((at_risk_1 > 0) & (at_risk_1 < at_risk))
    moment = np.repeat(np.arange(len(last)), tied)
    gone = (np.arange(len(moment)) - (tied.cumsum() - tied)[moment]) / events[moment]
    still_1 = at_risk_1[moment] - gone * events_1[moment]
    offset, whose = np.log(still_1 / (at_risk[moment] - gone * events[moment] - still_1)), sample[stratum[last]]
    observed = np.bincount(whose, events_1 * (tied > 0), samples)
    finite, whose = (observed > 0) & (observed < np.bincount(whose, tied, samples)), whose[moment]
    beta = np.zeros(samples)
    for _ in range(_STEPS):
        chance = expit(offset + beta[whose])
        information = np.bincount(whose, chance * (1 - chance), samples)
        step = np.where(finite, ratio(observed - np.bincount(whose, chance, samples), information), 0)
        beta += step.clip(-_LONGEST_STEP, _LONGEST_STEP)
        if np.abs(step).max(initial=0) < _CONVERGED:
            break
    return np.where(finite, (beta - null) * np.sqrt(information), np.nan)
