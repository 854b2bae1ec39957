"""When each participant was dosed, and with how much."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from itertools import islice, pairwise, zip_longest

from trialwatch.analysis.data import Subject
from trialwatch.analysis.pharmacokinetics.administrations import (
    Administration,
    administrations,
    at_enrolment,
    end_of_course,
)
from trialwatch.analysis.pharmacokinetics.administrations import Group as Group
from trialwatch.analysis.pharmacokinetics.administrations import Timing as Timing
from trialwatch.analysis.pharmacokinetics.assays import Measurement
from trialwatch.analysis.pharmacokinetics.dose_doubts import Doubt
from trialwatch.analysis.pharmacokinetics.parts import Part
from trialwatch.protocol.analyses.pharmacokinetics import Dosing
from trialwatch.protocol.calendar import DAY
from trialwatch.protocol.events import Withdrawal

HOUR = timedelta(hours=1)
_MOST_DOSES = 10_000  # a mistyped year must not make doses without end
_NEVER = datetime.max.replace(tzinfo=UTC)


@dataclass(frozen=True, slots=True)
class Dose:
    at: datetime
    group: Group
    assumed: bool = False  # no event records it
    timing: Timing = "time"  # what its event says
    amount: float | None = None  # in `dosing.unit`; None if it is not known
    parts: tuple[Part, ...] = ()  # none if it is given whole, over the planned time

    def given(self, dosing: Dosing) -> tuple[Part, ...]:
        return self.parts or (Part(timedelta(), self.amount, dosing.over or timedelta()),)


def recorded_doses(subject: Subject) -> list[Dose]:
    """One for each event that gave something. With no `dosing` or `treatment` event at all, one at enrolment."""
    return doses_of(subject, Dosing(), ())


def doses_of(
    subject: Subject, dosing: Dosing, samples: Sequence[Measurement], tally: Counter[Doubt] | None = None
) -> list[Dose]:
    """Those recorded, and those that a course or the schedule implies. `tally` counts what was in doubt."""
    tally = Counter() if tally is None else tally
    recorded = administrations(subject, dosing, tally)
    records, schedule = recorded or [at_enrolment(subject, dosing)], _Schedule(subject, dosing, samples)
    given = [None if it.stops or it.missed else (it.group, it.amount) for it in records]
    only_changes = not any(one and one == other for one, other in pairwise(given))
    doses: list[Dose] = []
    latest, course, course_end = None, None, None
    for place, (record, following) in enumerate(zip_longest(records, records[1:])):
        is_last = all(it.stops for it in records[place + 1 :])
        if record.stops:
            tally[Doubt.STOPPED] += bool(latest and is_last and schedule.goes_past(record.at))
            latest = course = course_end = None
            continue
        if end := end_of_course(record, dosing, subject.record.protocol.zone):
            course, course_end = record, end
            tally[Doubt.NO_INTERVAL] += not (dosing.every or record.missed)
        if record.missed:
            tally[Doubt.MISSED] += 1
        elif end and not record.timed and following and schedule.falls_on(record.at, following):
            tally[Doubt.MERGED] += 1
        else:
            latest = record
            doses.append(Dose(record.at, record.group, not recorded, record.timing, record.amount, record.parts))
        if not dosing.every:
            continue
        room = max((dosing.max_doses or _MOST_DOSES) - len(doses), 0)
        if course and course_end and record.at < course_end:
            implied = [
                *islice(schedule.after(record, course, following, course_end), _MOST_DOSES * (not course.missed))
            ]
            tally[Doubt.COURSE] += len(implied)
        elif latest and (is_last or only_changes) and not dosing.all_recorded:
            implied = [*islice(schedule.after(record, latest, following), room)]
            tally[Doubt.BETWEEN_CHANGES] += 0 if is_last else len(implied)
        else:
            implied = []
            if not is_last and following.at - record.at > 1.75 * dosing.every:
                tally[Doubt.NOT_GIVEN if dosing.all_recorded else Doubt.GAP] += 1
        doses += implied
    return doses


class _Schedule:
    def __init__(self, subject: Subject, dosing: Dosing, samples: Sequence[Measurement]) -> None:
        self._dosing, self._samples = dosing, samples
        self._zone: tzinfo = subject.record.protocol.zone
        self._last_sample = max((it.at if it.timed else it.at + DAY for it in samples), default=None)
        self._left = min((it.occurred_at for it in subject.record.standing.of(Withdrawal)), default=_NEVER)

    def goes_past(self, at: datetime) -> bool:
        """Whether doses would otherwise be assumed after this."""
        is_assumed = self._dosing.every and not self._dosing.all_recorded
        return bool(is_assumed and self._last_sample and at < min(self._last_sample, self._left))

    def falls_on(self, due: datetime, record: Administration) -> bool:
        """Whether the record is of the dose that is due, or of an earlier one."""
        every = self._dosing.every or DAY
        if record.stops:
            return due >= record.at
        return due >= record.at - every / 2 or (every >= DAY and due.astimezone(self._zone).date() >= record.day)

    def after(
        self,
        record: Administration,
        like: Administration,
        following: Administration | None,
        end: datetime | None = None,
    ) -> Iterator[Dose]:
        """Up to the next record, and to the `end` of a course or else the last sample."""
        at, every, last = record.at, self._dosing.every, self._last_sample
        assert every is not None
        while True:
            # A daily dose keeps its time of day when the clocks change.
            due = at + every if every % DAY else (at.astimezone(self._zone) + every).astimezone(UTC)
            implied = _implied_time(due, every, self._samples)
            at = implied or due
            if at >= (end or self._left) or (following and self.falls_on(at, following)):
                return
            if not (end or implied or (last and due <= last)):
                return
            yield Dose(at, like.group, True, record.timing, like.amount)


def planned_hours(sample: Measurement, every: timedelta | None) -> float | None:
    """Since the latest dose, also where nominal hours run on from the first. A trough is at 0 or before."""
    if sample.nominal_hours is None or sample.nominal_hours <= 0 or every is None:
        return sample.nominal_hours
    return sample.nominal_hours % (every / HOUR)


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
