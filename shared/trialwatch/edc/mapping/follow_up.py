"""When a time to event ended: at the event's date, at the last contact, or some time after enrolment."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import timedelta, tzinfo

from trialwatch.edc.mapping.cells import Moment
from trialwatch.edc.mapping.fields import Fault, Field
from trialwatch.edc.mapping.measures import AVAL, Measure, Timing, unit_in
from trialwatch.edc.records import Row
from trialwatch.protocol.events import Event, Outcome
from trialwatch.protocol.fields import YEARS
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import quoted
from trialwatch.protocol.sources import TimeUnit

_DAYS_IN = {"days": 1, "weeks": 7, "months": 365.25 / 12, "years": 365.25}
_MOST_DAYS = 36_525
_DEATH = re.compile(r"(time_to_|all_cause_)?(death|died|dead|mortality|(overall_)?survival|os)", re.IGNORECASE)
_NEWS_OF_A_DEATH = timedelta(days=30)  # the call that brought it may be recorded as a contact
_CENSORING = re.compile(r"(?<![a-z])cens(or|ored|oring)?(?![a-z])", re.IGNORECASE)
_UNDATED = (
    "With no dates of enrolment, everyone is taken to enter on one day. Looks at a time to event then fall by time "
    "since entry, and not as they did by the calendar."
)


def is_follow_up(event: Event, protocol: Protocol) -> bool:
    return isinstance(event, Outcome) and protocol.endpoints[event.endpoint].type == "time_to_event"


class FollowUp:
    """Dates one participant's reports of one time to event."""

    def __init__(
        self, measure: Measure, rows: list[Row], enrolled: Callable[[Row], Moment], zone: tzinfo, notes: list[str]
    ) -> None:
        assert measure.timing is not None
        self._measure, self._rows, self._enrolled, self._zone, self._notes = measure, rows, enrolled, zone, notes
        self._timing: Timing = measure.timing
        self.undated = False  # counted from an enrolment that has no date

    def ended(self, row: Row, *, happened: bool) -> Moment:
        measure, timing = self._measure, self._timing
        if timing.stated.censored is None and not timing.stated.codes and _CENSORING.search(measure.value.name):
            advice = "If 1 means censored, set `censored: true`, and otherwise `censored: false`"
            self._notes.append(f"In {measure.value.name}, 1 is taken to be the event. {advice}.")
        by_time_first = timing.stated.time and not timing.stated.date
        moment = (self._by_time(row) if by_time_first else None) or self._by_date(row, happened) or self._by_time(row)
        if moment:
            return moment
        if empty := next((it for it in timing.times if it.name in row.cells), None):
            raise empty.absent(row, self._rows, f"give the time to {measure.name} or last contact")
        # The same words whether or not it happened, as blinded people read them.
        columns = " or ".join(filter(None, (measure.date.name, timing.stated.last_contact)))
        otherwise = f", or give the time to it in {measure.name}_days, or map `date` or `time`"
        advice = f"give it in {columns}{'' if timing.stated.timing else otherwise}"
        raise Fault(row, None, f"{measure.name} needs the date of the event or last contact; {advice}")

    def check_blank(self, row: Row) -> None:
        """A date with no status may be that of an event, which would be lost."""
        measure, stated = self._measure, self._timing.stated
        if self._timing.by_dates_alone or measure.date.read(row) is None:
            return
        if not stated.date or stated.last_contact not in (None, stated.date):
            raise Fault(row, measure.value.name, f"gives no status, but {measure.date.name} has a date; correct one")
        # A mapped column that dates contacts too may be the date of a visit, at which this was not assessed.
        self._notes.append(f"Rows with a date in {measure.date.name} and no {measure.value.name} give no follow-up.")

    def _by_date(self, row: Row, happened: bool) -> Moment | None:
        measure, timing = self._measure, self._timing
        moment: Moment | None = measure.date.date_of(row, self._rows)
        if moment and timing.start:
            self._start(row)
        own = timing.last_contact
        if own is None or own.name == measure.date.name:
            return moment
        if happened:
            self._note_contact_after_death(row, moment, own)
            return moment
        if moment is None:
            contact: Moment | None = own.date_of(row, self._rows)
            return contact
        if timing.stated.last_contact or own.name in row.cells:
            advice = f"correct one, or if it dates contacts too, map it as `date` and leave {own.name} unmapped"
            raise Fault(row, measure.value.name, f"says no, but {measure.date.name} has a date; {advice}")
        return moment

    def _note_contact_after_death(self, row: Row, death: Moment | None, field: Field) -> None:
        """Blinded people read notes, so this names a line and no participant."""
        if death is None or death.partial or not _DEATH.fullmatch(self._measure.name):
            return
        with suppress(Fault):  # a contact that cannot be read must not keep back the death
            if (contact := field.read(row)) and contact.at - death.at > _NEWS_OF_A_DEATH:
                self._notes.append(
                    f"{f'On line {row.line}' if row.line else 'In a row'}, {field.name} is over "
                    f"{_NEWS_OF_A_DEATH.days} days after {self._measure.date.name}. The death counts; check both."
                )

    def _by_time(self, row: Row) -> Moment | None:
        for field in self._timing.times:
            if (time := field.date_of(row, self._rows)) is not None:
                return self._after(row, field, time)
        return None

    def _after(self, row: Row, field: Field, time: float) -> Moment:
        unit, start = self._unit(row, field, time), self._start(row)
        days = time * _DAYS_IN[unit] - (first_day := self._first_day(field, start))
        if time < 0 or days > _MOST_DAYS or (start.at + timedelta(days + 1)).year not in YEARS:
            advice = "correct it or its `unit`, or list it under `missing`"
            raise Fault(row, field.name, f"{time:g} {unit} is below 0 or too long to be a time; {advice}")
        if round(days) < 0:
            raise Fault(row, field.name, f"is {time:g}, but the first day is taken as day {first_day}; set `first_day`")
        if start.is_undated:
            self.undated = True
            self._notes.append(_UNDATED)
        if not self._measure.endpoint.in_days:
            return Moment(start.at + timedelta(max(days, 0)))
        if days != round(days):
            length = f" One {unit[:-1]} is {_DAYS_IN[unit]:g} days." if unit != "days" else ""
            self._notes.append(f"The times in {field.name} are rounded to whole days.{length}")
        return start.days_later(round(days), self._zone)

    def _start(self, row: Row) -> Moment:
        field = self._timing.start
        start: Moment | None = field.read(row) if field else None
        if field is None or start is None:
            return self._enrolled(row)
        try:
            if start.day(self._zone) != self._enrolled(row).day(self._zone):
                name = self._measure.name
                self._notes.append(f"{field.name} is not always the day of enrolment, from which {name} is counted.")
        except Fault:  # the enrolment's own, or it comes in another file
            pass
        return start

    def _unit(self, row: Row, field: Field, time: float) -> TimeUnit:
        timing = self._timing
        cell = next(filter(None, (it.read(row) for it in timing.units)), None)
        said = unit_in(cell) if cell else None
        if cell and timing.stated.unit not in (None, said or timing.stated.unit):
            raise Fault(row, field.name, f"is in {said} here, but its `unit` is {timing.stated.unit}; correct one")
        if unit := timing.stated.unit or said or unit_in(field.name):
            return unit
        if field.name.upper() == AVAL and not cell and time == int(time):
            self._notes.append(f"With no AVALU, {field.name} is taken to be in days. If it is not, give its `unit`.")
            return "days"
        trouble = f"is in {quoted(cell)}" if cell else "has no unit"
        raise Fault(row, field.name, f"{trouble}; map it as `time`, with a `unit` of days, weeks, months or years")

    def _first_day(self, field: Field, start: Moment) -> int:
        """ADaM has AVAL = ADT - STARTDT + 1. With no real date to get right, the time is kept as it was given."""
        if self._timing.stated.first_day is not None:
            return self._timing.stated.first_day
        if field.name.upper() != AVAL or start.is_undated:
            return 0
        self._notes.append(f"{field.name} is taken to count its first day as 1. If it does not, set `first_day: 0`.")
        return 1
