"""QALYs and costs as weighted sums over visits, and the bootstrap of their differences between arms.

Times are in years. What falls in the first year is not discounted, and each later year is discounted once more.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from math import ceil, floor, sqrt

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, stdtrit

from trialwatch.stats.crossing import Floats
from trialwatch.stats.pooling import Estimate

_CELLS_AT_ONCE = 1_000_000
_ROUNDING = 1e-9


def _years(start: float, end: float, rate: float) -> Iterator[tuple[float, float]]:
    """Of each part of the span that lies in one year: its discounted length, and its middle."""
    for earlier, later in pairwise([start, *range(floor(start) + 1, ceil(end)), end]):
        yield (later - earlier) / (1 + rate) ** floor(earlier), (earlier + later) / 2


def utility_weights(visits: Sequence[float], death: float, rate: float) -> Floats:
    """What the baseline and each visit add to the area under utility, which falls in a line to 0 at death."""
    weights = np.zeros(len(visits) + 1)
    for index, (start, due) in enumerate(pairwise([0, *visits])):
        if start >= death:
            break
        end = min(due, death)
        for length, middle in _years(start, end, rate):
            along = (middle - start) / (end - start)
            weights[index] += length * (1 - along)
            weights[index + 1] += length * along * (due < death)
    return weights


def cost_weights(visits: Sequence[float], death: float, rate: float) -> Floats:
    """The discount on each period's cost, which is spread evenly over the part of the period that was lived."""
    weights = []
    for start, due in pairwise([0, *visits]):
        end = min(due, death)
        lived = sum(length for length, _ in _years(start, end, rate)) / (end - start) if end > start else None
        weights.append(lived or (1 + rate) ** -floor(end))
    return np.array(weights)


def resampled_effects(
    models: Sequence[tuple[Floats, Floats]],
    units: NDArray[np.intp],
    strata: NDArray[np.intp],
    resamples: int,
    random: np.random.Generator,
) -> Floats:
    """[resample, model]: the arm's coefficient, or NaN where a resample cannot tell it from the other terms.

    A model is its terms, with the arm last and no intercept, and its outcomes. `units` has each participant's
    cluster, or their own number, and `strata` each unit's arm. A resample takes one unit fewer than a stratum has,
    which undoes the plain bootstrap's shortfall of variance (Rao and Wu, 1988).
    """
    at_once = max(1, _CELLS_AT_ONCE // max(terms.size for terms, _ in models))
    found = []
    for done in range(0, resamples, at_once):
        weights = np.empty((min(at_once, resamples - done), len(strata)))
        for members in (np.flatnonzero(strata == it) for it in np.unique(strata)):
            n = len(members)
            weights[:, members] = random.multinomial(n - 1, np.full(n, 1 / n), len(weights)) * n / (n - 1)
        found.append(np.column_stack([_weighted_effects(*model, weights[:, units]) for model in models]))
    return np.vstack(found)


def _weighted_effects(terms: Floats, outcomes: Floats, weights: Floats) -> Floats:
    """By way of the arm's residuals on the other terms, so that a level which a resample lacks does no harm."""
    others, arm = terms[:, :-1], terms[:, -1]
    x = np.column_stack([np.ones(len(arm)), (others - others.mean(axis=0)) / others.std(axis=0)])
    weighted = weights[:, None, :] * x.T
    fitted = np.linalg.pinv(weighted @ x, _ROUNDING, hermitian=True) @ (weighted @ arm)[:, :, None]
    left = arm - fitted[:, :, 0] @ x.T
    spread = (weights * left**2).sum(axis=1)
    return np.asarray((weights * left) @ outcomes / np.where(spread > _ROUNDING * len(arm), spread, np.nan))


def pooled_draws(estimates: Floats, draws: Floats) -> Floats:
    """One cloud from [imputation, model] and [imputation, resample, model], with the variance of Rubin's rules.

    Merely to put the clouds together would leave out the error of having few imputations, so they are moved apart.
    """
    if (m := len(estimates)) > 1:
        draws = draws + (sqrt((m + 1) / (m - 1)) - 1) * (estimates - estimates.mean(axis=0))[:, None, :]
    return draws.reshape(-1, draws.shape[-1])


def percentile_interval(estimate: Estimate, draws: Floats, confidence: float) -> tuple[float, float]:
    """Widened as a t interval is (Hesterberg, 2015). Where that goes beyond the draws, it is the t interval itself."""
    tail = float(ndtr(stdtrit(estimate.df, (1 - confidence) / 2)))
    if tail * len(draws) < 2:
        return estimate.interval(confidence)
    lower, upper = np.quantile(draws, [tail, 1 - tail])
    return float(lower), float(upper)
