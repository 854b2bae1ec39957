"""The rank statistics of `enrichment`, for many tables at once."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from trialwatch.stats.crossing import Floats


def rank_tests(first: NDArray[Any], second: NDArray[Any], *, tie_correction: bool = True) -> tuple[Floats, Floats]:
    """The z and the drift of `rank_test`, for counts whose last axis is the level. NaN where it has none.

    The square of z is one division of whole numbers, so that two tables whose z is equal are seen to tie. Beyond
    600 participants those numbers may be rounded, and only like tables are sure to tie.
    """
    first, second = first.astype(float), second.astype(float)
    totals = first + second
    n, pairs = totals.sum(axis=-1), first.sum(axis=-1) * second.sum(axis=-1)
    ties = (totals * totals * totals).sum(axis=-1) - n if tie_correction else 0
    twice_excess = (second * (2 * np.cumsum(first, axis=-1) - first)).sum(axis=-1) - pairs
    scale = 3 * n * (n - 1)
    scaled_variance = pairs * (n * n * n - n - ties)  # 4 * scale times the variance
    scaled_variance = np.where(scaled_variance > 0, scaled_variance, np.nan)
    z = np.copysign(np.sqrt(scale * twice_excess**2 / scaled_variance), twice_excess)
    return z, pairs * np.sqrt(4 * scale / scaled_variance)
