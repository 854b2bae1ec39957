"""Which dose each sample follows. A recorded time outranks a planned one, which only stands in where there is none."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta

from trialwatch.analysis.pharmacokinetics.assays import Measurement
from trialwatch.analysis.pharmacokinetics.dosing import HOUR, Dose, planned_hours
from trialwatch.analysis.pharmacokinetics.notes import Notes
from trialwatch.protocol.calendar import DAY

OFF_PLAN = "A sample is far from its planned time; check the times of the sample and the dose."
LATE = "A sample planned for before a dose was drawn after it, and does not count as pre-dose."
_AT_MIDNIGHT = "A sample has no time of day, and is taken to be at midnight."
UNPLANNED = "A sample with no planned time after the dose is left out."
_AS_PLANNED = "A sample has no time of day, and is taken to be at its planned time."
_AHEAD = "A pre-dose sample is put ahead of its dose, whose time of day is not recorded."
_LEEWAY = 0.25  # of a planned time

Cycles = list[list[Measurement]]  # the samples before the first dose, then those after each, in order of time


def cycles_of(
    samples: Sequence[Measurement], doses: Sequence[Dose], every: timedelta | None, who: str, notes: Notes
) -> Cycles:
    """One drawn at the very time of a dose came first."""
    cycles: Cycles = [[] for _ in range(len(doses) + 1)]
    for sample in sorted((_with_time(it, doses, every, who, notes) for it in samples), key=lambda it: it.at):
        cycle = sum(dose.at < sample.at for dose in doses)
        if not _was_due_before(sample, doses, cycle, every):
            cycles[cycle].append(sample)
        elif doses[cycle - 1].timing == "time" and not doses[cycle - 1].assumed:
            notes.add(LATE, who)
            cycles[cycle].append(replace(sample, nominal_hours=None))
        else:
            notes.add(_AHEAD, who)
            cycles[cycle - 1].append(sample)
    return cycles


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


def planned_after(dose: Dose, sample: Measurement, every: timedelta | None) -> float | None:
    """The sample's planned hours after this dose. One with only a date was given within 12 hours of noon."""
    at = dose.at + DAY / 2 if dose.timing == "date" and sample.timed and not dose.assumed else dose.at
    return nominal_time(sample, (sample.at - at) / HOUR, every)


def is_off_plan(sample: Measurement, doses: Sequence[Dose], cycle: int, every: timedelta | None) -> bool:
    if not cycle:
        return (sample.nominal_hours or 0) > 0
    if waited_for_next_dose(sample, doses, cycle, every):
        return False
    actual = (sample.at - doses[cycle - 1].at) / HOUR
    planned = planned_after(doses[cycle - 1], sample, every)
    return planned is not None and abs(actual - planned) > max(1, planned * _LEEWAY)


def is_next_delayed(doses: Sequence[Dose], cycle: int, every: timedelta | None) -> bool:
    return bool(every and cycle < len(doses) and doses[cycle].at - doses[cycle - 1].at > every * (1 + _LEEWAY))


def waited_for_next_dose(sample: Measurement, doses: Sequence[Dose], cycle: int, every: timedelta | None) -> bool:
    """Whether it is a pre-dose sample that was put off with its dose."""
    if not (is_next_delayed(doses, cycle, every) and leads_next_dose(sample, doses, cycle, every)):
        return False
    ahead = (doses[cycle].at - sample.at) / HOUR + min(sample.nominal_hours or 0, 0)
    return abs(ahead) <= max(1, _interval(doses, cycle, every) / HOUR / 10)


def any_off_plan(cycles: Cycles, doses: Sequence[Dose], every: timedelta | None) -> bool:
    return any(is_off_plan(it, doses, cycle, every) for cycle, drawn in enumerate(cycles) for it in drawn)


def is_trough(sample: Measurement, every: timedelta | None) -> bool:
    """By its planned time alone."""
    return (planned := planned_hours(sample, every)) is not None and planned <= 0


def leads_next_dose(sample: Measurement, doses: Sequence[Dose], cycle: int, every: timedelta | None) -> bool:
    """Whether it is the next dose's pre-dose sample. A 24-hour sample is not, if dosing resumes days later."""
    if cycle == len(doses) or not is_trough(sample, every):
        return False
    return doses[cycle].at - sample.at <= _interval(doses, cycle, every) / 2


def _interval(doses: Sequence[Dose], cycle: int, every: timedelta | None) -> timedelta:
    gap = doses[cycle].at - doses[cycle - 1].at if cycle < len(doses) else timedelta.max
    return min(gap, every or gap)


def _was_due_before(sample: Measurement, doses: Sequence[Dose], cycle: int, every: timedelta | None) -> bool:
    """Whether it was planned for just before the dose that it seems to follow."""
    if not (cycle and sample.timed and is_trough(sample, every)) or (cycle == 1 and not sample.is_predose):
        return False
    dose, interval = doses[cycle - 1], _interval(doses, cycle, every)
    all_day = dose.timing == "date" and not dose.assumed and (every or DAY) >= DAY
    return sample.at - dose.at < (DAY if all_day else min(DAY, interval / 2))


def _with_time(
    sample: Measurement, doses: Sequence[Dose], every: timedelta | None, who: str, notes: Notes
) -> Measurement:
    if sample.timed:
        return sample
    at = _planned_on_its_date(sample, doses, every)
    notes.add(_AS_PLANNED if at else _AT_MIDNIGHT, who)
    return replace(sample, at=at or sample.at)


def _planned_on_its_date(sample: Measurement, doses: Sequence[Dose], every: timedelta | None) -> datetime | None:
    if (nominal := sample.nominal_hours) is None or (planned := planned_hours(sample, every)) is None:
        return None

    def after(some: Sequence[Dose], hours: float) -> list[datetime]:
        return [it.at + hours * HOUR for it in some if 0 <= (it.at - sample.at) / HOUR + hours < DAY / HOUR]

    # Nominal hours may run on from an earlier dose, but the latest dose knows the time of day best.
    run_on = after(doses, nominal)
    if nominal <= 0 and not run_on:  # of a dose that has only a date, or that was not given
        run_on = after(doses, 0) or (after(doses, nominal + every / HOUR) if every else [])
    latest = after(doses[1:] if planned < nominal else doses, planned)
    return min(latest or run_on, key=lambda at: abs(at - (run_on or latest)[0]), default=None)
