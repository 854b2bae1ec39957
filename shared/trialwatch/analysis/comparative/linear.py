"""Comparisons of adjusted means: at one visit, or at each of several."""

from collections.abc import Sequence
from dataclasses import replace
from math import sqrt
from typing import Any

import numpy as np

from trialwatch.analysis.comparative.cohort import SIDES
from trialwatch.analysis.comparative.finding import Effect, Finding, from_wald, pooled
from trialwatch.analysis.comparative.models import from_fits
from trialwatch.analysis.comparative.sample import Sample
from trialwatch.analysis.comparative.wording import interval_text, p_value, sides
from trialwatch.protocol.analyses.comparative.kinds import Ancova
from trialwatch.protocol.analyses.comparative.over_time import Mmrm
from trialwatch.protocol.calendar import DAY
from trialwatch.protocol.names import Names
from trialwatch.reports.document import Table
from trialwatch.reports.wording import words
from trialwatch.stats.crossing import Floats
from trialwatch.stats.fitting import NotEstimable
from trialwatch.stats.likelihood import Design
from trialwatch.stats.linear_model import least_squares
from trialwatch.stats.newton import Fit
from trialwatch.stats.pooling import Estimate
from trialwatch.stats.repeated_measures import RepeatedFit, fit_repeated

_AT_THE_MEANS = "Adjusted means are for the average of the covariates among those analysed."
_INFERENCE = {"kenward_roger": "Kenward and Roger's errors and", "satterthwaite": "Satterthwaite's"}


def ancova(settings: Ancova, samples: Sequence[Sample]) -> Finding:
    fits = [least_squares(it.predictors, it.outcomes, robust=settings.robust_errors) for it in samples]
    scale, df = samples[0].scale, samples[0].residual_df(len(fits[0].coefficients))
    finding = from_fits("ancova", "mean_difference", scale.direction, fits, samples, by_t=True)
    means = {
        side: pooled([_adjusted_mean(*it, arm) for it in zip(fits, samples, strict=True)], df, by_t=True)
        for side, arm in zip(SIDES, (1, 0), strict=True)
    }
    table = Table(
        f"Adjusted mean ({100 * settings.confidence:g}% interval)",
        list(sides(settings, scale.protocol.names)),
        [[_text(it, settings.confidence) for it in means.values()]],
        _AT_THE_MEANS,
    )
    details = {"adjusted_means": {side: _json(it, settings.confidence) for side, it in means.items()}}
    remarks = ["The standard errors are robust (HC3)."] if settings.robust_errors else []
    return replace(finding, details=details, remarks=remarks, blocks=[table])


def _adjusted_mean(fit: Fit, sample: Sample, arm: int) -> tuple[float, float]:
    at = np.array([1, *(it.mean() for it in sample.terms.values()), arm])
    return float(at @ fit.coefficients), sqrt(at @ fit.covariance @ at)


def mmrm(settings: Mmrm, samples: Sequence[Sample]) -> Finding:
    (sample,) = samples
    names, seen = sample.scale.protocol.names, ~np.isnan(sample.series)
    labels = _visit_labels(settings, names)
    counts = np.array([seen[sample.treated].sum(axis=0), seen[~sample.treated].sum(axis=0)]).T
    if empty := [label for label, n in zip(labels, counts, strict=True) if not n.all()]:
        raise NotEstimable(f"An arm has no value at these visits: {', '.join(empty)}.")
    x = _terms_by_visit(settings, sample, labels)
    fit, structure, failures = _first_to_converge(settings, x, sample.series)
    by_kenward_roger = settings.degrees_of_freedom == "kenward_roger"
    rows, values, confidence = [], [], settings.confidence
    for label, n, cells in zip(labels, counts.tolist(), np.eye(x.shape[2])[::2], strict=False):
        weights = cells, np.roll(cells, 1), cells - np.roll(cells, 1)
        *means, difference = (fit.contrast(it, kenward_roger=by_kenward_roger) for it in weights)
        shown = [f"{_text(mean, confidence)}; n = {size:,}" for mean, size in zip(means, n, strict=True)]
        rows.append([label, *shown, _text(difference, confidence), p_value(difference.p)])
        values.append(
            {"visit": label, "n": dict(zip(SIDES, n, strict=True))}
            | {"adjusted_means": {side: _json(it, confidence) for side, it in zip(SIDES, means, strict=True)}}
            | {"effect": _json(difference, confidence, "mean_difference"), "df": difference.df, "p": difference.p}
        )
    title = f"Adjusted means by visit ({100 * confidence:g}% intervals)"
    table = Table(title, ["Visit", *sides(settings, names), "Difference", "p"], rows, _AT_THE_MEANS)
    remark = (
        f"The result is for the last visit ({labels[-1]}). The model has {words(structure)} covariance, with "
        f"{_INFERENCE[settings.degrees_of_freedom]} degrees of freedom. It takes visits to be missing at random."
    )
    details = {"visits": values, "covariance": {"structure": structure, "matrix": fit.between_visits.tolist()}}
    finding = from_wald("mmrm", "mean_difference", sample.scale.direction, difference)
    return replace(finding, details=details, remarks=[*failures, remark], blocks=[table])


def _visit_labels(settings: Mmrm, names: Names) -> list[str]:
    if settings.visits:
        return [f"Day {it / DAY:g}" for it in settings.visits]
    return [names.endpoint(it) for it in (*settings.earlier, settings.endpoint)]


def _terms_by_visit(settings: Mmrm, sample: Sample, labels: list[str]) -> Floats:
    """First each visit's mean for the treated and for controls, and then the covariates, centred and scaled."""
    design, seen = Design.of(sample.terms, len(sample.treated)), ~np.isnan(sample.series)
    at_visit = dict(zip(labels, np.eye(len(labels)), strict=True))
    arms = {"the arm": sample.treated, "control": ~sample.treated}
    terms = [(f"{arm} at {label}", np.outer(on, at)) for label, at in at_visit.items() for arm, on in arms.items()]
    for name, column in zip(design.names, design.columns.T, strict=True):
        if name.partition(" (")[0] in settings.by_visit:
            terms += [(f"{name} at {label}", np.outer(column, at)) for label, at in at_visit.items()]
        else:
            terms.append((name, np.outer(column, np.ones(len(labels)))))
    Design.of({name: it[seen] for name, it in terms[1:]}, int(seen.sum()))  # it refuses terms that cannot be told apart
    return np.stack([it for _, it in terms], axis=-1)


def _first_to_converge(settings: Mmrm, x: Floats, y: Floats) -> tuple[RepeatedFit, str, list[str]]:
    failures: list[str] = []
    for structure in settings.covariance:
        try:
            return fit_repeated(x, y, structure), structure, failures
        except NotEstimable as obstacle:
            failures.append(str(obstacle))
    raise NotEstimable(
        " ".join([*dict.fromkeys(failures), "`covariance` can list simpler structures to fall back on."])
    )


def _text(estimate: Estimate, confidence: float) -> str:
    return interval_text("mean", estimate.value, *estimate.interval(confidence))


def _json(estimate: Estimate, confidence: float, measure: str = "mean") -> dict[str, Any]:
    return Effect(measure, estimate, 1).as_json(confidence)
