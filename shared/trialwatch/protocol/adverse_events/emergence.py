"""Whether an adverse event followed the first treatment, and when, where either date may be only partly known.

What could be treatment-emergent is counted as such, and then begins at the earliest and ends at the latest that it can.
"""

from datetime import UTC, datetime, time, timedelta, tzinfo
from typing import NamedTuple

from trialwatch.protocol.calendar import DAY, Dated, Moment, day_of, is_before, start_of, whole_date
from trialwatch.protocol.events import AdverseEvent
from trialwatch.protocol.partial_dates import Span, span_of
from trialwatch.protocol.reported_dates import NOT_GIVEN, texts_in

_NO_TIME = timedelta(0)


class EventCourse(NamedTuple):
    onset: timedelta  # from the first treatment
    duration: timedelta | None  # None until it has resolved


def is_emergent(event: AdverseEvent, first_dose: Dated | None, zone: tzinfo) -> bool:
    return first_dose is not None and course_of(event, first_dose, zone) is not None


def lacks_onset(event: AdverseEvent) -> bool:
    return bool(event.date_as_reported) and texts_in(event.date_as_reported).get("occurred_at") == NOT_GIVEN


def span_in(fact: Dated, zone: tzinfo) -> tuple[Dated, Dated]:
    """The earliest and the latest that its date can mean. Both are the fact itself, unless the date is partial."""
    if fact.date_as_reported is None or whole_date(fact.date_as_reported):
        return fact, fact
    span = _span(texts_in(fact.date_as_reported).get("occurred_at"), zone)
    return (Moment(span.earliest.astimezone(UTC)), Moment(span.latest.astimezone(UTC))) if span else (fact, fact)


def course_of(event: AdverseEvent, treated: Dated, zone: tzinfo) -> EventCourse | None:
    """None if the event surely began before treatment."""
    onset_text, end_text = map(texts_in(event.date_as_reported).get, ("occurred_at", "resolved_at"))
    began, ended, start = (_span(text, zone) for text in (onset_text, end_text, treated.date_as_reported))
    end = event.resolved_at
    if ended:
        end = start_of(day_of(ended.latest, zone), zone)
    first_dose = start.earliest if start else treated.occurred_at
    unknown = onset_text is not None and not began and not whole_date(onset_text)
    if began or unknown or start:
        limits = [end] if unknown else [began.latest if began else event.occurred_at, end]
        if any(it and day_of(it, zone) < day_of(first_dose, zone) for it in limits):
            return None
    elif is_before(event, treated, zone) and not _may_be_that_day(event, treated):
        return None
    onset = max(began.earliest if began else event.occurred_at, first_dose)
    since = onset if began or unknown else event.occurred_at
    return EventCourse(max(onset - treated.occurred_at, _NO_TIME), max(end - since, _NO_TIME) if end else None)


def _may_be_that_day(event: AdverseEvent, treated: Dated) -> bool:
    """A system that must send a time sends a date as midnight in UTC, whatever the trial's zone."""
    at = event.occurred_at.astimezone(UTC)
    return event.date_as_reported is None and at.time() == time.min and at > treated.occurred_at - DAY


def _span(text: str | None, zone: tzinfo) -> Span | None:
    span = span_of(text) if text else None
    return span and Span(*(_zoned(end, zone) for end in span))


def _zoned(moment: datetime, zone: tzinfo) -> datetime:
    return moment.replace(tzinfo=zone)
