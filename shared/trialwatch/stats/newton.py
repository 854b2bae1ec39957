"""Newton's method with halving, for every likelihood that is maximised here."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from trialwatch.stats.crossing import Floats

_STEPS, _HALVINGS = 100, 40
_CONVERGED = 1e-8
_ROUNDING = 1e-12  # the share of the log-likelihood that a good step may seem to lose


@dataclass(frozen=True, slots=True)
class Fit:
    """The intercept, or an ordinal model's cuts, and then a coefficient for each predictor in order."""

    coefficients: Floats
    covariance: Floats
    log_likelihood: float

    @property
    def standard_errors(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))


def maximise(
    log_likelihood: Callable[[Floats], float],
    derivatives: Callable[[Floats], tuple[Floats, Floats]],
    start: Floats,
    *,
    longest_step: float = 5,
    slack: float | None = None,
) -> Fit | None:
    """None if it does not converge. `derivatives` gives the score and information.

    `slack` is how much log-likelihood a good step may seem to lose by rounding; by default, a share of it.
    """
    estimates, height = start, log_likelihood(start)
    for _ in range(_STEPS):
        score, information = derivatives(estimates)
        try:
            step = np.linalg.solve(information, score)
        except np.linalg.LinAlgError:
            return None
        if (length := np.abs(step).max()) < _CONVERGED:
            return Fit(estimates, np.linalg.inv(information).astype(float), height)
        if not np.isfinite(length):
            return None
        floor = height - (_ROUNDING * abs(height) if slack is None else slack)
        for halving in range(_HALVINGS):
            candidate = estimates + step * min(1, longest_step / length) / 2**halving
            if (reached := log_likelihood(candidate)) >= floor:
                estimates, height = candidate, reached
                break
        else:
            return None
    return None
