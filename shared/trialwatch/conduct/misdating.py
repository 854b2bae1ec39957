"""Dates that lie so far ahead that they are likely to be mistyped."""

from collections.abc import Collection, Iterable, Iterator
from datetime import datetime, timedelta

from trialwatch.conduct.outputs import Notice
from trialwatch.conduct.query import Query
from trialwatch.protocol.events import Event, Outcome
from trialwatch.protocol.model import Protocol

AHEAD = timedelta(days=2)  # more than any time zone explains
FAR = timedelta(days=300)  # a wrong year, even on an event that is reported two months late
_FAR_FOR_SURVIVAL = timedelta(days=3653)  # the last deaths of a long follow-up can be years apart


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


def leap_notice(event: Event, now: datetime) -> Notice:
    summary = (
        f"Event {event.id} of {event.participant} moves trial time from {now:%Y-%m-%d} to "
        f"{event.occurred_at:%Y-%m-%d}, which ends every window until then. Check its year. Trial time never goes back."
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
