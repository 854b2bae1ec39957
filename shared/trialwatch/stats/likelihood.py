"""What the regression models share: their design, and the reasons why a maximum may not exist."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from trialwatch.stats.crossing import Floats
from trialwatch.stats.fitting import NotEstimable
from trialwatch.stats.newton import Fit

Predictors = Mapping[str, ArrayLike]  # columns, by the names that messages will give them

EXTREME_LOG_ODDS = 12  # a fit that reaches this may only have stopped on its way to infinity

_NEGLIGIBLE = 1e-7
_ROUNDING = 1e-12


@dataclass(frozen=True, slots=True)
class Design:
    """Predictors centred and scaled, so that no tolerance depends on their units."""

    names: list[str]
    columns: Floats
    centres: Floats
    scales: Floats

    @classmethod
    def of(cls, predictors: Predictors, n: int) -> "Design":
        names = list(predictors)
        if n <= len(names):
            raise NotEstimable(f"There are too few participants: {n}, for a model of {len(names) + 1} terms.")
        raw = np.array([predictors[name] for name in names], dtype=float).reshape(len(names), n).T
        centres, scales = raw.mean(axis=0), raw.std(axis=0)
        if constant := _named(names, scales <= _ROUNDING * np.abs(centres)):
            raise NotEstimable(f"Everyone has the same value of {constant}, so its effect cannot be estimated.")
        columns = (raw - centres) / scales
        _, sizes, directions = np.linalg.svd(np.linalg.qr(columns, mode="r"))
        if names and sizes[-1] < _NEGLIGIBLE * sizes[0]:
            tied = _named(names, np.abs(directions[-1]) > _NEGLIGIBLE**0.5)
            raise NotEstimable(f"These terms are collinear, so their effects cannot be told apart: {tied}.")
        return cls(names, columns, centres, scales)

    @property
    def with_intercept(self) -> Floats:
        return np.column_stack([np.ones(len(self.columns)), self.columns])

    def in_own_units(self, fit: Fit) -> Fit:
        intercepts = len(fit.coefficients) - len(self.names)
        change = np.diag(np.append(np.ones(intercepts), 1 / self.scales))
        change[:intercepts, intercepts:] = -self.centres / self.scales
        return Fit(change @ fit.coefficients, change @ fit.covariance @ change.T, fit.log_likelihood)

    def refuse_separation(self, gains: Floats) -> None:
        """The linear programme of Konis (2007).

        A step in the coefficients raises one participant's likelihood if its product with their row of `gains` is
        positive. If some step raises one and lowers none, the likelihood has no maximum.
        """
        from scipy.optimize import linprog

        rows = np.unique(gains, axis=0)
        best = linprog(-rows.sum(axis=0), A_ub=-rows, b_ub=np.zeros(len(rows)), bounds=(-1, 1))
        if best.x is not None and (rows @ best.x).max() > _NEGLIGIBLE**0.5:
            terms = _named(self.names, np.abs(best.x[len(best.x) - len(self.names) :]) > _NEGLIGIBLE)
            raise NotEstimable(f"There is separation: some outcomes are predicted perfectly by {terms}.")


def _named(names: list[str], chosen: ArrayLike) -> str:
    found = [names[index] for index in np.flatnonzero(chosen)]
    return ", ".join(found[:8]) + (f" and {len(found) - 8} more" if len(found) > 8 else "")
