"""A fit's estimates as tables."""

from collections.abc import Iterator
from math import expm1, sqrt

from trialwatch.analysis.population.wording import Units, parameter_label, with_unit
from trialwatch.reports.document import Table
from trialwatch.reports.wording import shown
from trialwatch.stats.population.result import Estimate, Fit

_FIGURES = ("Estimate", "Standard error", "95% interval")


def coefficient_of_variation(variance: float) -> float:
    """Of a log-normal parameter."""
    return sqrt(expm1(min(variance, 700)))


def estimate_tables(fit: Fit, units: Units) -> Iterator[Table]:
    model = fit.specification.model
    rows = [[parameter_label(name, model, units), *_cells(it)] for name, it in fit.parameters.items()]
    references = dict.fromkeys(f"{key.partition('~')[2]} is {shown(it)}" for key, it in fit.references.items())
    note = f"For a participant whose {' and '.join(references)}." if references else ""
    yield Table("Typical values", ("Parameter", *_FIGURES), rows, note)
    if fit.effects:
        rows = [[_effect(key), *_cells(it)] for key, it in fit.effects.items()]
        note = "A parameter is multiplied by (covariate / its reference) to the exponent, or by its level's ratio."
        yield Table("Effects of covariates", ("Effect", *_FIGURES), rows, note)
    if fit.variances:
        rows = [
            [name, _percent(coefficient_of_variation(it.value)), *_cells(it), _percent(fit.shrinkage.get(name))]
            for name, it in fit.variances.items()
        ]
        note = "The variance is of the parameter's logarithm, and CV is √(exp(variance) - 1)."
        header = ("Parameter", "CV", "Variance", *_FIGURES[1:], "Shrinkage")
        yield Table("Variability between participants", header, rows, note)
    if fit.correlations:
        rows = [[key.replace(",", " and "), *_cells(it)] for key, it in fit.correlations.items()]
        yield Table("Correlations between participants' parameters", ("Parameters", *_FIGURES), rows)
    terms = {
        "additive": with_unit("Additive", units.concentration),
        "proportional": "Proportional",
        "log_additive": "Additive, on the log scale",
    }
    rows = [[terms[name], *_cells(it)] for name, it in fit.residual.items()]
    note = f"As standard deviations. The residuals' shrinkage is {_percent(fit.residual_shrinkage)}."
    yield Table("Residual error", ("Term", *_FIGURES), rows, note)


def _cells(it: Estimate) -> list[str]:
    error = "fixed" if it.fixed else shown(it.se)
    if it.se is not None and it.low is not None and it.low > 0:  # beside zero, a relative error means nothing
        error += f" ({_percent(it.se / it.value)})"
    return [shown(float(it.value)), error, shown(None) if it.low is None else f"{shown(it.low)} to {shown(it.high)}"]


def _effect(key: str) -> str:
    parameter, _, covariate = key.partition("~")
    return f"{covariate.replace('=', ' = ', 1)} on {parameter}, {'ratio' if '=' in covariate else 'exponent'}"


def _percent(share: float | None) -> str:
    return shown(None) if share is None else f"{round(100 * share):,}%"
