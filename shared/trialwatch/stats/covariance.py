"""Analysis of covariance from sums of squares and products, which a trial can keep up as its data come and go."""

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction

import numpy as np

from trialwatch.stats.contrast import Contrast, NotTestable
from trialwatch.stats.crossing import Floats

_EXPLAINED = 1e-11  # a column with less than this share of its variation left is made up of the others


def within_strata(products: Mapping[tuple[int, int], int], strata: Iterable[Sequence[int]], width: int) -> Floats:
    """Centres exactly, so that nothing is lost to cancellation.

    `products` has the sums for each pair of columns, lesser first. A stratum is its size, and then each column's sum.
    """
    centred = {(i, j): Fraction(products.get((i, j), 0)) for i in range(width) for j in range(i, width)}
    by_size: dict[int, dict[tuple[int, int], int]] = {}
    for n, *sums in strata:
        squares = by_size.setdefault(n, dict.fromkeys(centred, 0))
        for i, j in centred:
            squares[i, j] += sums[i] * sums[j]
    matrix = np.zeros((width, width))
    for (i, j), total in centred.items():
        matrix[i, j] = matrix[j, i] = total - sum(Fraction(it[i, j], n) for n, it in by_size.items())
    return matrix


def adjusted_differences(centred: Floats, df: Floats) -> tuple[Floats, Floats, Floats]:
    """For each sample, the arm's coefficient by least squares, its standard error and their degrees of freedom.

    `centred` is [sample, column, column], for the outcome, the arm and then the covariates. `df` is the number of
    participants less the number of strata. A covariate that adds nothing is dropped. NaN is no estimate.
    """
    left, whole = centred.copy(), np.diagonal(centred, axis1=1, axis2=2)
    for column in range(centred.shape[1] - 1, 1, -1):
        adds = left[:, column, column] > _EXPLAINED * whole[:, column]
        pivot = np.where(adds, left[:, column, column], np.inf)
        left, df = left - left[:, :, column, None] * (left[:, column] / pivot[:, None])[:, None, :], df - adds
    arm = np.where(left[:, 1, 1] > _EXPLAINED * whole[:, 1], left[:, 1, 1], np.nan)
    effect, df = left[:, 0, 1] / arm, df - 1
    residual = left[:, 0, 0] - effect * left[:, 0, 1]
    usable = (df > 0) & (residual > _EXPLAINED * whole[:, 0])
    return effect, np.sqrt(np.where(usable, residual, np.nan) / np.maximum(df, 1) / arm), df


def adjusted_difference(centred: Floats, df: int) -> tuple[Contrast, int]:
    """For one sample. The contrast's statistic is a t, on these degrees of freedom."""
    effect, se, left = (float(it[0]) for it in adjusted_differences(centred[None], np.array([df])))
    if np.isnan(effect):
        raise NotTestable("the arms cannot be told apart from the strata and the covariates")
    if left < 1:
        raise NotTestable("there are too few participants for so many strata and covariates")
    if np.isnan(se):
        raise NotTestable("the outcome does not vary beyond what the arm and the covariates explain")
    return Contrast(effect / se, effect, se), int(left)
