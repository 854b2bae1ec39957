"""The samples that follow one dose, by the hour."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta

from trialwatch.analysis.pharmacokinetics.assays import Measurement, merged
from trialwatch.analysis.pharmacokinetics.dosing import HOUR, Dose, planned_hours
from trialwatch.analysis.pharmacokinetics.notes import Notes
from trialwatch.protocol.analyses.pharmacokinetics import PharmacokineticsSettings

OFF_PLAN = "A sample is far from its planned time; check the times of the sample and the dose."
_NEAR = 0.1  # of the dosing interval: how close to a dose a sample must be to stand for its trough


@dataclass(frozen=True, slots=True)
class Profile:
    before: Measurement | None
    after: dict[float, Measurement]  # by hours since the dose, in order, with the trough last
    trough: Measurement | None


def cycle_of(sample: Measurement, doses: Sequence[Dose], every: timedelta | None) -> int:
    """How many doses came before it. One drawn at the very time of a dose came first."""
    count = sum(dose.at < sample.at for dose in doses)
    # A dose that has only a date is at midnight, and so seems to come before its own pre-dose sample.
    if count and _is_predose(sample, every):
        since = sample.at - doses[count - 1].at
        gap = doses[count].at - doses[count - 1].at if count < len(doses) else every or timedelta.max
        return count - (since < min(timedelta(days=1), gap / 2))
    return count


def profile_of(
    settings: PharmacokineticsSettings, samples: Sequence[Measurement], doses: Sequence[Dose], who: str, notes: Notes
) -> Profile:
    cycle, every = settings.cycle, settings.dosing.every
    cycles = defaultdict(list)
    for sample in samples:
        cycles[cycle_of(sample, doses, every)].append(sample)
    before = _trough(cycles[cycle - 1], doses, cycle - 1, every) if cycle > 1 else next(reversed(cycles[0]), None)
    trough, dose = _trough(cycles[cycle], doses, cycle, every), doses[cycle - 1]
    by_hour = defaultdict(list)
    for sample in cycles[cycle]:
        actual = (sample.at - dose.at) / HOUR
        planned = nominal_time(sample, actual, every)
        if is_far(actual, planned):
            notes.add(OFF_PLAN, who)
        hours = actual if settings.times == "actual" else planned
        if hours is None:
            notes.add("A sample with no planned time after the dose is left out.", who)
        else:
            by_hour[hours].append(sample)
    return Profile(before, {hours: merged(by_hour[hours], who, notes) for hours in sorted(by_hour)}, trough)


def nominal_time(sample: Measurement, actual: float, every: timedelta | None) -> float | None:
    """The planned hours after the dose that came `actual` hours before it."""
    if (planned := planned_hours(sample, every)) is None:
        return None
    if every is None:
        return planned if planned > 0 else None
    # Sampling may go on for several intervals after a last dose.
    interval = every / HOUR
    hours = planned + interval * max(round((actual - planned) / interval), planned <= 0)
    return hours if hours > 0 else None


def is_far(actual: float, planned: float | None) -> bool:
    return planned is not None and abs(actual - planned) > max(1, planned / 4)


def _is_predose(sample: Measurement, every: timedelta | None) -> bool:
    return (planned := planned_hours(sample, every)) is not None and planned <= 0


def _trough(
    samples: Sequence[Measurement], doses: Sequence[Dose], cycle: int, every: timedelta | None
) -> Measurement | None:
    """The pre-dose sample of the next dose or, if there is none to come, the one at the end of the interval."""
    start = doses[cycle - 1].at
    if cycle < len(doses):
        end = doses[cycle].at
        if labelled := [it for it in samples if _is_predose(it, every)]:
            return labelled[-1]
    elif every:
        end = start + every
    else:
        return None
    near = [it for it in samples if abs(it.at - end) <= _NEAR * (end - start)]
    return min(near, key=lambda it: abs(it.at - end), default=None)
