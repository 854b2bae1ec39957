"""Dates that are only partly known, as SDTM and data entry screens write them."""

import re
from calendar import monthrange
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

_MONTHS = "january february march april may june july august september october november december"
_MONTH = {name[:end]: number for number, name in enumerate(_MONTHS.split(), 1) for end in (3, None)}
_UNKNOWN = r"unkn?|u[nk]|uuu?|nk|xxx?|\?\?\??"
_PART = rf"(\d\d|-|{_UNKNOWN})"
_ISO = re.compile(rf"(\d{{4}})(?:-{_PART}(?:-{_PART}(?:[t ]{_PART}(?::{_PART}(?::{_PART})?)?)?)?)?")
_YEAR_LAST = re.compile(rf"(?:(\d\d?|{_UNKNOWN})[-/. ]*?)??([a-z]{{3,9}}|{_UNKNOWN})[-/. ]*(\d{{4}})")
_NO_DAY = re.compile(rf"(?:(?:{_UNKNOWN})[-/. ])?(\d\d?)[-/.](\d{{4}})")


class Span(NamedTuple):
    """The first and last moments that a date could mean, by the local clock."""

    earliest: datetime
    latest: datetime


def span_of(cell: str) -> Span | None:
    """None for a whole date, and for what is no date at all. A date with no year has no bounds, so it is no date."""
    text = " ".join(cell.lower().split())
    start, _, end = text.partition("/")
    if (first := _ISO.fullmatch(start)) and (last := _ISO.fullmatch(end)):
        opens, closes = _bounds(*first.groups()), _bounds(*last.groups())
        return Span(opens.earliest, closes.latest) if opens and closes and opens.earliest <= closes.latest else None
    if match := _ISO.fullmatch(text):
        whole = match[3] and all(part.isdigit() for part in match.groups() if part)
        return None if whole else _bounds(*match.groups())
    if match := _NO_DAY.fullmatch(text):
        return _bounds(match[2], match[1])
    if match := _YEAR_LAST.fullmatch(text):
        day, month, year = match.groups()
        if re.fullmatch(_UNKNOWN, month):
            return _bounds(year, None, day)
        if month in _MONTH and not (day or "").isdigit():
            return _bounds(year, str(_MONTH[month]))
    return None


def _bounds(*parts: str | None) -> Span | None:
    known = {index: int(part) for index, part in enumerate(parts) if part and part.isdigit()}
    with suppress(ValueError):
        year, last_month = known[0], known.get(1, 12)
        return Span(_filled(known, 1, 1, 0, 0, 0), _filled(known, 12, monthrange(year, last_month)[1], 23, 59, 59))
    return None


def _filled(known: dict[int, int], *rest: int) -> datetime:
    month, day, hour, minute, second = (known.get(index, default) for index, default in enumerate(rest, 1))
    return datetime(known[0], month, day, hour, minute, second)  # noqa: DTZ001
