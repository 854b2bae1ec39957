"""The mixed model for repeated measures, by restricted maximum likelihood.

statsmodels has neither an unstructured covariance of the residuals nor small-sample degrees of freedom.
"""

from dataclasses import dataclass
from functools import cached_property
from math import sqrt
from typing import Literal

import numpy as np

from trialwatch.stats.crossing import Floats
from trialwatch.stats.fitting import NotEstimable
from trialwatch.stats.newton import maximise
from trialwatch.stats.pooling import Estimate

Structure = Literal["unstructured", "toeplitz", "compound_symmetry"]


@dataclass(frozen=True, slots=True)
class RepeatedFit:
    coefficients: Floats
    between_visits: Floats  # the covariance of one participant's residuals
    plain: Floats  # the coefficients' covariance, were `between_visits` known
    inflated: Floats  # Kenward and Roger's (1997), which allows for its being estimated
    slopes: Floats  # of `plain`, in each parameter of `between_visits`
    uncertainty: Floats  # the covariance of those parameters

    def contrast(self, weights: Floats, *, kenward_roger: bool) -> Estimate:
        """For a single contrast, Kenward and Roger's degrees of freedom are Satterthwaite's."""
        gradient = self.slopes @ weights @ weights
        df = 2 * (weights @ self.plain @ weights) ** 2 / (gradient @ self.uncertainty @ gradient)
        variance = weights @ (self.inflated if kenward_roger else self.plain) @ weights
        return Estimate(float(weights @ self.coefficients), sqrt(variance), float(df))


def fit_repeated(x: Floats, y: Floats, structure: Structure) -> RepeatedFit:
    """`y` is by participant and visit, with NaN for what is missing. `x` has a last axis for the terms."""
    seen = ~np.isnan(y)
    residuals = y[seen] - x[seen] @ np.linalg.lstsq(x[seen], y[seen])[0]
    if (spread := float(residuals.std())) <= 1e-10 * np.abs(y[seen]).max():
        raise NotEstimable("The model fits every outcome exactly, so there is no variation to judge the effect by.")
    parts, x, y = _parts(structure, y.shape[1]), x * seen[..., None], y / spread

    def at(parameters: Floats) -> _Likelihood:
        return _Likelihood(x, y, parts, parameters)

    start = (np.trace(parts, axis1=1, axis2=2) > 0).astype(float)
    fit = maximise(lambda it: at(it).height, lambda it: at(it).derivatives, start)
    if fit is None or not _is_positive((best := at(fit.coefficients)).observed_information):
        raise NotEstimable(f"The model with {structure.replace('_', ' ')} covariance did not converge.")
    return best.as_fit(spread)


def _parts(structure: Structure, visits: int) -> Floats:
    """The covariance is a weighted sum of these matrices. Each marks the pairs of visits that share a parameter."""
    first, second = np.indices((visits, visits))
    lag = np.abs(first - second)
    shared = {"unstructured": lag * visits + np.minimum(first, second), "toeplitz": lag, "compound_symmetry": lag > 0}
    return np.array([shared[structure] == it for it in np.unique(shared[structure])], dtype=float)


def _is_positive(matrix: Floats) -> bool:
    sizes = np.linalg.eigvalsh(matrix)
    return bool(sizes[0] > 1e-12 * sizes[-1])


class _Likelihood:
    """At one value of the covariance. A missing visit has a row and column of zeros in each `precision`."""

    def __init__(self, x: Floats, y: Floats, parts: Floats, parameters: Floats) -> None:
        self.parts, self.covariance = parts, np.tensordot(parameters, parts, 1)
        if not _is_positive(self.covariance):
            self.height = -np.inf
            return
        seen, y = ~np.isnan(y), np.nan_to_num(y)
        pairs = seen[:, :, None] & seen[:, None, :]
        each = np.where(pairs, self.covariance, np.eye(y.shape[1]))
        self.precision = np.linalg.inv(each) * pairs
        self.weighted = self.precision @ x
        self.plain: Floats = np.linalg.inv(np.tensordot(x, self.weighted, ([0, 1], [0, 1]))).astype(float)
        self.coefficients = self.plain @ np.tensordot(y, self.weighted, 2)
        residuals = y - x @ self.coefficients
        self.pull: Floats = np.einsum("iab,ib->ia", self.precision, residuals)
        spread = np.linalg.slogdet(each)[1].sum() - np.linalg.slogdet(self.plain)[1]
        self.height = -float(spread + (self.pull * residuals).sum()) / 2

    @property
    def derivatives(self) -> tuple[Floats, Floats]:
        """Far from the maximum, only the expected information is sure to point uphill."""
        score = np.tensordot(self.parts, (self._pulls - self.precision + self._leverage).sum(axis=0), 2) / 2
        observed = self.observed_information
        return score, observed if _is_positive(observed) else self._expected_information

    @cached_property
    def observed_information(self) -> Floats:
        shifts = np.einsum("kab,aqb->kq", self.parts, np.tensordot(self.weighted, self.pull, (0, 0)))
        return np.asarray(self._traces(self._pulls) - shifts @ self.plain @ shifts.T - self._expected_information)

    def as_fit(self, spread: float) -> RepeatedFit:
        uncertainty, plain, losses = np.linalg.inv(self.observed_information).astype(float), self.plain, self._losses
        mixing = np.einsum("kl,kab,lcd->bcad", uncertainty, self.parts, self.parts, optimize=True)
        mixed = np.tensordot(self.precision, mixing, 2) @ self.weighted
        excess = np.tensordot(self.weighted, mixed, ([0, 1], [0, 1]))
        excess -= (losses @ plain @ np.tensordot(uncertainty, losses, 1)).sum(axis=0)
        variances = self.covariance, plain, plain + 2 * plain @ excess @ plain, plain @ losses @ plain
        between_visits, plain, inflated, slopes = (it * spread**2 for it in variances)
        return RepeatedFit(self.coefficients * spread, between_visits, plain, inflated, slopes, uncertainty)

    @cached_property
    def _expected_information(self) -> Floats:
        shares = self.plain @ self._losses
        shared: Floats = np.einsum("kpq,lqp->kl", shares, shares)
        return (self._traces(self.precision - 2 * self._leverage) + shared) / 2

    @cached_property
    def _losses(self) -> Floats:
        """How fast each parameter takes information from the coefficients."""
        return np.tensordot(self.parts, np.tensordot(self.weighted, self.weighted, (0, 0)), ([1, 2], [0, 2]))

    @cached_property
    def _leverage(self) -> Floats:
        return np.asarray(self.weighted @ self.plain @ self.weighted.mT)

    @cached_property
    def _pulls(self) -> Floats:
        return self.pull[:, :, None] * self.pull[:, None, :]

    def _traces(self, matrices: Floats) -> Floats:
        """For each pair of parts, the sum over participants of trace(part · precision · part · matrix)."""
        products = np.tensordot(self.precision, matrices, (0, 0))
        return np.asarray(np.einsum("kab,lcd,bcda->kl", self.parts, self.parts, products, optimize=True))
