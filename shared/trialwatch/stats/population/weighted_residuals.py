"""Conditional weighted residuals (Hooker, Staatz and Karlsson, 2007), with interaction."""

import numpy as np

from trialwatch.stats.population.data import Floats, Population
from trialwatch.stats.population.result import Fit


def conditional_weighted_residuals(fit: Fit, data: Population) -> Floats:
    """About standard normal under the model. A sample that is below the limit, or that the fit left out, has NaN."""
    residuals = np.full(data.mask.shape, np.nan)
    differences = fit.error.scaled(data.observed) - fit.error.scaled(fit.predictions)
    for row, kept in enumerate(fit.used & ~data.below_limit):
        if not kept.any():
            continue
        slopes = fit.slopes[row, kept]
        covariance = slopes @ fit.omega @ slopes.T + np.diag(fit.error.variance(fit.predictions[row, kept]))
        # The symmetric root, from singular values of a factor: concentrations can span so many powers of ten that
        # the covariance's own small eigenvalues are lost in rounding.
        spread = np.sqrt(np.diag(covariance))
        factor = spread[:, None] * np.linalg.cholesky(covariance / np.outer(spread, spread))
        left, _, right = np.linalg.svd(factor)
        whitened = np.linalg.solve(factor, differences[row, kept] + slopes @ fit.etas[row])
        residuals[row, kept] = left @ right @ whitened
    return residuals
