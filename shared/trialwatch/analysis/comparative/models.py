"""Comparisons by a regression model, which can be adjusted for covariates."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from statistics import fmean

import numpy as np

from trialwatch.analysis.comparative.describing import outcomes
from trialwatch.analysis.comparative.finding import Effect, Finding, from_wald, pooled
from trialwatch.analysis.comparative.sample import Sample, Scale
from trialwatch.analysis.comparative.unmodelled import fisher
from trialwatch.analysis.comparative.wording import chi_square_text, count_text
from trialwatch.protocol.analyses.comparative.kinds import FisherFallback, Logistic, ProportionalOdds, RiskRatio
from trialwatch.stats import ordered, regression
from trialwatch.stats.crossing import Floats
from trialwatch.stats.fitting import NotEstimable
from trialwatch.stats.likelihood import Predictors
from trialwatch.stats.newton import Fit
from trialwatch.stats.ordinal_regression import cumulative_logit
from trialwatch.stats.pooling import Estimate, pooled_chi_square

Fitter = Callable[[Predictors, Floats], Fit]


def logistic(settings: Logistic, samples: Sequence[Sample]) -> Finding:
    fitted = [_without_uniform_levels(it) for it in samples] if settings.set_aside_uniform_levels else samples
    fits = _fits(regression.logistic, fitted)
    finding = from_fits("logistic", "odds_ratio", samples[0].scale.direction, fits, fitted)
    if not (aside := len(samples[0].treated) - fmean(len(it.treated) for it in fitted)):
        return finding
    remark = (
        "Those at a covariate's level where everyone has the same outcome say nothing of the odds ratio, "
        f"and are set aside from the fit: {count_text(aside)}."
    )
    return replace(finding, details={"set_aside": aside}, remarks=[remark])


def risk_ratio(settings: RiskRatio, samples: Sequence[Sample]) -> Finding:
    """If the log-binomial model fails in any imputation, all fall back, so that like is pooled with like."""
    benefit = samples[0].scale.direction
    try:
        fits = _fits(regression.log_binomial, samples)
    except NotEstimable as obstacle:
        if settings.fallback is None:
            raise
        finding = from_fits(
            "modified_poisson", "risk_ratio", benefit, _fits(regression.modified_poisson, samples), samples
        )
        remark = f"{obstacle} As the protocol provides, a modified Poisson model takes its place."
        return replace(finding, details={"fell_back_because": str(obstacle)}, remarks=[remark])
    return from_fits("log_binomial", "risk_ratio", benefit, fits, samples)


def proportional_odds(settings: ProportionalOdds, samples: Sequence[Sample]) -> Finding:
    first = samples[0]
    if any(sample.terms for sample in samples):
        fits = _fits(cumulative_logit, samples)
        finding = from_fits("proportional_odds", "common_odds_ratio", 1, fits, samples)
        departures = _departures(fits, samples)
    else:
        tables = [ordered.proportional_odds(*sample.ranked) for sample in samples]
        effects = [(it.contrast.effect or 0, it.contrast.se or 0) for it in tables]
        estimate = pooled(effects, first.residual_df(tables[0].assumption_df + 2))
        finding = from_wald("proportional_odds", "common_odds_ratio", 1, estimate)
        departures = [it.assumption_chi_square for it in tables]

    df = max(len(np.unique(sample.outcomes)) for sample in samples) - 2
    if not df or not departures:
        reason = "the model without it has no estimate" if df else "only two categories were seen"
        return replace(finding, details={"assumption": None}, remarks=[f"The assumption is untested, as {reason}."])
    assumption = pooled_chi_square(departures, df)
    remarks = [f"Test of the proportional-odds assumption: {chi_square_text(assumption)}."]
    finding = replace(finding, details={"assumption": asdict(assumption)}, remarks=remarks)
    if settings.fallback is None or assumption.p >= settings.fallback.assumption_level:
        return finding
    return replace(finding, fallback=_by_fisher(settings, settings.fallback, samples))


def _by_fisher(settings: ProportionalOdds, fallback: FisherFallback, samples: Sequence[Sample]) -> Finding:
    scale = Scale.of(samples[0].scale.protocol, fallback.endpoint)
    samples = [replace(sample, scale=scale) for sample in samples]
    found = outcomes(samples, settings.confidence)
    treated, control = (f"{count_text(it['events'])} of {it['n']:,}" for it in found.values())
    endpoint = scale.protocol.names.in_sentence.endpoint(scale.name)
    remark = (
        f"The proportional-odds assumption fails at {fallback.assumption_level:g}. As the protocol provides, the "
        f"result is Fisher's test of {endpoint}, unadjusted: {treated} against {control}."
    )
    details = {"fallback": {"endpoint": scale.name, "outcomes": found}}
    return replace(fisher(settings, samples), details=details, remarks=[remark])


def _without_uniform_levels(sample: Sample) -> Sample:
    """Such a level's own term is infinite. The other terms then tend to those of the fit without its participants."""
    yes, kept = sample.outcomes.astype(bool), np.ones(len(sample.treated), dtype=bool)
    for covariate in sample.covariates.values():
        if covariate.column.scale != "number":
            levels = covariate.column.values
            kept &= np.isin(levels, np.intersect1d(levels[yes], levels[~yes]))
    if not kept.any():
        raise NotEstimable("Everyone is at a covariate's level where all have the same outcome.")
    return sample if kept.all() else _without_uniform_levels(sample.among(kept))


def _fits(model: Fitter, samples: Sequence[Sample]) -> list[Fit]:
    return [model(sample.predictors, sample.outcomes) for sample in samples]


def from_fits(
    method: str, measure: str, benefit: int, fits: Sequence[Fit], samples: Sequence[Sample], *, by_t: bool = False
) -> Finding:
    def coefficient(place: int) -> Estimate:
        each = [(fit.coefficients[place], fit.standard_errors[place]) for fit in fits]
        return pooled(each, samples[0].residual_df(len(fits[0].coefficients)), by_t=by_t)

    names = list(samples[0].terms)
    if any(list(sample.terms) != names for sample in samples):
        names = []  # a rare level was drawn in some imputations only, so the terms cannot be pooled
    covariates = {name: Effect(measure, coefficient(at), benefit) for at, name in enumerate(names, -len(names) - 1)}
    return replace(from_wald(method, measure, benefit, coefficient(-1)), covariates=covariates)


def _departures(fits: Sequence[Fit], samples: Sequence[Sample]) -> list[float]:
    """Likelihood-ratio statistics against the model in which the arm has its own odds ratio at every cut."""
    try:
        free = [cumulative_logit(it.terms, it.outcomes, own_cuts=it.treated) for it in samples]
    except NotEstimable:
        return []
    return [max(0, 2 * (wide.log_likelihood - fit.log_likelihood)) for wide, fit in zip(free, fits, strict=True)]
