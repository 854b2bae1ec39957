"""A participant's time at risk of adverse events, and the events that followed their first treatment."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from trialwatch.analysis.dose.counting import first_treated
from trialwatch.conduct.cases.deaths import date_of_death
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.protocol.adverse_events.emergence import EventCourse, course_of, is_emergent
from trialwatch.protocol.adverse_events.seriousness import is_fatal, is_serious
from trialwatch.protocol.analyses.dose import AdverseEvents
from trialwatch.protocol.calendar import date_of, day_of
from trialwatch.protocol.events import AdverseEvent, Withdrawal
from trialwatch.protocol.fields import Days

_NO_TIME = timedelta(0)


@dataclass(frozen=True, slots=True)
class Harm:
    term: str
    grade: int | None
    serious: bool
    related: bool
    onset: timedelta  # from the first treatment
    duration: timedelta | None  # None until it has resolved
    while_exposed: bool


@dataclass(frozen=True, slots=True)
class TimeExposed:
    time: timedelta
    harms: Sequence[Harm]
    earlier: int  # events that began before treatment
    # Where this differs from the safety tables, which go by `dosing` events or else by enrolment:
    emergent_elsewhere: int  # how many of the earlier events they count
    treated: bool  # if not, they leave this participant out


def _died_at(record: ParticipantRecord) -> datetime | None:
    """With no date of death, it is the last onset of any of their events, when they were still alive."""
    is_dead = any(map(is_fatal, record.adverse_events))
    return date_of_death(record) or (max(it.occurred_at for it in record.adverse_events) if is_dead else None)


def exposure_of(record: ParticipantRecord, settings: AdverseEvents) -> TimeExposed:
    assert record.enrolment is not None  # nobody else is in an analysis set
    treated = next(iter(record.dosings), None) or first_treated(record) or record.enrolment
    zone, cap, start = record.protocol.zone, settings.exposure_at_most, treated.occurred_at
    enrolled_at = record.enrolment.occurred_at.astimezone(zone)  # so that the days added to it are calendar days
    ends = [record.now, *(fact.occurred_at for fact in record.facts if isinstance(fact, Withdrawal))]
    ends += [enrolled_at + it.time for it in map(record.follow_up, settings.exposure_ends_with) if it and it.event]
    ends += filter(None, [_died_at(record)])
    time = min(max(min(ends) - start, _NO_TIME), cap or timedelta.max)
    last_day = day_of(start + time, zone)
    if isinstance(cap, Days):
        last_day = min(max(day_of(min(ends), zone), date_of(treated, zone)), date_of(treated, zone) + cap)

    def harm(event: AdverseEvent, course: EventCourse) -> Harm:
        return Harm(
            term=" ".join(event.term.split()),
            grade=event.grade,
            serious=is_serious(event),
            related=record.is_related(event),
            onset=course.onset,
            duration=course.duration,
            while_exposed=day_of(start + course.onset, zone) <= last_day,
        )

    harms = [harm(it, course) for it in record.adverse_events if (course := course_of(it, treated, zone))]
    earlier = [it for it in record.adverse_events if not is_emergent(it, treated, zone)]
    return TimeExposed(time, harms, len(earlier), sum(map(record.is_emergent, earlier)), record.treated)
