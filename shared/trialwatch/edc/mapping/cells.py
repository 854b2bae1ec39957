"""Reads the kinds of cell that are not a protocol's variables: dates, names, grades and measurements."""

import re
from collections.abc import Callable
from datetime import UTC, datetime, tzinfo
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from pydantic import TypeAdapter, ValidationError

from trialwatch.edc.columns import code_of
from trialwatch.edc.partial_dates import span_of
from trialwatch.edc.spellings import Dates
from trialwatch.protocol.fields import Label, Prose, parse_instant
from trialwatch.protocol.problems import InvalidInput, problems_in, quoted
from trialwatch.protocol.sources import Source

BELOW_LIMIT = "below the limit"
_BELOW_LIMIT = re.compile(r"[<≤].+|(bl?l?o?q|bql|blo?d|below .+)", re.IGNORECASE)
_GRADE = re.compile(r"(?:grade ?)?([1-5])")


class Moment(NamedTuple):
    at: datetime
    as_reported: str | None = None  # the cell, if it named no one time and `at` was chosen for it


class PartlyKnown(ValueError):
    def __init__(self, cell: str, earliest: datetime) -> None:
        super().__init__(f"{quoted(cell)} is only part of a date; complete it, or set `partial_dates` in the source")
        self.earliest = Moment(earliest, cell)


def dates_of(source: Source, cells: set[str]) -> Dates:
    try:
        zone: tzinfo = UTC if source.time_zone == "UTC" else ZoneInfo(source.time_zone)
    except (KeyError, ValueError, OSError):
        raise InvalidInput(f"{quoted(source.time_zone)} is not a time zone; use a name such as Europe/London") from None
    return Dates(cells, source.dates, zone)


def moment_parser(source: Source) -> Callable[[str], Moment]:
    dates = dates_of(source, set())

    def read(cell: str) -> Moment:
        try:
            return Moment(parse_instant(dates.read(cell)))
        except ValueError:
            if (span := span_of(cell)) is None:
                raise
        earliest, latest = (parse_instant(dates.zoned(end)) for end in span)
        if source.partial_dates == "refuse":
            raise PartlyKnown(" ".join(cell.split()), earliest)
        return Moment(earliest if source.partial_dates == "earliest" else latest, " ".join(cell.split()))

    return read


def grade(cell: str) -> int:
    if match := _GRADE.fullmatch(code_of(cell)):
        return int(match[1])
    raise ValueError(f"{quoted(cell)} is not a grade from 1 to 5; mend it, or map it under `codes`")


def measurement_parser(number: Callable[[str], float]) -> Callable[[str], float | str]:
    return lambda cell: BELOW_LIMIT if _BELOW_LIMIT.fullmatch(cell) else number(cell)


def _text_parser(kind: Any) -> Callable[[object], str]:
    adapter: TypeAdapter[str] = TypeAdapter(kind)

    def read(cell: object) -> str:
        try:
            return adapter.validate_python(str(cell))
        except ValidationError as error:
            raise ValueError(problems_in(error)[0].message) from None

    return read


label, prose = _text_parser(Label), _text_parser(Prose)
