"""One analyte's samples, as last corrected: from one specimen, in one unit, and one to a moment."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from statistics import fmean

from trialwatch.analysis.data import Subject
from trialwatch.analysis.pharmacokinetics import units
from trialwatch.analysis.pharmacokinetics.notes import Notes
from trialwatch.protocol.analyses.pharmacokinetics import AssaySettings
from trialwatch.protocol.calendar import bare_date
from trialwatch.protocol.events import Sample
from trialwatch.stats.fitting import NotEstimable


@dataclass(frozen=True, slots=True)
class Measurement:
    at: datetime
    value: float | None  # None is below the limit
    limit: float | None
    nominal_hours: float | None
    timed: bool = True  # if not, it has only a date, and is read as at midnight

    @property
    def is_predose(self) -> bool:
        return self.nominal_hours is not None and self.nominal_hours <= 0


@dataclass(frozen=True, slots=True)
class Assay:
    unit: str | None
    measurements: dict[str, list[Measurement]]  # by participant, in order of time
    unusable: int  # samples


def read_assay(settings: AssaySettings, subjects: Sequence[Subject], notes: Notes, *, signed: bool = False) -> Assay:
    """A sample that names no specimen or unit is taken to have the others'. Only if `signed` may one be negative."""
    every = [fact for subject in subjects for fact in subject.record.facts if isinstance(fact, Sample)]
    samples = [it for it in every if _same(it.analyte, settings.analyte)]
    if not samples:
        others = f" There are samples of {_listed(it.analyte for it in every)}." if every else ""
        raise NotEstimable(f"There are no samples of {settings.analyte}.{others}")
    samples = _of_one_specimen(settings, samples, notes)
    unit = settings.unit or _only_unit(samples)
    moments: defaultdict[tuple[str, datetime, bool, float], list[Measurement]] = defaultdict(list)
    for sample in samples:
        if found := _measurement(sample, unit, notes, signed):
            planned = 0 if found.timed else found.nominal_hours or 0  # all that tells one date's samples apart
            moments[sample.participant, found.at, not found.is_predose, planned].append(found)
    measurements: dict[str, list[Measurement]] = {subject.record.participant: [] for subject in subjects}
    for (participant, *_), repeats in sorted(moments.items()):
        measurements[participant].append(merged(repeats, participant, notes))
    return Assay(unit, measurements, len(samples) - sum(map(len, moments.values())))


def merged(repeats: Sequence[Measurement], participant: str, notes: Notes) -> Measurement:
    if len({it.value for it in repeats}) == 1:
        return repeats[0]
    notes.add("Samples at one time disagree; the mean of those quantified is used.", participant)
    return replace(repeats[0], value=fmean(it.value for it in repeats if it.value is not None))


def _of_one_specimen(settings: AssaySettings, samples: list[Sample], notes: Notes) -> list[Sample]:
    found = {it.specimen.casefold() for it in samples if it.specimen}
    if settings.specimen is None:
        if len(found) > 1:
            raise NotEstimable(f"The samples are of {_listed(found)}; choose one with `specimen`.")
        return samples
    chosen = [it for it in samples if it.specimen is None or _same(it.specimen, settings.specimen)]
    if not chosen:
        raise NotEstimable(f"No sample of {settings.analyte} is in {settings.specimen}, only in {_listed(found)}.")
    for sample in samples:
        if sample.specimen is None and len(found) > 1:
            notes.add(f"A sample names no specimen, and is taken to be {settings.specimen}.", sample.participant)
        elif sample.specimen and not _same(sample.specimen, settings.specimen):
            notes.add(f"Samples that are not {settings.specimen} are left out.", sample.participant)
    return chosen


def _only_unit(samples: list[Sample]) -> str | None:
    found = {units.spelling(it.unit): it.unit for it in samples if it.unit}
    if len(found) > 1:
        raise NotEstimable(f"The samples are in {_listed(found.values())}; choose one with `unit`.")
    return next(iter(found.values()), None)


def _measurement(sample: Sample, unit: str | None, notes: Notes, signed: bool) -> Measurement | None:
    who, value, limit = sample.participant, sample.value, sample.lower_limit
    if sample.date_as_reported and not bare_date(sample):
        notes.add("A sample with only part of a date is left out.", who)
        return None
    if sample.below_limit or (value is not None and limit is not None and value < limit):
        value = None
    if value is not None and value < 0 and not signed:
        notes.add("A negative concentration is left out.", who)
        return None
    if unit and sample.unit is None and value is not None:
        notes.add(f"A sample names no unit, and is taken to be in {unit}.", who)
    elif unit and sample.unit and units.spelling(sample.unit) != units.spelling(unit):
        if units.converted(1, sample.unit, unit) is None:
            notes.add(f"A sample in {sample.unit} cannot be converted to {unit}, and is left out.", who)
            return None
        notes.add(f"Samples in {sample.unit} are converted to {unit}.", who)
        value, limit = (None if it is None else units.converted(it, sample.unit, unit) for it in (value, limit))
    return Measurement(sample.occurred_at, value, limit, sample.nominal_hours, timed=not sample.date_as_reported)


def _same(one: str, other: str) -> bool:
    return one.casefold() == other.casefold()


def _listed(names: Iterable[str]) -> str:
    return ", ".join(sorted(set(names))[:10])
