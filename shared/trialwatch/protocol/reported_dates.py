"""How much was really said of each of an event's times: a time, a whole date, or only part of one."""

from datetime import date, datetime, time, tzinfo
from typing import NamedTuple

from trialwatch.protocol.calendar import bare_date, day_of, end_of, whole_date, zone_named
from trialwatch.protocol.model import Protocol

LATER_DATES = ("aware_at", "received_at", "resolved_at")  # an adverse event's, besides its onset
NOT_GIVEN = "not given"  # in `date_as_reported`, for an onset that was left blank


class Stated(NamedTuple):
    """One of an event's times, with the text that its `date_as_reported` keeps for it."""

    occurred_at: datetime
    date_as_reported: str | None = None

    @property
    def partial(self) -> str | None:
        """The text, if it names no one day."""
        return None if whole_date(self.date_as_reported) else self.date_as_reported

    def day(self, protocol: Protocol) -> date | None:
        """The date, if it had no time of day. Only an onset is marked as such; the others are logged as midnight."""
        if self.date_as_reported:
            return bare_date(self)
        zone = self._midnight_in(protocol)
        return day_of(self.occurred_at, zone) if zone else None

    def latest(self, protocol: Protocol) -> datetime:
        """The last moment that a whole date could mean, in the zone where it was read."""
        day = self.day(protocol)
        return end_of(day, self._midnight_in(protocol) or protocol.zone) if day else self.occurred_at

    def _midnight_in(self, protocol: Protocol) -> tzinfo | None:
        zones = (protocol.zone, *(zone_named(protocol.zone_of(it)) for it in protocol.sources.values()))
        return next((zone for zone in zones if self.occurred_at.astimezone(zone).time() == time.min), None)


def texts_in(date_as_reported: str | None) -> dict[str, str]:
    """By the name of the time, from a text such as `2026-03; resolved_at 2026-04`."""
    texts: dict[str, str] = {}
    for part in filter(None, map(str.strip, (date_as_reported or "").split(";"))):
        name, _, text = part.partition(" ")
        texts.setdefault(*((name, text) if name in LATER_DATES else ("occurred_at", part)))
    return texts


def stated(name: str, moment: datetime, date_as_reported: str | None) -> Stated:
    return Stated(moment, texts_in(date_as_reported).get(name))
