"""Days as an inspector types them. A day runs from midnight to midnight in UTC, the log's own time."""

from datetime import UTC, date, datetime, time
from typing import Annotated

from pydantic import PlainSerializer, PlainValidator, WithJsonSchema

from trialwatch.protocol.fields import YEARS
from trialwatch.protocol.problems import quoted


def _parse_day(text: object) -> date:
    try:
        day = date.fromisoformat(str(text))
    except ValueError:
        raise ValueError(f"{quoted(text)} is not a date; write the year, month and day, as in 2026-03-01") from None
    if day.year not in YEARS:
        raise ValueError(f"the year {day.year} is outside {YEARS[0]} to {YEARS[-1]}; check the date")
    return day


Day = Annotated[
    date,
    PlainValidator(_parse_day),
    PlainSerializer(date.isoformat, when_used="json"),
    WithJsonSchema({"type": "string", "format": "date"}),
]


def start_of(day: date) -> datetime:
    return datetime.combine(day, time.min, UTC)


def end_of(day: date) -> datetime:
    return datetime.combine(day, time.max, UTC)
