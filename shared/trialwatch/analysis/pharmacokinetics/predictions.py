"""Each participant's exposure as a population model predicts it, whether or not they gave samples."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from trialwatch.analysis.data import Subject
from trialwatch.analysis.pharmacokinetics.administrations import is_as_planned
from trialwatch.analysis.pharmacokinetics.dosing import HOUR, Group, doses_of
from trialwatch.analysis.pharmacokinetics.exposures import OTHER_AMOUNT
from trialwatch.analysis.pharmacokinetics.model_data import covariates_of, dose_of
from trialwatch.analysis.pharmacokinetics.notes import Notes
from trialwatch.analysis.pharmacokinetics.trial_model import TrialModel
from trialwatch.protocol.analyses.pharmacokinetics import PharmacokineticsSettings
from trialwatch.stats.population.data import Participant, Population
from trialwatch.stats.population.exposure import Predicted, own_parameters, predicted_exposure

Evidence = Literal["samples", "few_samples", "no_samples", "no_drug"]

_EVIDENCE: dict[Evidence, str] = {
    "samples": "from their own samples",
    "few_samples": "from few samples",
    "no_samples": "from dose and covariates alone, with no samples",
    "no_drug": "as zero, with no drug given",
}


@dataclass(frozen=True, slots=True)
class Prediction:
    subject: Subject
    group: Group  # what was received in this cycle
    evidence: Evidence
    exposure: dict[str, float]  # by measure


def predictions_of(
    model: TrialModel, basis: PharmacokineticsSettings, subjects: Sequence[Subject], notes: Notes
) -> list[Prediction]:
    """Over one span from the cycle's dose, as if no later dose came within it."""
    span, fit, cycle = model.settings.span(basis), model.fitted.fit, basis.cycle
    assert span is not None
    rows = {it.id: row for row, it in enumerate(model.fitted.data.participants)}
    found: list[tuple[Subject, Group, Evidence, Participant, dict[str, float]]] = []
    starts: list[float] = []
    for subject in subjects:
        who = subject.record.participant
        doses = doses_of(subject, basis.dosing, model.given.samples.get(who, []))[:cycle]
        amounts = [dose.amount for dose in doses if dose.amount is not None]
        covariates, row = covariates_of(model.settings, subject), rows.get(who)
        if len(amounts) < cycle:
            notes.add(f"No predicted exposure: no dose of a known amount in cycle {cycle}.", who)
            continue
        if not any(amounts):
            parameters: dict[str, float] | None = {name: it.value for name, it in fit.parameters.items()}
        else:
            parameters = None if covariates is None else own_parameters(fit, row, covariates)
        if parameters is None:
            notes.add("No predicted exposure: a covariate is missing, or at a level that the model has not met.", who)
            continue
        count = 0 if row is None else fit.used[row].sum()
        evidence: Evidence = "samples" if count >= basis.min_samples else "few_samples" if count else "no_samples"
        evidence = evidence if any(amounts) else "no_drug"
        if evidence != "samples":
            notes.add(f"Exposure is predicted {_EVIDENCE[evidence]}.", who)
        if any(amounts) and any(dose.assumed for dose in doses):
            notes.add("Exposure is predicted for a dose that no event records.", who)
        if not is_as_planned(doses[-1].amount, doses[-1].group, subject, basis.dosing):
            notes.add(OTHER_AMOUNT, who)
        given = (
            dose_of(
                (dose.at + it.after - doses[0].at) / HOUR,
                (it.amount or 0) * model.given.scale,
                it.over / HOUR,
                basis.dosing,
            )
            for dose in doses
            for it in dose.given(basis.dosing)
        )
        starts.append((doses[-1].at - doses[0].at) / HOUR)
        found.append((subject, doses[-1].group, evidence, Participant(who, tuple(given)), parameters))
    if not found:
        return []
    dosed, own = Population(tuple(it[3] for it in found)), {key: [it[4][key] for it in found] for key in fit.parameters}
    exposures = zip(
        *(it.tolist() for it in predicted_exposure(fit.specification.model, dosed, own, span / HOUR, starts)),
        strict=True,
    )
    return [
        Prediction(*it[:3], dict(zip(Predicted._fields, exposure, strict=True)))
        for it, exposure in zip(found, exposures, strict=True)
    ]


def counts_of(predictions: Sequence[Prediction]) -> dict[Evidence, int]:
    counts = Counter(it.evidence for it in predictions)
    return {evidence: counts[evidence] for evidence in _EVIDENCE}


def in_words(predictions: Sequence[Prediction]) -> str:
    parts = (f"{count:,} {_EVIDENCE[evidence]}" for evidence, count in counts_of(predictions).items() if count)
    return f"Exposure is predicted for {len(predictions):,}: {'; '.join(parts) or 'nobody has a known dose'}."
