"""Least squares, as in an analysis of covariance."""

import numpy as np

from trialwatch.stats.crossing import Floats
from trialwatch.stats.fitting import NotEstimable
from trialwatch.stats.likelihood import Design, Predictors
from trialwatch.stats.newton import Fit

_ROUNDING = 1e-10


def least_squares(predictors: Predictors, outcomes: Floats, *, robust: bool = False) -> Fit:
    """It adds its own intercept. `robust` errors (HC3) do not assume that every outcome has the same variance."""
    from statsmodels.regression.linear_model import OLS

    design = Design.of(predictors, len(outcomes))
    result = OLS(outcomes, design.with_intercept, hasconst=True).fit()
    if np.abs(result.resid).max() <= _ROUNDING * np.abs(outcomes).max():
        raise NotEstimable("The model fits every outcome exactly, so there is no variation to judge the effect by.")
    if robust and result.get_influence().hat_matrix_diag.max() > 1 - _ROUNDING:
        raise NotEstimable("A covariate has a level with one participant, for whom there is no robust error.")
    covariance = result.cov_HC3 if robust else result.cov_params()
    return design.in_own_units(Fit(result.params, covariance, float(result.llf)))
