"""Regression of a yes or no. Each model adds its own intercept, and raises `NotEstimable` if it has no estimate."""

import warnings
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from trialwatch.stats.crossing import Floats
from trialwatch.stats.fitting import NotEstimable
from trialwatch.stats.likelihood import EXTREME_LOG_ODDS, Design, Predictors
from trialwatch.stats.newton import Fit, maximise

_CERTAIN = -1e-8  # a log risk above this is a risk of 1


def logistic(predictors: Predictors, outcomes: ArrayLike) -> Fit:
    """logit Pr(yes) = intercept + Σ coefficient · predictor, with one row for each participant."""
    design, yes = _prepared(predictors, outcomes)
    x = design.with_intercept
    fit = _glm(x, yes, "Binomial")
    if fit is None or np.abs(x @ fit.coefficients).max() > EXTREME_LOG_ODDS:
        design.refuse_separation(np.vstack([x[yes], -x[~yes]]))
    if fit is None:
        raise NotEstimable("The logistic model did not converge.")
    return design.in_own_units(fit)


def log_binomial(predictors: Predictors, outcomes: ArrayLike) -> Fit:
    """log Pr(yes) is linear, so coefficients are log risk ratios. Errors come from the expected information."""
    # statsmodels does not shorten a step that takes a risk past 1, and so misses maxima that exist.
    design, yes = _prepared(predictors, outcomes)
    x = design.with_intercept

    def log_likelihood(coefficients: Floats) -> float:
        log_risk = x @ coefficients
        if log_risk.max() > _CERTAIN:
            return -np.inf
        return float(log_risk[yes].sum() + np.log(-np.expm1(log_risk[~yes])).sum())

    def odds_at(coefficients: Floats) -> Floats:
        return np.asarray(-np.exp(x @ coefficients) / np.expm1(x @ coefficients))

    def derivatives(coefficients: Floats) -> tuple[Floats, Floats]:
        odds = odds_at(coefficients)
        return np.where(yes, 1, -odds) @ x, x.T * np.where(yes, 0, odds * (1 + odds)) @ x

    fit = maximise(log_likelihood, derivatives, np.append(np.log(yes.mean()), np.zeros(len(design.names))))
    _refuse_zero_risk(design, yes, fit)
    if fit is None:
        raise NotEstimable("The log-binomial model did not converge, as happens when a fitted risk reaches 1.")
    covariance = np.linalg.inv(x.T * odds_at(fit.coefficients) @ x).astype(float)
    return design.in_own_units(Fit(fit.coefficients, covariance, fit.log_likelihood))


def modified_poisson(predictors: Predictors, outcomes: ArrayLike) -> Fit:
    """Log risk ratios from a Poisson model with sandwich (HC0) errors (Zou, 2004)."""
    design, yes = _prepared(predictors, outcomes)
    fit = _glm(design.with_intercept, yes, "Poisson")
    _refuse_zero_risk(design, yes, fit)
    if fit is None:
        raise NotEstimable("The modified Poisson model did not converge.")
    return design.in_own_units(fit)


def _prepared(predictors: Predictors, outcomes: ArrayLike) -> tuple[Design, NDArray[np.bool_]]:
    yes = np.asarray(outcomes, dtype=bool)
    if len(yes) and yes.all() == yes.any():
        raise NotEstimable("Everyone has the same outcome.")
    return Design.of(predictors, len(yes)), yes


def _refuse_zero_risk(design: Design, yes: NDArray[np.bool_], fit: Fit | None) -> None:
    x = design.with_intercept
    if fit is None or (x @ fit.coefficients).min() < -EXTREME_LOG_ODDS:
        design.refuse_separation(np.vstack([x[yes], -x]))


def _glm(x: Floats, yes: NDArray[np.bool_], family: Literal["Binomial", "Poisson"]) -> Fit | None:
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM

    model = GLM(yes.astype(float), x, family=getattr(families, family)(), hasconst=True)
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):  # the callers find the cause
        try:
            errors = "HC0" if family == "Poisson" else "nonrobust"
            result = model.fit(maxiter=50, tol=1e-9, tol_criterion="params", cov_type=errors)
        except (ValueError, np.linalg.LinAlgError):
            return None
        return Fit(result.params, result.cov_params(), float(result.llf)) if result.converged else None
