"""Cox's (1972) model for two groups, with Efron's (1977) handling of ties."""

from collections.abc import Iterable

import numpy as np
from scipy.special import expit

from trialwatch.stats.crossing import Floats
from trialwatch.stats.newton import maximise
from trialwatch.stats.survival import Exits, risk_sets


def log_hazard_ratio(strata: Iterable[tuple[Exits, Exits]]) -> tuple[float, float] | None:
    """Of the first group against the second, with its standard error. None if the likelihood has no maximum."""
    offsets, in_first = [np.empty(0)], 0.0
    for events, events_1, at_risk, at_risk_1 in risk_sets(strata):
        # Only events at which both groups are at risk say anything.
        telling = (events > 0) & (at_risk_1 > 0) & (at_risk_1 < at_risk)
        in_first += float(events_1[telling].sum())
        tied = events[telling].astype(int)
        moment = np.repeat(np.flatnonzero(telling), tied)
        gone = (np.arange(len(moment)) - np.repeat(tied.cumsum() - tied, tied)) / events[moment]
        first = at_risk_1[moment] - gone * events_1[moment]
        offsets.append(np.log(first / (at_risk[moment] - gone * events[moment] - first)))
    offset = np.concatenate(offsets)  # for each event, the log odds that it falls in the first group, by numbers alone
    if not 0 < in_first < len(offset):
        return None

    def log_likelihood(beta: Floats) -> float:
        return float(in_first * beta[0] - np.logaddexp(0, offset + beta[0]).sum())

    def derivatives(beta: Floats) -> tuple[Floats, Floats]:
        chance = expit(offset + beta[0])
        return np.array([in_first - chance.sum()]), np.array([[chance @ (1 - chance)]])

    fit = maximise(log_likelihood, derivatives, np.zeros(1))
    return (float(fit.coefficients[0]), float(fit.standard_errors[0])) if fit else None
