"""Dates in a trial's time zone. A value with no time of day is a date, and stands for the whole of that day."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import lru_cache
from typing import Protocol
from zoneinfo import ZoneInfo

from trialwatch.protocol.problems import quoted

DAY = timedelta(days=1)
INSTANT = timedelta(microseconds=1)

_ISO_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")


class Dated(Protocol):
    """Any event."""

    @property
    def occurred_at(self) -> datetime: ...

    @property
    def date_as_reported(self) -> str | None: ...


@dataclass(frozen=True, slots=True)
class Moment:
    """A time that belongs to no event, to be set against one that does."""

    occurred_at: datetime
    date_as_reported: None = None


def zone_named(name: str) -> tzinfo:
    try:
        return UTC if name == "UTC" else ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"{quoted(name)} is not a time zone; use a name such as Europe/London") from None


def whole_date(text: object) -> date | None:
    """The date, if this is one written as 2026-03-30 and nothing more."""
    return _date_in(text) if isinstance(text, str) else None


@lru_cache(4096)  # every review of a participant reads their dates again
def _date_in(text: str) -> date | None:
    if _ISO_DATE.fullmatch(text):
        with suppress(ValueError):
            return date.fromisoformat(text)
    return None


def start_of(day: date, zone: tzinfo) -> datetime:
    return datetime.combine(day, time.min, zone).astimezone(UTC)


def end_of(day: date, zone: tzinfo) -> datetime:
    return start_of(day + DAY, zone) - INSTANT


def day_of(moment: datetime, zone: tzinfo) -> date:
    return moment.astimezone(zone).date()


def bare_date(fact: Dated) -> date | None:
    """The date that was reported with no time of day. One that no zone reconciles with `occurred_at` is ignored."""
    day = whole_date(fact.date_as_reported) if fact.date_as_reported else None
    return day if day and abs(day - fact.occurred_at.date()) <= DAY else None


def date_of(fact: Dated, zone: tzinfo) -> date:
    return bare_date(fact) or day_of(fact.occurred_at, zone)


def days_between(earlier: Dated, later: Dated, zone: tzinfo) -> int:
    return (date_of(later, zone) - date_of(earlier, zone)).days


def has_time(fact: Dated, zone: tzinfo) -> bool:
    """Whether it surely has a time of day. Release 0.3.0 logged a bare date as midnight, with nothing to mark it."""
    return bare_date(fact) is None and fact.occurred_at.astimezone(zone).time() != time.min


def is_before(fact: Dated, other: Dated, zone: tzinfo) -> bool:
    """Whether it surely came first. A date is neither before nor after a time on that day."""
    if has_time(fact, zone) and has_time(other, zone):
        return fact.occurred_at < other.occurred_at
    return days_between(fact, other, zone) > 0
