"""A trial's doses and samples as a population model's data. The rows are those of the data set for NONMEM."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from trialwatch.analysis.data import Subject
from trialwatch.analysis.pharmacokinetics import placing, units
from trialwatch.analysis.pharmacokinetics.assays import Measurement, read_assay
from trialwatch.analysis.pharmacokinetics.dose_account import DoseAccount, dose_account
from trialwatch.analysis.pharmacokinetics.dosing import HOUR, Dose, doses_of, planned_hours
from trialwatch.analysis.pharmacokinetics.nonmem import Record, reason_to_omit, records_of
from trialwatch.analysis.pharmacokinetics.notes import Notes
from trialwatch.analysis.pharmacokinetics.placing import LATE, OFF_PLAN, Cycles
from trialwatch.analysis.population.wording import Units
from trialwatch.protocol.analyses.pharmacokinetics import Dosing, PharmacokineticsSettings, PopulationPkSettings
from trialwatch.reports.wording import shown
from trialwatch.stats.fitting import NotEstimable
from trialwatch.stats.population import data as model

# What can bias a fit is said above its results, and also with the participants' names among the notes.
_ASSUMED = "A dose that no event records is assumed, at enrolment or by the schedule."
_DOSE_UNTIMED = "A dose has a date but no time, and is taken to be at midnight, so the times since it may be a day out."
_SAMPLE_UNTIMED = "A sample has a date but no time, so its time since the dose may be a day out."
_NO_LIMIT = "A sample below the limit does not say what that is. The lowest limit or concentration reported stands in."
_NO_COVARIATE = "Left out of the fit: a covariate is missing, or is a number that is not above zero."
_NO_AMOUNT = "Left out of the fit: the amount of a dose is not known."
_NO_DRUG = "The drug is quantified with no dose before it, and that sample is left out."
_GRAVE = (
    _ASSUMED,
    _DOSE_UNTIMED,
    _SAMPLE_UNTIMED,
    OFF_PLAN,
    LATE,
    _NO_LIMIT,
    _NO_COVARIATE,
    _NO_AMOUNT,
    _NO_DRUG,
)


@dataclass(frozen=True, slots=True)
class ModelData:
    population: model.Population
    samples: Mapping[str, list[Measurement]]  # everyone's, as reported
    units: Units
    scale: float  # from the unit of a dose to that of concentration times volume
    left_out: int  # samples
    notes: Notes
    warnings: Sequence[str]
    doses: DoseAccount


def model_data(settings: PopulationPkSettings, basis: PharmacokineticsSettings, subjects: list[Subject]) -> ModelData:
    notes, dosing = Notes(), basis.dosing
    assay = read_assay(basis, subjects, notes)
    litres = units.litres(dosing.unit, assay.unit) if assay.unit else None
    levels = (level for own in assay.measurements.values() for it in own for level in (it.value, it.limit) if level)
    lowest, participants = min(levels, default=0.0), []
    for subject in subjects:
        who = subject.record.participant
        if not (rows := _rows(basis, subject, assay.measurements[who], notes)):
            continue
        if (covariates := covariates_of(settings, subject)) is None:
            notes.add(_NO_COVARIATE, who)
            continue
        if any(row["BLQ"] and not row["LLOQ"] for row in rows):
            notes.add(_NO_LIMIT, who)
        given = (_event(row, dosing, litres or 1, lowest) for row in rows)
        participants.append(model.Participant(who, tuple(given), covariates))
    doses = dose_account(subjects, dosing, assay.measurements)
    if not participants:
        causes = (note for note in _GRAVE if notes.count(note))
        raise NotEstimable(
            " ".join(
                ["No participant has a known dose, a sample after it and every covariate.", *causes, *doses.warnings]
            )
        )

    warnings = doses.warnings + [f"{note} Participants: {count:,}." for note in _GRAVE if (count := notes.count(note))]
    amount, _, size = dosing.unit.partition("/")
    volume = ("L" + f"/{size}" * bool(size)) if litres else f"{dosing.unit}/({assay.unit or 'concentration'})"
    if not litres:
        warnings.append(
            f"Doses in {amount} cannot be turned into concentrations in {assay.unit or 'an unnamed unit'}, so volumes "
            f"are in {volume}, not litres. So are any that `fixed` gives."
        )
    if size and (
        numbers := [it for it in settings.covariates if it not in settings.categories(subject.record.protocol)]
    ):
        warnings.append(
            f"Doses are in {dosing.unit}, so volumes and clearances are already per {size}, and the effect of "
            f"{' and '.join(numbers)} is on top of that. For absolute values, give `dosing.per`."
        )
    left_out = assay.unusable + sum(map(len, assay.measurements.values())) - sum(len(it.samples) for it in participants)
    population = model.Population(tuple(participants))
    return ModelData(
        population, assay.measurements, Units("h", volume, assay.unit), litres or 1, left_out, notes, warnings, doses
    )


def covariates_of(settings: PopulationPkSettings, subject: Subject) -> dict[str, float | str] | None:
    """None if the model cannot be told them all."""
    found: dict[str, float | str] = {}
    categories = settings.categories(subject.record.protocol)
    for effect in settings.effects:
        value = subject.enrolment.baseline.get(effect.covariate)
        if value is None or (effect.kind_among(categories) == "power" and (isinstance(value, str) or value <= 0)):
            return None
        found[effect.covariate] = shown(value) if isinstance(value, bool | str) else float(value)
    return found


def dose_of(hours: float, amount: float, duration: float, dosing: Dosing) -> model.Dose:
    return model.Dose(hours, amount, duration, dosing.route == "extravascular")


def _rows(basis: PharmacokineticsSettings, subject: Subject, samples: list[Measurement], notes: Notes) -> list[Record]:
    """From the first dose on; none if no sample follows it."""
    who, doses = subject.record.participant, doses_of(subject, basis.dosing, samples)
    if reason := reason_to_omit(doses, samples):
        notes.add(f"Left out of the fit: {reason}.", who)
        if reason == "not given the drug" and any(it.value for it in samples):
            notes.add(_NO_DRUG, who)
        return []
    cycles = placing.cycles_of(samples, doses, basis.dosing.every, who, notes)
    if basis.times == "nominal":
        cycles[1:] = (
            sorted(_as_planned(drawn, doses, cycle, basis.dosing, who, notes), key=lambda it: it.at)
            for cycle, drawn in enumerate(cycles[1:], 1)
        )
    rows = records_of(subject, basis.dosing, doses, cycles)
    first = next((place for place, row in enumerate(rows) if row["EVID"]), len(rows))
    if first:
        notes.add("Samples from before the first dose are left out.", who)
    if any(row["DV"] for row in rows[:first]):
        notes.add(_NO_DRUG, who)
    if all(row["EVID"] for row in rows[first:]):
        notes.add("Left out of the fit: no sample after a dose.", who)
        return []
    for doubt in _doubts(basis, doses, cycles, rows):
        notes.add(doubt, who)
    return rows[first:]


def _as_planned(
    samples: list[Measurement], doses: list[Dose], cycle: int, dosing: Dosing, who: str, notes: Notes
) -> Iterator[Measurement]:
    for sample in samples:
        if placing.leads_next_dose(sample, doses, cycle, dosing.every):
            at = doses[cycle].at + (planned_hours(sample, dosing.every) or 0) * HOUR
            yield replace(sample, at=max(at, doses[cycle - 1].at))
        elif hours := placing.planned_after(doses[cycle - 1], sample, dosing.every):
            yield replace(sample, at=doses[cycle - 1].at + hours * HOUR)
        else:
            notes.add(placing.UNPLANNED, who)


def _doubts(basis: PharmacokineticsSettings, doses: list[Dose], cycles: Cycles, rows: list[Record]) -> Iterator[str]:
    every = basis.dosing.every
    if any(row["ASSUMED"] for row in rows):
        yield _ASSUMED
    if basis.times == "nominal":
        return
    if any(it.timing == "date" for it in doses):
        yield _DOSE_UNTIMED
    if not all(it.timed for drawn in cycles for it in drawn):
        yield _SAMPLE_UNTIMED
    if placing.any_off_plan(cycles, doses, every):
        yield OFF_PLAN


def _event(row: Record, dosing: Dosing, scale: float, lowest: float) -> model.Dose | model.Sample:
    hours = row["TIME"] or 0.0
    if row["EVID"]:
        amount, rate = row["AMT"] or 0.0, row["RATE"]
        return dose_of(hours, amount * scale, round(amount / rate, 12) if rate else 0.0, dosing)
    return model.Sample(hours, (row["LLOQ"] or lowest) if row["DV"] is None else row["DV"], row["DV"] is None)
