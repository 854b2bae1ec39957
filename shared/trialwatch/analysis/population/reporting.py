"""A fit as values for programs, blocks for people, and files."""

from dataclasses import asdict, replace
from math import isfinite
from typing import Any

import numpy as np

from trialwatch.analysis.population.fitting import Fitted
from trialwatch.analysis.population.tables import coefficient_of_variation, estimate_tables
from trialwatch.analysis.population.wording import Units, model_in_words
from trialwatch.analysis.results import Result
from trialwatch.plots.model_checks import Quantified, agreement_plot, predictive_check_plot, residual_plot
from trialwatch.reports.document import Block, Facts, Text
from trialwatch.reports.spreadsheets import as_csv
from trialwatch.stats.population.predictive_check import PredictiveCheck, time_since_dose
from trialwatch.stats.population.result import Fit

__all__ = ["Units", "result_of"]

_GROUPS = ("parameters", "effects", "variances", "correlations", "residual")


def result_of(fitted: Fitted, units: Units, left_out: int = 0) -> Result:
    """`left_out` counts the samples that never reached the fit."""
    fitted = replace(fitted, fit=_in_units_of_doses(fitted.fit))
    fit, data = fitted.fit, fitted.data
    quantified = ~np.isnan(fitted.residuals)
    below = int(data.below_limit.sum())
    counts = {
        "participants": fit.participants,
        "samples": int(fit.used.sum()),
        "quantified": int(quantified.sum()),
        "below_limit": below,
        "below_limit_used": int((data.below_limit & fit.used).sum()),
        "left_out": left_out + int((data.mask & ~fit.used).sum()),
    }
    values = {
        "objective": fit.objective,
        "parameters": {name: it.value for name, it in fit.parameters.items()},
        "units": asdict(units) | {name: units.of(name) for name in fit.parameters},
        "estimates": {group: {key: asdict(it) for key, it in getattr(fit, group).items()} for group in _GROUPS},
        "references": fit.references,
        "cv": {name: coefficient_of_variation(it.value) for name, it in fit.variances.items()},
        "shrinkage": {**fit.shrinkage, "residual": fit.residual_shrinkage},
        "counts": counts,
        "predictive_check": _check_values(fitted.check),
    }
    columns = data.times, data.observed, fit.population_predictions, fit.predictions, fitted.residuals
    samples = Quantified(*(it[quantified] for it in columns))
    blocks: list[Block] = [
        Text(model_in_words(fit.specification)),
        _facts(fit, counts),
        *estimate_tables(fit, units),
        agreement_plot(samples, units.concentration),
        residual_plot(samples, units.time),
        predictive_check_plot(fitted.check, units.concentration, units.time),
    ]
    files = {".csv": _participants_csv(fitted), ".predictions.csv": _predictions_csv(fitted)}
    return Result(_plain(values), blocks, files).warned(fit.notes)


def _in_units_of_doses(fit: Fit) -> Fit:
    """Only to be shown: it no longer predicts from the scaled doses."""
    scale_of, parameters = fit.specification.scale_of, {}
    for name, it in fit.parameters.items():
        se, low, high = (figure and figure / scale_of(name) for figure in (it.se, it.low, it.high))
        parameters[name] = replace(it, value=it.value / scale_of(name), se=se, low=low, high=high)
    return replace(
        fit, parameters=parameters, individual={name: it / scale_of(name) for name, it in fit.individual.items()}
    )


def _facts(fit: Fit, counts: dict[str, int]) -> Facts:
    below, used = counts["below_limit"], counts["below_limit_used"]
    how = f", of which {used:,} count by the chance of being so (M3)" if used else ", all left out" * bool(below)
    return Facts(
        [
            ("Objective", f"{fit.objective:,.3f} (-2 log likelihood, without its constant)"),
            ("Participants", f"{counts['participants']:,}"),
            ("Samples fitted", f"{counts['samples']:,}"),
            ("Below the limit", f"{below:,}{how}"),
            ("Samples left out", f"{counts['left_out']:,}"),
        ]
    )


def _check_values(check: PredictiveCheck) -> dict[str, Any]:
    return {
        "simulations": check.simulations,
        "times": check.times,
        "samples": check.counts,
        "percentiles": {str(percentile): asdict(band) for percentile, band in check.percentiles.items()},
        "below_limit": asdict(check.below_limit) if check.below_limit else None,
    }


def _participants_csv(fitted: Fitted) -> str:
    fit = fitted.fit
    columns = {
        "participant": [it.id for it in fitted.data.participants],
        "samples": fit.used.sum(axis=1),
        **fit.individual,
        **{f"eta_{name}": fit.etas[:, place] for place, name in enumerate(fit.specification.random)},
    }
    return as_csv(list(columns), zip(*_plain(columns).values(), strict=True))


def _predictions_csv(fitted: Fitted) -> str:
    fit, data = fitted.fit, fitted.data
    tables = {
        "time": data.times,
        "time_since_dose": time_since_dose(data),
        "observed": np.where(data.below_limit, np.nan, data.observed),
        "below_limit": data.below_limit.astype(int),
        "fitted": fit.used.astype(int),
        "population_prediction": fit.population_predictions,
        "individual_prediction": fit.predictions,
        "cwres": fitted.residuals,
    }
    whose = [it.id for it in data.participants for _ in it.samples]
    rows = zip(whose, *(_plain(it[data.mask]) for it in tables.values()), strict=True)
    return as_csv(["participant", *tables], rows)


def _plain(value: Any) -> Any:
    """As JSON allows: no arrays, and None for what is not a number."""
    match value:
        case np.ndarray() | np.generic():
            return _plain(value.tolist())
        case dict():
            return {key: _plain(it) for key, it in value.items()}
        case list():
            return [_plain(it) for it in value]
    return None if isinstance(value, float) and not isfinite(value) else value
