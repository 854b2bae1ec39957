"""Standard errors for data in clusters: those of GEE with independent working correlation, corrected for few clusters.

The variance is the bias-reduced sandwich (CR2) of Bell and McCaffrey (2002). Its df are Satterthwaite's.
Theirs suppose no correlation, and are too many when sizes differ (Imbens and Kolesar, 2016). So they are also worked
out as if all variation lay between clusters, and the fewer are used. With clusters of one size the two are the same.
"""

from collections.abc import Callable
from math import sqrt
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from trialwatch.stats.crossing import Floats
from trialwatch.stats.fitting import NotEstimable
from trialwatch.stats.imputation import Mask
from trialwatch.stats.newton import Fit
from trialwatch.stats.pooling import Estimate

_ROUNDING = 1e-10


class ClusteredDifference(NamedTuple):
    """Each is an array, with a value for each sample."""

    difference: Any
    se: Any
    df: Any


def clustered_difference(sizes: Floats, totals: Floats, *, binary: bool) -> ClusteredDifference:
    """The first arm's mean less the second's. Arrays are [..., arm, cluster], and a cluster may be empty.

    With few events the sandwich can be near zero by luck, so a rate's variance is never put below the binomial.
    """
    with np.errstate(all="ignore"):
        n = sizes.sum(axis=-1, keepdims=True)
        mean, share = totals.sum(axis=-1, keepdims=True) / n, sizes / n
        variance = ((totals - sizes * mean) ** 2 / (n**2 * (1 - share))).sum(axis=(-2, -1))
        if binary:
            variance = np.maximum(variance, (mean * (1 - mean) / n).sum(axis=(-2, -1)))
        overlap = share**2 / (n * (1 - share))
        squares = ((share / n) ** 2 - overlap**2).sum(axis=-1) + overlap.sum(axis=-1) ** 2
        df = np.minimum((1 / n).sum(axis=(-2, -1)) ** 2 / squares.sum(axis=-1), _df_between(share))
        varies = np.sqrt(variance) > _ROUNDING * np.abs(mean).max(axis=(-2, -1))
    return ClusteredDifference(mean[..., 0, 0] - mean[..., 1, 0], np.where(varies, np.sqrt(variance), np.nan), df)


def _df_between(share: Floats) -> Any:
    """An arm's variance is a quadratic form, with entries sqrt(weight_i weight_j) ([i = j] + offset_i + offset_j)."""
    weight, offset = share**2 / (1 - share), (share**2).sum(axis=-1, keepdims=True) / 2 - share
    total, first, second = ((weight * offset**power).sum(axis=-1) for power in range(3))
    squares = (weight**2 * (1 + 4 * offset)).sum(axis=-1) + 2 * (total * second + first**2)
    return (total + 2 * first).sum(axis=-1) ** 2 / squares.sum(axis=-1)


def clustered_coefficients(
    coefficients: Floats, x: Floats, residuals: Floats, cluster: NDArray[np.intp], *, floor: bool
) -> list[Estimate]:
    """All but the intercept, of a linear or generalised linear model. `x` is scaled by the weights' roots.

    `residuals` are Pearson's. With `floor`, no variance is put below what independent participants would give.
    """
    q, r = np.linalg.qr(x)
    inverse = np.linalg.inv(r).T[:, 1:]
    scores, lengths, overlaps, sums, design_sums = [], [], [], [], []
    for members in (cluster == it for it in np.unique(cluster)):
        own = q[members]
        leverages, directions = np.linalg.eigh(own.T @ own)
        left = 1 - leverages
        stretch = np.where(left > _ROUNDING, 1 / np.sqrt(np.maximum(left, _ROUNDING)), 0)
        influence = own @ (directions * stretch) @ directions.T @ inverse
        scores.append(residuals[members] @ influence)
        lengths.append((influence**2).sum(axis=0))
        overlaps.append(own.T @ influence)
        sums.append(influence.sum(axis=0))
        design_sums.append(own.sum(axis=0))
    variances, found = np.square(scores).sum(axis=0), []
    if floor:
        variances = np.maximum(variances, residuals**2 @ (q @ inverse) ** 2)
    for term, value in enumerate(coefficients[1:]):
        overlap = np.array(overlaps)[:, :, term]
        form = np.diag(np.array(lengths)[:, term]) - overlap @ overlap.T
        if sqrt(variances[term]) <= _ROUNDING * abs(value) or np.trace(form) <= 0:
            raise NotEstimable("The outcome does not vary between the clusters of either arm.")
        shared = np.diag(np.array(sums)[:, term]) - overlap @ np.array(design_sums).T
        forms = [it for it in (form, shared @ shared.T) if np.trace(it) > _ROUNDING * np.trace(form)]
        df = min(float(np.trace(it) ** 2 / (it**2).sum()) for it in forms)
        found.append(Estimate(float(value), sqrt(variances[term]), df))
    return found


def jackknifed(fit: Fit, refit: Callable[[Mask], Fit], x: Floats, cluster: NDArray[np.intp]) -> list[Estimate]:
    """For a model with no hat matrix, as Cox's: each cluster is left out in turn (Lipsitz and Parzen, 1996).

    No variance is put below the model's own. The df are those of a linear model on `x`, which has an intercept.
    """
    try:
        shifts = np.array([refit(cluster != it).coefficients for it in np.unique(cluster)]) - fit.coefficients
    except NotEstimable as obstacle:
        raise NotEstimable(f"The error needs a fit without each site in turn, and one failed. {obstacle}") from None
    variances = np.maximum((1 - 1 / len(shifts)) * (shifts**2).sum(axis=0), np.diag(fit.covariance))
    linear = clustered_coefficients(np.zeros(x.shape[1]), x, np.ones(len(x)), cluster, floor=True)  # only for the df
    return [Estimate(float(it), sqrt(v), of.df) for it, v, of in zip(fit.coefficients, variances, linear, strict=True)]


def intracluster_correlation(sizes: Floats, totals: Floats, within: float) -> float | None:
    """By analysis of variance within arms, so it can be below 0. `within` is the sum of squares within clusters."""
    n, clusters = sizes.sum(axis=1, keepdims=True), int((sizes > 0).sum())
    if n.sum() <= clusters or clusters <= len(sizes):
        return None
    between = ((totals - sizes * totals.sum(axis=1, keepdims=True) / n) ** 2 / np.maximum(sizes, 1)).sum()
    between, within = between / (clusters - len(sizes)), within / (n.sum() - clusters)
    usual_size = (n.sum() - (sizes**2 / n).sum()) / (clusters - len(sizes))
    total = between + (usual_size - 1) * within
    return float((between - within) / total) if total > 0 else None
