"""Proportional odds with covariates: logit Pr(Y ≤ j) = cut_j + Σ coefficient · predictor.

statsmodels has this model, but differentiates it numerically: too slow to refit for every imputation.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit

from trialwatch.stats.crossing import Floats
from trialwatch.stats.fitting import NotEstimable
from trialwatch.stats.likelihood import EXTREME_LOG_ODDS, Design, Predictors
from trialwatch.stats.newton import Fit, maximise


def cumulative_logit(predictors: Predictors, outcomes: ArrayLike, *, own_cuts: ArrayLike | None = None) -> Fit:
    """A positive coefficient favours low outcomes. Each group in `own_cuts` has cuts that are free of the others'."""
    y = np.asarray(outcomes, dtype=float)
    if len(np.unique(y)) == 1:
        raise NotEstimable("Everyone has the same outcome.")
    design = Design.of(predictors, len(y))
    model = _Model(design.columns, y, np.zeros(len(y)) if own_cuts is None else np.asarray(own_cuts))
    fit = model.fit()
    if fit is None or np.abs(model.finite_edges @ fit.coefficients).max() > EXTREME_LOG_ODDS:
        design.refuse_separation(model.finite_edges)
    if fit is None:
        raise NotEstimable("The proportional-odds model did not converge.")
    return design.in_own_units(fit)


def penalised_cumulative_logit(x: Floats, outcomes: Floats, prior_sd: float) -> Fit:
    """The mode under a normal prior on each coefficient, which exists despite separation or collinearity."""
    if fit := _Model(x, outcomes, np.zeros(len(x)), prior_sd**-2).fit():
        return fit
    raise NotEstimable("The imputation model did not converge.")


class _Model:
    """Each participant's category lies between two edges, each a linear function of the cuts and coefficients."""

    def __init__(self, x: Floats, outcomes: Floats, groups: Floats, precision: float = 0) -> None:
        uppers, lowers, cuts = [], [], []
        for group in np.unique(groups):
            inside = groups == group
            seen, counts = np.unique(outcomes[inside], return_counts=True)
            uppers.append(inside[:, None] & (outcomes[:, None] == seen[:-1]))
            lowers.append(inside[:, None] & (outcomes[:, None] == seen[1:]))
            cuts += list(logit(np.cumsum(counts)[:-1] / counts.sum()))
        self.has_upper, self.has_lower = np.hstack(uppers).any(axis=1), np.hstack(lowers).any(axis=1)
        self.upper, self.lower = np.hstack([*uppers, x]), np.hstack([*lowers, x])
        self.start = np.append(cuts, np.zeros(x.shape[1]))
        self.precision = np.append(np.zeros(len(cuts)), np.full(x.shape[1], precision))

    @property
    def finite_edges(self) -> Floats:
        """Signed, so that a positive step widens the category."""
        return np.vstack([self.upper[self.has_upper], -self.lower[self.has_lower]])

    def fit(self) -> Fit | None:
        with np.errstate(all="ignore"):  # a step too far is refused by its likelihood
            return maximise(self._log_likelihood, self._derivatives, self.start)

    def _edges(self, estimates: Floats) -> tuple[Floats, Floats, Floats]:
        above = np.where(self.has_upper, self.upper @ estimates, np.inf)
        below = np.where(self.has_lower, self.lower @ estimates, -np.inf)
        return above, below, -expit(above) * expit(-below) * np.expm1(below - above)

    def _log_likelihood(self, estimates: Floats) -> float:
        *_, chances = self._edges(estimates)
        return float(np.log(chances).sum() - self.precision @ estimates**2 / 2) if (chances > 0).all() else -np.inf

    def _derivatives(self, estimates: Floats) -> tuple[Floats, Floats]:
        above, below, chances = self._edges(estimates)
        scores, information = np.zeros_like(self.upper), np.diag(self.precision)
        for sign, edge, design in ((1, above, self.upper), (-1, below, self.lower)):
            slope = sign * expit(edge) * expit(-edge) / chances
            scores += slope[:, None] * design
            information -= design.T * (slope * (1 - 2 * expit(edge))) @ design
        return scores.sum(axis=0) - self.precision * estimates, information + scores.T @ scores
