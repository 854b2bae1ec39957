"""Reads the kinds of cell that are not a protocol's variables: dates, names, grades and measurements."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from typing import Any, NamedTuple

from pydantic import TypeAdapter, ValidationError

from trialwatch.edc.columns import code_of, yes_or_no
from trialwatch.edc.spellings import Dates
from trialwatch.protocol.calendar import day_of, start_of, whole_date, zone_named
from trialwatch.protocol.fields import Label, Prose, parse_instant
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.partial_dates import span_of
from trialwatch.protocol.problems import InvalidInput, problems_in, quoted
from trialwatch.protocol.sources import Source

UNDATED = datetime(2000, 1, 1, tzinfo=UTC)  # when everyone in a table without dates is enrolled
_BELOW_LIMIT = re.compile(r"[<≤].+|(bl?l?o?q|bql|blo?d|below .+)", re.IGNORECASE)
_STATED_LIMIT = re.compile(r"(?:<=?|≤|below) *([.,]?\d[\d.,]*(?:e[-+]?\d+)?)", re.IGNORECASE)
# Spreadsheets and databases write a date as 00:00:00. A midnight that someone typed has no seconds.
_TYPED_MIDNIGHT = re.compile(r"\d{4}-\d\d-\d\d[ T]00(:00)?")
_GRADE = re.compile(r"(?:(?:(?:grade|gr?\.?) ?)?([1-5]|(?:i{1,3}|i?v)\b)[ :=(\u2013-]*)?([a-z -]*)\)?")
_ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4, "v": 5}
_SEVERITIES = {"mild": 1, "moderate": 2, "severe": 3, "life threatening": 4, "fatal": 5, "death": 5}


class Moment(NamedTuple):
    at: datetime
    as_reported: str | None = None  # the date, whole or partial, if it named no one time and `at` was chosen for it

    @property
    def partial(self) -> str | None:
        return None if whole_date(self.as_reported) else self.as_reported

    @property
    def is_undated(self) -> bool:
        return self.at is UNDATED

    def day(self, zone: tzinfo) -> date:
        return whole_date(self.as_reported) or day_of(self.at, zone)

    def days_later(self, days: int, zone: tzinfo) -> "Moment":
        day = self.day(zone) + timedelta(days)
        return Moment(start_of(day, zone), day.isoformat())


class PartlyKnown(ValueError):
    def __init__(self, cell: str, earliest: datetime) -> None:
        super().__init__(f"{quoted(cell)} is only part of a date; complete it, or set `partial_dates` in the source")
        self.earliest = Moment(earliest, cell)


def dates_of(source: Source, protocol: Protocol, cells: set[str]) -> Dates:
    try:
        return Dates(cells, source.dates, zone_named(protocol.zone_of(source)))
    except ValueError as error:
        raise InvalidInput(str(error)) from None


def moment_parser(source: Source, protocol: Protocol) -> Callable[[str], Moment]:
    dates = dates_of(source, protocol, set())

    def read(cell: str) -> Moment:
        try:
            written = dates.as_written(cell)
            is_date = written.tzinfo is None and written.time() == time.min and not _TYPED_MIDNIGHT.fullmatch(cell)
            return Moment(parse_instant(dates.zoned(written)), written.date().isoformat() if is_date else None)
        except ValueError:
            if (span := span_of(cell)) is None:
                raise
        earliest, latest = (parse_instant(dates.zoned(end)) for end in span)
        if source.partial_dates == "refuse":
            raise PartlyKnown(" ".join(cell.split()), earliest)
        return Moment(earliest if source.partial_dates == "earliest" else latest, " ".join(cell.split()))

    return read


def grade(cell: str) -> int:
    """As 3, G3, III, Severe or 3 - Severe. A number and a word must agree, since some scales count from 0."""
    if match := _GRADE.fullmatch(code_of(cell)):
        number, word = match.groups()
        said = {_ROMAN.get(number) or int(number)} if number else set()
        said |= {_SEVERITIES.get(word.replace("-", " "), 0)} if word else set()
        if len(said) == 1 and 0 not in said:
            return said.pop()
    raise ValueError(f"{quoted(cell)} is not a grade from 1 to 5; correct it, or map it under `codes`")


def censoring_parser(number: Callable[[str], float]) -> Callable[[str], bool]:
    """Whether the event happened. ADaM's CNSR is 0 for the event, and numbers the reasons for censoring from 1."""

    def read(cell: str) -> bool:
        with suppress(ValueError):
            return not yes_or_no(cell)
        with suppress(ValueError):
            if (reason := number(cell)) >= 0 and reason == int(reason):
                return reason == 0
        raise ValueError(
            f"{quoted(cell)} is not 0 for the event, or 1 or more for censored; correct it, or use `codes`"
        )

    return read


class BelowLimit(NamedTuple):
    limit: float | None = None  # `<2.00` says what it is, and `BLQ` does not


def numeral_of(measurement: str) -> str:
    """The value or, if it is below the limit, the limit. Empty if that is not stated."""
    if stated := _STATED_LIMIT.fullmatch(measurement):
        return stated[1]
    return "" if _BELOW_LIMIT.fullmatch(measurement) else measurement


def measurement_parser(number: Callable[[str], float]) -> Callable[[str], float | BelowLimit]:
    def read(cell: str) -> float | BelowLimit:
        if not _BELOW_LIMIT.fullmatch(cell):
            return number(cell)
        with suppress(ValueError):
            if (limit := number(numeral_of(cell))) > 0:
                return BelowLimit(limit)
        return BelowLimit()

    return read


def _text_parser(kind: Any) -> Callable[[object], str]:
    adapter: TypeAdapter[str] = TypeAdapter(kind)

    def read(cell: object) -> str:
        try:
            return adapter.validate_python(str(cell))
        except ValidationError as error:
            raise ValueError(problems_in(error)[0].message) from None

    return read


label, prose = _text_parser(Label), _text_parser(Prose)
