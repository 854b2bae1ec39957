"""All the arithmetic of a fit and its checks, as one piece of work that another process can do."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from trialwatch.stats.population import estimation
from trialwatch.stats.population.data import Floats, Population
from trialwatch.stats.population.predictive_check import PredictiveCheck, predictive_check
from trialwatch.stats.population.result import Fit, Progress
from trialwatch.stats.population.specification import Specification
from trialwatch.stats.population.weighted_residuals import conditional_weighted_residuals

_MISFIT, _FEWEST = 0.3, 6  # the share and the number of figures outside their bands; chance gives 1 in 20


@dataclass(frozen=True, slots=True)
class Fitted:
    data: Population
    fit: Fit
    residuals: Floats
    check: PredictiveCheck


def fit_and_check(specification: Specification, data: Population, tell: Callable[[str], None] | None = None) -> Fitted:
    """Raises `NotEstimable`."""
    say = tell or (lambda _: None)

    def note(progress: Progress) -> None:
        objective = "" if progress.objective is None else f", objective {progress.objective:,.2f}"
        say(f"{progress.stage}, iteration {progress.iteration}{objective}")

    fit = estimation.fit(specification, data, note)
    check = predictive_check(fit, data, say)
    outside, figures = check.outside
    if outside >= max(_MISFIT * figures, _FEWEST):
        misfit = (
            f"The model and its doses do not explain the samples: {outside} of {figures} figures of the predictive "
            "check are outside their bands. Do not rely on the estimates; check the doses, their times and the model."
        )
        fit = replace(fit, notes=(misfit, *fit.notes))
    return Fitted(data, fit, conditional_weighted_residuals(fit, data), check)
