"""`stats.boin.nearest_to_target`, for many trials at once."""

import numpy as np

from trialwatch.simulation.dose.participants import Flags, Floats, Integers
from trialwatch.stats.boin import TIE


def nearest_to_target(totals: Floats | Integers, weights: Floats | Integers, target: float) -> Integers:
    """Each trial's MTD, or 0. Rows are doses; `totals` are rates times weights, and both are 0 for a dose left out."""
    fitted, counted = _isotonic(totals, weights), weights > 0
    distance = np.abs(fitted - target) + ~counted  # no true distance reaches 1
    tied = counted & (distance <= distance.min(axis=0) + TIE)
    below = highest(tied & (fitted < target - TIE))
    return below + (below == 0) * lowest(tied)  # type: ignore[no-any-return]


def highest(marked: Flags) -> Integers:
    """Each trial's highest marked dose, or 0."""
    levels = np.arange(1, len(marked) + 1, dtype=np.int8)
    return (marked * levels[:, None]).max(axis=0)  # type: ignore[no-any-return]


def lowest(marked: Flags) -> Integers:
    """Each trial's lowest marked dose, or 0."""
    from_top = highest(marked[::-1])
    return (len(marked) + 1 - from_top) * (from_top > 0)


def _isotonic(totals: Floats | Integers, weights: Floats | Integers) -> Floats:
    """The fit at a dose is the greatest, over starts at or below it, of the least mean of a run that covers it."""
    fitted = np.zeros(totals.shape)
    for start in range(len(totals)):
        total, weight, means = np.zeros(totals.shape[1]), np.full(totals.shape[1], np.finfo(float).tiny), []
        for end in range(start, len(totals)):
            total += totals[end]
            weight += weights[end]
            means.append(total / weight)
        least = means[-1]
        for dose in reversed(range(start, len(totals))):
            np.minimum(least, means[dose - start], out=least)
            np.maximum(fitted[dose], least, out=fitted[dose])
    return fitted
