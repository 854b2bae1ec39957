"""A treatment's effect within one stratum, on the scale on which a factorial trial takes effects to add."""

from collections.abc import Sequence
from contextlib import suppress
from math import log, sqrt
from statistics import fmean, variance

from trialwatch.stats.cox import log_hazard_ratio
from trialwatch.stats.fitting import NotEstimable
from trialwatch.stats.ordinal_regression import cumulative_logit
from trialwatch.stats.pooling import Estimate

Timed = Sequence[tuple[float, bool]]


def log_odds_ratio(treated: Sequence[float], control: Sequence[float]) -> Estimate | None:
    """With Woolf's standard error. None if a count is nought."""
    a, b, c, d = counts = sum(treated), len(treated) - sum(treated), sum(control), len(control) - sum(control)
    return Estimate(log(a * d / (b * c)), sqrt(sum(1 / it for it in counts))) if all(counts) else None


def log_common_odds_ratio(treated: Sequence[float], control: Sequence[float]) -> Estimate | None:
    """Of a higher level, under proportional odds."""
    if treated and control:
        with suppress(NotEstimable):
            fit = cumulative_logit({"the arm": [1] * len(treated) + [0] * len(control)}, [*treated, *control])
            return Estimate(-float(fit.coefficients[-1]), float(fit.standard_errors[-1]))
    return None


def difference_in_means(treated: Sequence[float], control: Sequence[float]) -> Estimate | None:
    if min(len(treated), len(control)) < 2:
        return None
    se = sqrt(variance(treated) / len(treated) + variance(control) / len(control))
    return Estimate(fmean(treated) - fmean(control), se) if se else None


def log_ratio_of_hazards(treated: Timed, control: Timed) -> Estimate | None:
    if not (treated and control):
        return None
    found = log_hazard_ratio([([(*it, 1) for it in treated], [(*it, 1) for it in control])])
    return Estimate(*found) if found else None
