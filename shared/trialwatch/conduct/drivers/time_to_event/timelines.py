"""A participant's data with their dates, so that they can be cut off at whatever date a look turns out to have.

Moments and spans are whole microseconds. An endpoint that counts calendar days has a scale on which a moment is the
start of its date, so that everything on one date is tied.
"""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, date, datetime
from operator import attrgetter
from typing import NamedTuple

from pydantic_core import from_json

from trialwatch.conduct.cases.deaths import date_of_death
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.roster import Tally
from trialwatch.conduct.unrecorded_deaths import records_deaths
from trialwatch.protocol.calendar import DAY, INSTANT, date_of, day_of, end_of, start_of
from trialwatch.protocol.events import Baseline, Withdrawal
from trialwatch.protocol.fields import Scalar
from trialwatch.protocol.model import Protocol
from trialwatch.rules.look_settings import LookSettings

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_DAY = DAY // INSTANT

# Each begins with a place on its endpoint's scale.
DatedTime = tuple[int, int | None, bool]  # when it began, its length if any is reported, and whether it had the event
DatedValue = tuple[int, Scalar | None, bool]  # when it came to count or to be missing, itself, and whether it has


class Timeline(NamedTuple):
    order: int  # the participant's place in order of arrival, by which a correction finds them
    group: str
    start: int
    time: int  # to the event, or else to the last contact
    event: bool
    longest: int | None  # the most follow-up that they could give
    awaited: bool  # more of it may yet be reported
    left_after: int | None  # if they withdrew
    arm: str | None
    arm_received: str | None
    missed_arms: list[str]
    dose: int | None
    dose_received: int | None
    site: str | None
    baseline: Baseline
    times: dict[str, DatedTime]
    values: dict[str, DatedValue]
    had_other_treatment: bool = False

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
    """In order of arrival, so that a design's rounding repeats exactly."""
    lines = ",".join(key for key in tally if key[0] == "[")
    return sorted(map(Timeline._make, from_json(f"[{lines}]")), key=attrgetter("order"))


@dataclass(frozen=True, slots=True)
class Timescale:
    """Converts between moments and places, for one endpoint."""

    protocol: Protocol
    endpoint: str

    @property
    def in_days(self) -> bool:
        return self.protocol.timing_of(self.endpoint).in_days

    def place(self, moment: datetime) -> int:
        if self.in_days:
            return day_of(moment, self.protocol.zone).toordinal() * _DAY
        return (moment - _EPOCH) // INSTANT

    def moment(self, place: int) -> datetime:
        """The first moment that has this place."""
        if self.in_days:
            return start_of(date.fromordinal(place // _DAY), self.protocol.zone)
        return _EPOCH + place * INSTANT

    def cut_off(self, place: int) -> datetime:
        """The last moment that has this place."""
        if self.in_days:
            return end_of(date.fromordinal(place // _DAY), self.protocol.zone)
        return _EPOCH + place * INSTANT

    def written(self, cut_off: datetime) -> str:
        local = cut_off.astimezone(self.protocol.zone)
        return (local.date() if self.in_days else local).isoformat()


def timeline_of(
    order: int,
    group: str,
    record: ParticipantRecord,
    settings: LookSettings,
    timed: Iterable[str],
    valued: Iterable[str],
) -> Timeline:
    """It keeps the follow-up of the `timed` endpoints, and the values of the `valued`."""
    endpoint, protocol = settings.endpoint, record.protocol
    times = {name: _dated_time(name, record) for name in timed}
    values = {name: _dated_value(name, record, settings) for name in valued}
    start, time, event = times[endpoint]
    reading, window = record.readings.get(endpoint), protocol.timing_of(endpoint).window
    ended = bool(reading and reading.final)
    withdrawals = (max(record.window(endpoint).elapsed(it) // INSTANT, 0) for it in record.standing.of(Withdrawal))
    left_after = min(withdrawals, default=None)
    died_after = time_to_death(record, endpoint)
    limits = [it for it in (None if window is None else window // INSTANT, left_after, died_after) if it is not None]
    return Timeline(
        order=order,
        group=group,
        start=start,
        time=time or 0,
        event=event,
        longest=(time or 0) if ended else min(limits, default=None),
        awaited=not ended and not record.withdrawn and died_after is None,
        left_after=left_after,
        arm=record.arm,
        arm_received=record.arm_received,
        missed_arms=list(record.missed_arms),
        dose=record.dose,
        dose_received=record.dose_received,
        site=record.site,
        baseline=dict(sorted(record.baseline.items())),
        times=times,
        values=values,
        had_other_treatment=record.had_other_treatment,
    )


def time_to_death(record: ParticipantRecord, endpoint: str) -> int | None:
    """If a death ended their follow-up within its window. An endpoint that counts deaths still awaits its report."""
    protocol = record.protocol
    if protocol.lacks("ended_by_death") or (died_at := date_of_death(record)) is None:
        return None
    if records_deaths(protocol, endpoint):
        return None
    elapsed = max(Timescale(protocol, endpoint).place(died_at) - _dated_time(endpoint, record)[0], 0)
    window = protocol.timing_of(endpoint).window
    return elapsed if window is None or elapsed <= window // INSTANT else None


def _dated_time(endpoint: str, record: ParticipantRecord) -> DatedTime:
    assert record.enrolment
    scale, zone, follow_up = Timescale(record.protocol, endpoint), record.protocol.zone, record.follow_up(endpoint)
    began = start_of(date_of(record.enrolment, zone), zone) if scale.in_days else record.enrolment.occurred_at
    return scale.place(began), follow_up.time // INSTANT if follow_up else None, bool(follow_up and follow_up.event)


def _dated_value(endpoint: str, record: ParticipantRecord, settings: LookSettings) -> DatedValue:
    assert record.enrolment
    scale, window, value = Timescale(record.protocol, endpoint), record.window(endpoint), record.value(endpoint)
    if value is None:
        return scale.place(window.closes_at or record.enrolment.occurred_at), None, record.window_ended(endpoint)
    reported_at = record.readings[record.protocol.source_of(endpoint)].report.occurred_at
    if settings.count == "when_known":
        return scale.place(reported_at), value, True
    return scale.place(max(reported_at, window.opens_at)), value, record.followed_up(endpoint)
