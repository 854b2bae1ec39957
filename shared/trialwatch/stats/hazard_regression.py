"""Cox's model with covariates and strata, and the test of its assumption. Ties are handled as Efron (1977) does."""

from dataclasses import dataclass

import numpy as np

from trialwatch.stats.crossing import Floats
from trialwatch.stats.fitting import NotEstimable
from trialwatch.stats.imputation import Mask
from trialwatch.stats.likelihood import Design, Predictors
from trialwatch.stats.newton import Fit, maximise

_LARGEST_LOG_RATIO = 25  # between two participants; a fit that reaches it has only stalled on its way to infinity


@dataclass(frozen=True, slots=True)
class Lifetimes:
    times: Floats
    events: Mask
    strata: Floats


@dataclass(frozen=True, slots=True)
class Proportionality:
    """Chi-square statistics for a hazard ratio that changes with time."""

    last_term: float  # on one degree of freedom
    all_terms: float  # on one for each term


def cox(predictors: Predictors, lifetimes: Lifetimes) -> Fit:
    """The coefficients are log hazard ratios. There is no intercept."""
    from statsmodels.duration.hazard_regression import PHReg

    if not lifetimes.events.any():
        raise NotEstimable("Nobody has had the event.")
    design = Design.of(predictors, len(lifetimes.times))
    # statsmodels takes everyone to enter at 0, and so would not count those with an event then as at risk of it.
    model = PHReg(lifetimes.times + 1, design.columns, lifetimes.events, strata=lifetimes.strata, ties="efron")
    with np.errstate(all="ignore"):  # its own optimiser reports an infinite estimate as converged
        fit = maximise(model.loglike, lambda at: (model.score(at), -model.hessian(at)), np.zeros(len(design.names)))
    if fit is None or np.ptp(design.columns @ fit.coefficients) > _LARGEST_LOG_RATIO or not _is_identified(fit):
        raise NotEstimable(
            "Cox's model has no finite estimate. That happens when an arm, or a level of a covariate, has no event, "
            "and when a term does not vary within strata."
        )
    return design.in_own_units(fit)


def _is_identified(fit: Fit) -> bool:
    variances = np.diag(fit.covariance)
    return bool(((variances > 0) & (variances < 1e6)).all())


def proportionality(predictors: Predictors, lifetimes: Lifetimes, fit: Fit) -> Proportionality | None:
    """Grambsch and Therneau's (1994) score test, against the Kaplan-Meier estimate as R's `cox.zph` has it.

    None if the events come at too few different times.
    """
    x = np.column_stack([np.asarray(it, dtype=float) for it in predictors.values()])
    risks = np.exp((x - x.mean(axis=0)) @ fit.coefficients)
    x, clock, terms = (x - x.mean(axis=0)) / x.std(axis=0), _kaplan_meier_clock(lifetimes), x.shape[1]
    score, moments = np.zeros(terms), np.zeros((3, terms, terms))
    for stratum in np.unique(lifetimes.strata[lifetimes.events]):
        inside = lifetimes.strata == stratum
        events = lifetimes.events[inside]
        sets = _RiskSets(x[inside], risks[inside], lifetimes.times[inside], events)
        at_events = clock[inside][sets.order]
        score += at_events @ (x[inside][sets.order] - sets.means)
        moments += [sets.variance(at_events**power) for power in range(3)]
    information = moments[2] - moments[1] @ np.linalg.solve(moments[0], moments[1])
    if np.linalg.eigvalsh(information)[0] < 1e-9:
        return None
    return Proportionality(
        float(score[-1] ** 2 / information[-1, -1]), float(score @ np.linalg.solve(information, score))
    )


def _kaplan_meier_clock(lifetimes: Lifetimes) -> Floats:
    """The share who had had the event just before each participant's time, less its mean over the events."""
    _, moment = np.unique(lifetimes.times, return_inverse=True)
    at_risk = np.bincount(moment)[::-1].cumsum()[::-1]
    surviving = np.cumprod(1 - np.bincount(moment, lifetimes.events) / at_risk)
    clock = 1 - np.append(1, surviving[:-1])[moment]
    return np.asarray(clock - clock[lifetimes.events].mean())


class _RiskSets:
    """One for each event of a stratum, in order of time. Tied events leave it a share at a time."""

    def __init__(self, x: Floats, risks: Floats, times: Floats, events: Mask) -> None:
        self._x, self._risks, self._events = x, risks, events
        moments, self._moment = np.unique(times, return_inverse=True)
        self._moments = len(moments)
        self.order = np.flatnonzero(events)[np.argsort(times[events], kind="stable")]
        self._at = at = self._moment[self.order]
        self._gone = (np.arange(len(at)) - np.searchsorted(at, at)) / np.bincount(at)[at]
        self._totals = self._sum(risks)
        self.means = np.column_stack([self._sum(risks * column) / self._totals for column in x.T])

    def _sum(self, values: Floats) -> Floats:
        at_risk = np.bincount(self._moment, values)[::-1].cumsum()[::-1]
        return np.asarray(at_risk[self._at] - self._gone * np.bincount(self._moment, values * self._events)[self._at])

    def variance(self, weights: Floats) -> Floats:
        """The weighted sum, over the events, of the terms' covariance among those at risk."""
        whole, tied = (
            np.bincount(self._at, it / self._totals, self._moments) for it in (weights, weights * self._gone)
        )
        exposure = self._risks * (whole.cumsum()[self._moment] - self._events * tied[self._moment])
        return np.asarray(self._x.T * exposure @ self._x - self.means.T * weights @ self.means)
