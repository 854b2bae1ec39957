"""Comparisons of a time to an event."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from math import hypot, log

from trialwatch.analysis.comparative.cohort import SIDES
from trialwatch.analysis.comparative.finding import Effect, Finding, from_wald
from trialwatch.analysis.comparative.models import from_fits
from trialwatch.analysis.comparative.sample import Sample
from trialwatch.analysis.comparative.wording import chi_square_text, interval_text, sides
from trialwatch.protocol.analyses.comparative.over_time import Cox, RestrictedMean
from trialwatch.reports.document import Table
from trialwatch.stats import hazard_regression
from trialwatch.stats.fitting import NotEstimable
from trialwatch.stats.hazard_regression import Lifetimes, proportionality
from trialwatch.stats.pooling import Estimate, pooled_chi_square
from trialwatch.stats.restricted_mean import restricted_mean

_DOUBTFUL = 0.05  # the p below which hazards are not taken to be proportional


def cox(settings: Cox, samples: Sequence[Sample]) -> Finding:
    (sample,) = samples
    lifetimes = Lifetimes(sample.times, sample.reported > 0, sample.strata)
    fit = hazard_regression.cox(sample.predictors, lifetimes)
    finding = from_fits("cox", "hazard_ratio", -sample.scale.direction, [fit], samples)
    if (test := proportionality(sample.predictors, lifetimes, fit)) is None:
        remark = "Proportional hazards are untested, as the events came at too few different times."
        return replace(finding, details={"assumption": None}, remarks=[remark])
    arm, model = pooled_chi_square([test.last_term], 1), pooled_chi_square([test.all_terms], len(fit.coefficients))
    remarks = [f"Test of proportional hazards for the arm: {chi_square_text(arm)}."]
    remarks += [f"For the whole model: {chi_square_text(model)}."] if model.df > 1 else []
    warning = (
        "The hazard ratio seems to change with time, so the one given is an average that depends on the length of "
        "follow-up. Read it beside the curves, or beside the restricted mean survival."
    )
    details = {"assumption": asdict(arm), "assumption_of_model": asdict(model)}
    return replace(finding, details=details, remarks=remarks, warnings=[warning] if arm.p < _DOUBTFUL else [])


def restricted_means(settings: RestrictedMean, samples: Sequence[Sample]) -> Finding:
    (sample,) = samples
    names, means, horizon = sample.scale.protocol.names, [], f"{settings.up_to:g} {settings.unit}"
    for name, side in zip(sides(settings, names.in_sentence), (sample.treated, ~sample.treated), strict=True):
        if (mean := restricted_mean(sample.times[side], sample.reported[side] > 0, settings.up_to)) is None:
            longest = f"{sample.times[side].max():.4g} {settings.unit}"
            raise NotEstimable(f"Nobody in {name} has been followed for {horizon}; the longest is {longest}.")
        means.append(mean)
    treated, control = means
    if not (treated.se or control.se):
        raise NotEstimable(f"The times do not vary within either arm before {horizon}.")
    difference = Estimate(treated.value - control.value, hypot(treated.se, control.se))
    finding = from_wald("restricted_mean", "mean_difference", sample.scale.direction, difference)
    effects = {side: Effect("mean", it, sample.scale.direction) for side, it in zip(SIDES, means, strict=True)}
    labels = list(sides(settings, names))
    if treated.value and control.value:
        ratio = Estimate(log(treated.value / control.value), hypot(*(it.se / it.value for it in means)))
        effects["ratio"], labels = Effect("ratio", ratio, sample.scale.direction), [*labels, "Ratio"]
    table = Table(
        f"Mean time before the event, in the first {horizon}",
        ["", f"{settings.unit.capitalize()} ({100 * settings.confidence:g}% interval)"],
        [
            [label, interval_text(it.measure, *it.shown(settings.confidence))]
            for label, it in zip(labels, effects.values(), strict=True)
        ],
    )
    means_json = {name: it.as_json(settings.confidence) for name, it in effects.items()}
    details = {"up_to": settings.up_to, "unit": settings.unit, "restricted_means": means_json}
    return replace(finding, details=details, blocks=[table])
