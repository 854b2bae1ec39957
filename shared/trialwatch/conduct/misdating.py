"""Dates that have not come yet, and those that lie so far out that they are likely to be mistyped."""

from collections.abc import Collection, Iterable, Iterator
from datetime import datetime, timedelta, tzinfo

from trialwatch.conduct.outputs import Notice
from trialwatch.conduct.query import Query
from trialwatch.protocol.calendar import bare_date, date_of, day_of, start_of
from trialwatch.protocol.events import Enrolment, Event, Outcome
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.variables import Endpoint
from trialwatch.protocol.windows import Window

AHEAD = timedelta(days=2)  # more than any time zone explains
FAR = timedelta(days=300)  # a wrong year, even on an event that is reported two months late
_FAR_FOR_SURVIVAL = timedelta(days=3653)  # the last deaths of a long follow-up can be years apart
_CLOCKS_DIFFER = timedelta(minutes=5)
_ORDINARY_DELAY = timedelta(days=7)


def comes_at(outcome: Outcome, window: Window) -> datetime:
    """When its date has come. What is allowed for a sender's fast clock never ends a window early."""
    day, endpoint = bare_date(outcome), window.endpoint
    moment = start_of(day, window.zone) if day else outcome.occurred_at - _CLOCKS_DIFFER
    return max(moment, window.opens_at) if endpoint.window and window.elapsed(outcome) >= endpoint.opens else moment


def is_undated(fact: Event, enrolment: Enrolment | None, protocol: Protocol) -> bool:
    """Whether it is dated as an outcome with no date of its own is: at the very end of its window."""
    endpoint = protocol.measured.get(fact.endpoint) if isinstance(fact, Outcome) else None
    if not (endpoint and endpoint.window and enrolment) or fact.date_as_reported:
        return False
    return fact.occurred_at - enrolment.occurred_at == endpoint.window


def is_late(outcome: Outcome, elapsed: timedelta, protocol: Protocol) -> bool:
    """Whether to ask about its date, where no tolerance says how late a visit may be.

    A "no" some days late is ordinary, but a harm may then have begun after the window. To ask about harms alone gives
    the value away, so that is done only in an open-label trial.
    """
    endpoint = protocol.measured[outcome.endpoint]
    if endpoint.window is None or elapsed <= endpoint.window:
        return False
    if elapsed > _clearly_late_after(endpoint.window):
        return True
    happened = endpoint.yes_or_no and bool(outcome.value) and endpoint.better != "higher"
    return protocol.is_open_label and (happened or protocol.is_harm(outcome.endpoint, outcome.value))


def far_late_after(endpoint: Endpoint) -> timedelta | None:
    """Past the tolerance, and by more than visits ordinarily slip. A time to event is censored, so is never late."""
    if not (endpoint.window and endpoint.closes) or endpoint.type == "time_to_event":
        return None
    return max(endpoint.closes, _clearly_late_after(endpoint.window))


def _clearly_late_after(window: timedelta) -> timedelta:
    return window + min(max(window / 4, min(window, _ORDINARY_DELAY)), FAR)


def future_dates(facts: Iterable[Event]) -> Iterator[Query]:
    """For facts that are dated more than `AHEAD` after the real time."""
    for fact in facts:
        yield Query("future_date", f"Event {fact.id} is dated in the future; correct the date.", (fact.id,))


def is_leap(event: Event, now: datetime, enrolled_at: datetime | None, protocol: Protocol, *, waiting: bool) -> bool:
    """Whether, under `clock: occurred`, it moves trial time further than is natural. `waiting`: a window is open."""
    if event.occurred_at - now <= FAR:
        return False
    endpoint = protocol.measured.get(event.endpoint) if isinstance(event, Outcome) else None
    if endpoint and endpoint.closes and enrolled_at:
        now = max(now, enrolled_at + endpoint.closes)
    unhurried = endpoint is not None and endpoint.type == "time_to_event" and not waiting
    return event.occurred_at - now > (_FAR_FOR_SURVIVAL if unhurried else FAR)


def leap_notice(event: Event, now: datetime, zone: tzinfo) -> Notice:
    summary = (
        f"Event {event.id} of {event.participant} moves trial time from {day_of(now, zone)} to "
        f"{date_of(event, zone)}, which ends every window until then. Check its year. Trial time never goes back."
    )
    return Notice("future_date", "urgent", ("statistician",), summary)


def leap_queries(facts: Iterable[Event], leaps: Collection[str]) -> Iterator[Query]:
    for fact in facts:
        if fact.id in leaps:
            message = (
                f"Event {fact.id} is dated far later than all before it, and moved trial time on. "
                "Check the year, and send a correction even if it is right."
            )
            yield Query("future_date", message, (fact.id,))
