"""Whether a site reported a serious event in time. Nothing is called late that its dates allow to be on time."""

from datetime import datetime, timedelta
from typing import NamedTuple

from trialwatch.protocol.events import AdverseEvent
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.reported_dates import Stated, stated
from trialwatch.protocol.text import several

_MOST_IN_HOURS = timedelta(hours=72)


class Lateness(NamedTuple):
    remark: str
    is_queried: bool = True


def lateness(event: AdverseEvent, received: datetime, logged: datetime, protocol: Protocol) -> Lateness | None:
    allowed, exact = protocol.clocks.serious_event, protocol.lacks("reporting_deadlines")
    texts = None if exact else event.date_as_reported
    onset = stated("occurred_at", event.occurred_at, texts)
    onset_by = onset.latest(protocol) if texts else onset.occurred_at
    since_onset = _after("onset", onset, onset_by, received)
    if event.aware_at is None:
        remark = f"It may have been reported late: {since_onset}, with no time of awareness given."
        return Lateness(remark) if received - onset_by > allowed else None

    aware = stated("aware_at", event.aware_at, texts)
    aware_by = event.aware_at if exact else aware.latest(protocol)
    if received - aware_by > allowed:
        verdict = "may have been" if aware.partial else "was"
        return Lateness(
            f"It {verdict} reported late: {_after('the site knew', aware, aware_by, received)}, and {since_onset}."
        )
    most = received - event.aware_at
    if not exact and received != logged:
        most = max(most, min(Stated(received).latest(protocol), logged) - event.aware_at)
    if most > allowed:
        span = f"{_hours(received - aware_by)} to {_hours(most)} hours after the site knew"
        return Lateness(f"With no time of day, it cannot be told whether it came in time: {span}.", is_queried=False)
    return None


def _after(what: str, start: Stated, start_by: datetime, received: datetime) -> str:
    if start.partial:
        return f"an unknown time after {what}"
    return f"{'at least ' if start_by > start.occurred_at else ''}{_length(received - start_by)} after {what}"


def _length(span: timedelta) -> str:
    if span <= _MOST_IN_HOURS:
        return f"{_hours(span)} hours"
    hours = span.seconds // 3600
    return f"{span.days:,} days" + (f" and {several(hours, 'hour')}" if hours else "")


def _hours(span: timedelta) -> str:
    return f"{max(span / timedelta(hours=1), 0):,.1f}"
