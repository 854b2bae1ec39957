"""A population model of the trial's own doses and samples. It is fitted once, however many analyses read it."""

from dataclasses import dataclass
from functools import partial

from trialwatch.analysis.apart import perform
from trialwatch.analysis.data import Data
from trialwatch.analysis.pharmacokinetics.model_data import ModelData, model_data
from trialwatch.analysis.population.fitting import Fitted, fit_and_check
from trialwatch.analysis.population.specifying import specification_of
from trialwatch.protocol.analyses.pharmacokinetics import PopulationPkSettings
from trialwatch.stats.fitting import NotEstimable


@dataclass(frozen=True, slots=True)
class TrialModel:
    settings: PopulationPkSettings
    given: ModelData
    fitted: Fitted


def trial_model(settings: PopulationPkSettings, data: Data) -> TrialModel:
    """Raises `NotEstimable`, with the same reason for every reader."""
    if (key := settings.model_dump_json()) not in data.fits:
        try:
            data.fits[key] = _fit(settings, data)
        except NotEstimable as error:
            data.fits[key] = str(error)
    if isinstance(found := data.fits[key], TrialModel):
        return found
    raise NotEstimable(found)


def _fit(settings: PopulationPkSettings, data: Data) -> TrialModel:
    given = model_data(settings, settings.basis(data.protocol), data.subjects(settings))
    specification = specification_of(settings, given.population, settings.categories(data.protocol), given.scale)
    try:
        return TrialModel(settings, given, perform(partial(fit_and_check, specification, given.population)))
    except NotEstimable as error:  # the cause may be in the data
        raise NotEstimable(" ".join([str(error), *given.warnings])) from None
