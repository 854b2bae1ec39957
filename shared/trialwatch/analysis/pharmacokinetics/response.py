"""An endpoint as a function of each participant's exposure."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import exp, log
from typing import Any

import numpy as np
from scipy import special

from trialwatch.analysis.data import Data
from trialwatch.analysis.pharmacokinetics.measures import measures_of
from trialwatch.analysis.results import Result
from trialwatch.plots.concentrations import exposure_response_plot
from trialwatch.protocol.analyses.pharmacokinetics import ExposureResponseSettings
from trialwatch.protocol.text import capital
from trialwatch.reports.document import Block, Table, Text
from trialwatch.reports.wording import shown
from trialwatch.stats.emax import fit_emax
from trialwatch.stats.fitting import NotEstimable
from trialwatch.stats.regression import logistic

_Z = float(special.ndtri(0.975))
_LARGEST_POWER = 700
_LIMITS = {"e0": "E0", "plateau": "E0 + Emax", "ed50": "EC50"}


@dataclass(frozen=True, slots=True)
class _Model:
    values: dict[str, Any]
    blocks: list[Block]
    at: Callable[[float], float]


def exposure_response(settings: ExposureResponseSettings, data: Data) -> Result:
    basis, endpoint = settings.basis(data.protocol), data.protocol.names.in_sentence.endpoint(settings.endpoint)
    found, on_log_scale = measures_of(settings, data), settings.on_log_scale
    measure, pairs = found.label, []
    for subject, exposure in found.each:
        record = subject.record
        if exposure is None:
            found.notes.add(f"Left out: no {measure}.", record.participant)
        elif (outcome := record.value(settings.endpoint)) is None:
            found.notes.add(f"Left out: no final {endpoint}.", record.participant)
        elif on_log_scale and not exposure:
            found.notes.add("Left out: an exposure of zero has no logarithm.", record.participant)
        else:
            pairs.append((exposure, float(outcome)))
    if not pairs:
        raise NotEstimable(f"No participant has both {measure} and a final {endpoint}.")

    exposures, outcomes = zip(*pairs, strict=True)
    binary = data.protocol.endpoints[settings.endpoint].type == "binary"
    model = (
        _emax(exposures, outcomes, binary) if settings.model == "emax" else _logistic(exposures, outcomes, on_log_scale)
    )
    grid = (np.geomspace if on_log_scale else np.linspace)(min(exposures), max(exposures), 80).tolist()
    fitted, events = [(it, model.at(it)) for it in grid], int(sum(outcomes)) if binary else None
    values = {
        "model": settings.model,
        "measure": settings.measure,
        "unit": found.unit,
        "n": len(pairs),
        "events": events,
    }
    counted = f"{len(pairs)} participants" + (f", {events} with {endpoint}" if binary else "")
    blocks: list[Block] = [
        Text(f"{capital(endpoint)} against {measure} in cycle {basis.cycle}: {counted}. No rule uses this model."),
        *model.blocks,
        exposure_response_plot(endpoint, measure, pairs, fitted, binary=binary, log=on_log_scale),
        *found.notes.blocks(),
    ]
    return found.added_to(Result(values | model.values | {"notes": found.notes.values()}, blocks))


def _logistic(exposures: Sequence[float], outcomes: Sequence[float], on_log_scale: bool) -> _Model:
    scale: Callable[[float], float] = log if on_log_scale else float
    fit = logistic({"exposure": [scale(it) for it in exposures]}, outcomes)
    (intercept, slope), errors = fit.coefficients.tolist(), fit.standard_errors.tolist()
    step, per = (log(2), "doubling") if on_log_scale else (1, "unit")
    powers = (step * (slope + z * errors[1]) for z in (0, -_Z, _Z))
    ratio, *interval = (exp(power) if power < _LARGEST_POWER else None for power in powers)
    p = float(2 * special.ndtr(-abs(slope) / errors[1]))
    terms = _terms(("intercept", "slope"), (intercept, slope), errors)
    formula = f"logit(probability) = intercept + slope · {'ln(exposure)' if on_log_scale else 'exposure'}"
    said = (
        f"The odds ratio for each {per} of exposure is {shown(ratio)} "
        f"(95% interval {shown(interval[0])} to {shown(interval[1])}; Wald's p = {p:.2g})."
    )
    return _Model(
        terms | {"odds_ratio": {"per": per, "estimate": ratio, "interval": interval, "p": p}},
        [_table("Logistic model", ("Intercept", "Slope"), terms, formula), Text(said)],
        lambda exposure: float(special.expit(intercept + slope * scale(exposure))),
    )


def _emax(exposures: Sequence[float], outcomes: Sequence[float], binary: bool) -> _Model:
    fit = fit_emax(exposures, outcomes, binary=binary)
    terms = _terms(("e0", "emax", "ec50"), (fit.e0, fit.emax, fit.ed50), fit.standard_errors or (None,) * 3)
    formula = "response = E0 + Emax · exposure / (EC50 + exposure)"
    blocks: list[Block] = [_table("Emax model", ("E0", "Emax", "EC50"), terms, formula)]
    if fit.at_limits:
        held = " and ".join(_LIMITS[name] for name in fit.at_limits)
        blocks.append(Text(f"The fit is held at a limit of {held}, so it has no standard errors.", stressed=True))
    return _Model(terms | {"at_limits": [name.replace("ed50", "ec50") for name in fit.at_limits]}, blocks, fit.at)


def _terms(keys: Sequence[str], estimates: Sequence[float], errors: Sequence[float | None]) -> dict[str, Any]:
    return {key: {"estimate": it, "standard_error": se} for key, it, se in zip(keys, estimates, errors, strict=True)}


def _table(title: str, names: Sequence[str], terms: dict[str, Any], formula: str) -> Table:
    rows = [[name, *map(shown, term.values())] for name, term in zip(names, terms.values(), strict=True)]
    return Table(title, ("Term", "Estimate", "Standard error"), rows, formula)
