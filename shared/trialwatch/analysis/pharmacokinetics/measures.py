"""One measure of exposure for each participant, from their samples alone or from a population model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from trialwatch.analysis.data import Data, Subject
from trialwatch.analysis.pharmacokinetics.exposures import exposures_of
from trialwatch.analysis.pharmacokinetics.notes import Notes
from trialwatch.analysis.pharmacokinetics.predictions import counts_of, in_words, predictions_of
from trialwatch.analysis.pharmacokinetics.trial_model import trial_model
from trialwatch.analysis.pharmacokinetics.wording import labels, predicted_labels
from trialwatch.analysis.results import Result
from trialwatch.protocol.analyses.pharmacokinetics import ExposureSettings
from trialwatch.reports.document import Text
from trialwatch.stats.fitting import NotEstimable


@dataclass(frozen=True, slots=True)
class Measures:
    label: str
    unit: str | None
    each: Sequence[tuple[Subject, float | None]]
    notes: Notes
    source: Result = field(default_factory=lambda: Result({}, []))  # what a reader must be told of a model
    warnings: Sequence[str] = ()

    def added_to(self, result: Result) -> Result:
        values: Mapping[str, object] = {**result.values, **self.source.values}
        return Result(values, [*self.source.blocks, *result.blocks], result.files).warned(self.warnings)


def measures_of(settings: ExposureSettings, data: Data) -> Measures:
    basis, subjects, measure = settings.basis(data.protocol), data.subjects(settings), settings.measure
    if (declared := settings.population_model(data.protocol)) is None:
        found = exposures_of(basis, subjects)
        each = [(it.subject, getattr(it.parameters, measure)) for it in found.each]
        return Measures(
            labels(basis, found.unit)[measure], found.unit, each, found.notes, warnings=found.doses.warnings
        )

    name = declared.title or settings.predicted_by
    try:
        model = trial_model(declared, data)
    except NotEstimable as error:
        raise NotEstimable(
            f"No exposure is predicted, as the population model ({name}) has no estimate. {error}"
        ) from None
    notes, unit, span = Notes(), model.given.units.concentration, declared.span(basis)
    assert span is not None
    predicted = predictions_of(model, basis, subjects, notes)
    said = f"{in_words(predicted)} The predictions are those of the population model ({name}), and are taken as exact."
    return Measures(
        f"predicted {predicted_labels(span, unit)[measure]}",
        unit,
        [(it.subject, it.exposure[measure]) for it in predicted],
        notes,
        Result({"predicted_by": settings.predicted_by, "predicted": counts_of(predicted)}, [Text(said)]),
        [f"In the population model: {it}" for it in (*model.given.warnings, *model.fitted.fit.notes)],
    )
