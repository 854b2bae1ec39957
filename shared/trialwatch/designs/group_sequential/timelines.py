"""A participant's follow-up with its dates, so that it can be cut off at whatever date a look turns out to have.

Moments and spans are whole microseconds. An endpoint that counts calendar days has a scale on which a moment is the
start of its date, so that everything on one date is tied.
"""

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from typing import NamedTuple

from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.roster import Tally
from trialwatch.designs.group_sequential.cells import EVENTS, NO, TREATMENT_UNKNOWN, UNKNOWN, Tallier, tally_of
from trialwatch.protocol.calendar import DAY, INSTANT, date_of, day_of, end_of, start_of
from trialwatch.protocol.events import Withdrawal

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_DAY, _SECOND = DAY // INSTANT, timedelta(seconds=1) // INSTANT


class Timeline(NamedTuple):
    order: int  # the participant's place in order of arrival, by which a correction finds them
    group: str
    start: int
    time: int  # to the event, or else to the last contact
    event: bool
    longest: int | None  # the most follow-up that they could give
    awaited: bool  # more of it may yet be reported
    cells: list[str]  # in a look with no cut-off
    dates: dict[str, int]  # by analysis, on its endpoint's scale: when a time began, or when a value came to count

    @classmethod
    def read(cls, text: str) -> "Timeline":
        return cls(*json.loads(text))

    def __str__(self) -> str:
        return json.dumps(self, separators=(",", ":"))

    @property
    def end(self) -> int:
        return self.start + self.time

    def owed_by(self, moment: int) -> int:
        """How long they should have been followed by then."""
        elapsed = max(moment - self.start, 0)
        return elapsed if self.longest is None else min(elapsed, self.longest)

    def lacks_by(self, moment: int) -> int:
        return max(self.owed_by(moment) - self.time, 0)


def timelines_in(tally: Tally) -> list[Timeline]:
    return [Timeline(*fields) for fields in json.loads(f"[{','.join(key for key in tally if key[0] == '[')}]")]


@dataclass(frozen=True, slots=True)
class Cutter:
    tallier: Tallier

    def timeline(self, order: int, group: str, record: ParticipantRecord) -> Timeline:
        endpoint = self.tallier.settings.endpoint
        follow_up, reading = record.follow_up(endpoint), record.readings.get(endpoint)
        time, event = (follow_up.time // INSTANT, follow_up.event) if follow_up else (0, False)
        ended, window = bool(reading and reading.final), record.protocol.measured[endpoint].window
        left = (record.window(endpoint).elapsed(it) for it in record.standing.of(Withdrawal))
        limits = [max(it // INSTANT, 0) for it in (window, *left) if it is not None]
        longest = time if ended else min(limits, default=None)
        cells = [cell for cell in self.tallier.cells(group, record) if "|" in cell]
        dates = {name: self._date(it.endpoint, record) for name, it in self.tallier.settings.comparisons.items()}
        start = self._date(endpoint, record)
        return Timeline(order, group, start, time, event, longest, not ended and not record.withdrawn, cells, dates)

    def place(self, moment: datetime, endpoint: str | None = None) -> int:
        """A moment on an endpoint's scale; by default, on that of the rule's own."""
        if self._in_days(endpoint):
            return day_of(moment, self.tallier.protocol.zone).toordinal() * _DAY
        return (moment - _EPOCH) // INSTANT

    def cut_off(self, place: int) -> datetime:
        """The last moment that has this place."""
        if self._in_days():
            return end_of(date.fromordinal(place // _DAY), self.tallier.protocol.zone)
        return _EPOCH + place * INSTANT

    def written(self, cut_off: datetime) -> str:
        local = cut_off.astimezone(self.tallier.protocol.zone)
        return (local.date() if self._in_days() else local).isoformat()

    def tally(self, timelines: Iterable[Timeline], cut_off: datetime) -> Tally:
        """The data as they stood at the cut-off. Whoever was heard of later was at risk until then."""
        comparisons, own = self.tallier.settings.comparisons, self.place(cut_off)
        places = {name: self.place(cut_off, it.endpoint) for name, it in comparisons.items()}
        timed = {name for name, it in comparisons.items() if self._is_timed(it.endpoint)}
        cells: list[str] = []
        for it in timelines:
            if it.start <= own:
                cells += (it.group, EVENTS) if it.event and it.end <= own else (it.group,)
                cells += dict.fromkeys(_cut(it, places, timed))
        return tally_of(cells)

    def _date(self, endpoint: str, record: ParticipantRecord) -> int:
        assert record.enrolment
        protocol, window = record.protocol, record.window(endpoint)
        if self._is_timed(endpoint):
            first_day = start_of(date_of(record.enrolment, protocol.zone), protocol.zone)
            return self.place(first_day if self._in_days(endpoint) else record.enrolment.occurred_at, endpoint)
        if record.value(endpoint) is None:
            return self.place(window.closes_at or record.enrolment.occurred_at, endpoint)  # it may be imputed
        reported_at = record.readings[protocol.source_of(endpoint)].report.occurred_at
        ripens = self.tallier.settings.count == "at_window_end"
        return self.place(max(reported_at, window.opens_at) if ripens else reported_at, endpoint)

    def _is_timed(self, endpoint: str) -> bool:
        return self.tallier.protocol.endpoints[endpoint].type == "time_to_event"

    def _in_days(self, endpoint: str | None = None) -> bool:
        return self.tallier.protocol.timing_of(endpoint or self.tallier.settings.endpoint).in_days


def _cut(timeline: Timeline, places: dict[str, int], timed: set[str]) -> Iterator[str]:
    for cell in timeline.cells:
        name, arm, entry, stratum = cell.split("|", 3)
        elapsed = places[name] - timeline.dates[name]
        if entry in (UNKNOWN, TREATMENT_UNKNOWN):
            pass
        elif elapsed < 0:
            entry = UNKNOWN
        elif name in timed and float(entry.split()[0]) > elapsed / _SECOND:
            entry = f"{elapsed / _SECOND} {NO}"
        yield f"{name}|{arm}|{entry}|{stratum}"
