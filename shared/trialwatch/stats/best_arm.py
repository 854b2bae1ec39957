"""The probability that each arm is the best, and the allocation that follows from it.

Arms lie along the last axis of every array, and any axes before it are trials.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import betainc, betaincinv, ndtr, stdtr, stdtrit

Floats = NDArray[np.float64]

# Each arm's quantiles at these normal scores cut the line, so every posterior is resolved however narrow it is.
_LEVELS = ndtr(np.linspace(-5, 5, 21))


def best_of_rates(a: Floats, b: Floats, among: Any) -> Floats:
    """For independent beta posteriors. Arms that are not `among` the contenders get 0."""
    a, b = a[..., None], b[..., None]
    return _highest(betaincinv(a, b, _LEVELS), lambda x: betainc(a, b, x), among)


def best_of_means(mean: Floats, se: Floats, df: Floats, among: Any) -> Floats:
    """For independent t posteriors, as a flat prior on each mean and on the log of each variance gives."""
    mean, se, df = mean[..., None], se[..., None], df[..., None]
    return _highest(mean + se * stdtrit(df, _LEVELS), lambda x: stdtr(df, (x - mean) / se), among)


def _highest(quantiles: NDArray[Any], below: Callable[[Floats], NDArray[Any]], among: Any) -> Floats:
    """Integrates the product of the other arms' distribution functions against each arm's own.

    The trapezoid rule on the cuts, and again with their midpoints, are combined by Richardson's extrapolation.
    """
    cuts = np.sort(quantiles.reshape(*quantiles.shape[:-2], 1, -1))
    points = np.repeat(cuts, 2, axis=-1)
    points = (points[..., 1:] + points[..., :-1]) / 2
    own = np.where(among[..., None], below(points), 1)
    others = np.stack([np.delete(own, arm, axis=-2).prod(axis=-2) for arm in range(own.shape[-2])], axis=-2)
    fine, coarse = np.trapezoid(others, own), np.trapezoid(others[..., ::2], own[..., ::2])
    tails = own[..., 0] * others[..., 0] / 2 + (1 - own[..., -1]) * (1 + others[..., -1]) / 2
    found = np.maximum((4 * fine - coarse) / 3 + tails, 0) * among
    return _in_proportion(found)


def shares(p_best: Floats, is_open: Any, ready: Any, *, power: float, floor: float, total: Any = 1) -> Floats:
    """Divides `total` among the open arms.

    One that is not `ready` gets an equal share. The rest go by `p_best` to the `power`, and any that would fall below
    the `floor` is raised to it, at the others' cost.
    """
    equal = total / np.maximum(is_open.sum(axis=-1, keepdims=True), 1)
    given, free = np.where(is_open & ~ready, equal, 0.0), is_open & ready
    while True:
        found = (total - given.sum(axis=-1, keepdims=True)) * _in_proportion(p_best**power * free)
        if not (low := free & (found < floor)).any():
            return np.asarray(given + found)
        given, free = np.where(low, floor, given), free & ~low


def _in_proportion(amounts: Floats) -> Floats:
    whole = amounts.sum(axis=-1, keepdims=True)
    return np.asarray(amounts / np.where(whole > 0, whole, 1))
