"""When each participant was dosed, and with how much."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta, tzinfo
from typing import Literal

from trialwatch.analysis.data import Subject
from trialwatch.analysis.groups import group_names
from trialwatch.analysis.pharmacokinetics.assays import Measurement
from trialwatch.protocol.analyses.pharmacokinetics import Dosing
from trialwatch.protocol.calendar import DAY, Dated, bare_date, has_time
from trialwatch.protocol.events import Treatment, Withdrawal
from trialwatch.protocol.placebo import group_of

HOUR = timedelta(hours=1)
_MOST_DOSES = 10_000  # a sample with a mistyped year must not make doses without end

Group = str | int
Timing = Literal["time", "date", "midnight"]  # an unmarked midnight may be either of the others


@dataclass(frozen=True, slots=True)
class Dose:
    at: datetime
    group: Group
    assumed: bool = False  # no treatment event records it
    timing: Timing = "time"  # what its event says


def timing_of(fact: Dated, zone: tzinfo) -> Timing:
    return "time" if has_time(fact, zone) else "date" if bare_date(fact) else "midnight"


def recorded_doses(subject: Subject) -> list[Dose]:
    """One for each `treatment` event that gave something. With no such event at all, one at enrolment."""
    treatments = [fact for fact in subject.record.facts if isinstance(fact, Treatment)]
    if not treatments:
        return [Dose(subject.enrolment.occurred_at, subject.group, assumed=True)]
    zone = subject.record.protocol.zone
    given = {
        it.occurred_at: Dose(it.occurred_at, group, timing=timing_of(it, zone))
        for it in treatments
        if (group := group_of(it.arm, it.dose))
    }
    return [given[at] for at in sorted(given)]


def doses_of(subject: Subject, dosing: Dosing, samples: Sequence[Measurement]) -> list[Dose]:
    """Those recorded, then those that the schedule implies after them, as far as the last sample."""
    doses = recorded_doses(subject)
    if not (doses and samples and dosing.every) or dosing.all_recorded:
        return doses
    stop = _end_of_treatment(subject, doses[-1].at)
    last = max(it.at if it.timed else it.at + DAY for it in samples)
    while len(doses) < (dosing.max_doses or _MOST_DOSES):
        due = doses[-1].at + dosing.every
        at = _implied_time(due, dosing.every, samples)
        if (at is None and due > last) or (stop and (at or due) >= stop):
            break
        doses.append(replace(doses[-1], at=at or due, assumed=True))
    return doses


def amount_of(dose: Dose, subject: Subject, dosing: Dosing) -> float | None:
    amount = dict(zip(group_names(subject.record.protocol), dosing.amounts, strict=False)).get(dose.group)
    if amount is None or dosing.per is None:
        return amount
    size = subject.enrolment.baseline.get(dosing.per)
    return amount * size if isinstance(size, int | float) and size > 0 else None


def planned_hours(sample: Measurement, every: timedelta | None) -> float | None:
    """Since the latest dose, also where nominal hours run on from the first. A trough is at 0 or before."""
    if sample.nominal_hours is None or sample.nominal_hours <= 0 or every is None:
        return sample.nominal_hours
    return sample.nominal_hours % (every / HOUR)


def _end_of_treatment(subject: Subject, last_dose: datetime) -> datetime | None:
    ends = (
        fact.occurred_at
        for fact in subject.record.facts
        if isinstance(fact, Withdrawal)
        or (isinstance(fact, Treatment) and not (fact.arm or fact.dose) and fact.occurred_at > last_dose)
    )
    return min(ends, default=None)


def _implied_time(due: datetime, every: timedelta, samples: Sequence[Measurement]) -> datetime | None:
    """Where the samples' planned times put a dose. One given early would otherwise lend its peak to the last cycle."""
    implied = [
        (planned, sample)
        for sample in samples
        if sample.timed
        and (planned := planned_hours(sample, every)) is not None
        and abs((sample.at - due) / HOUR - planned) < every / HOUR / 2
        and planned > -every / HOUR / 2
    ]
    if not implied:
        return None
    planned, sample = min(implied, key=lambda it: (it[0] <= 0, abs(it[0])))  # the first after the dose knows best
    return sample.at - planned * HOUR
