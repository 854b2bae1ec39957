"""What can be read, but that a whole extract shows to be doubtful. Each doubt is a note that says what to do."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from typing import Any

from trialwatch.edc.columns import code_of, is_blank
from trialwatch.edc.mapping.fields import Field
from trialwatch.edc.mapping.layout import Layout
from trialwatch.edc.mapping.measures import PARAMCD
from trialwatch.edc.mapping.undated import undated_repeats
from trialwatch.edc.records import Extract
from trialwatch.protocol.problems import quoted

# Castor writes -95 to -99. The rest are the habits of paper forms and statistics packages.
_SHORT_CODES = {-9, -8, -7, -77, -88, *range(-99, -94), 88, 99}
_LONG_CODES = {
    sign * int(digits)
    for sign in (1, -1)
    for size in range(3, 7)
    for digits in ("9" * size, "9" * (size - 1) + "8", "9" * (size - 1) + "7", "8" * size, "7" * size)
} | {99.9, -99.9, 999.9, -999.9, 99.99, 999.99}
_CODES = _SHORT_CODES | _LONG_CODES
_CODES_WHEN_ALONE = {-99, -999, -9999, -99999, 9999, 99999}
_ENOUGH_TO_SHOW_A_SIGN = 5
# Day 0 of spreadsheets, SAS and Unix, and the days that forms use for "unknown" or "not yet"
_NO_DAYS = {"1900-01-01", "1901-01-01", "1909-09-09", "1960-01-01", "1970-01-01", "2099-09-09", "2099-12-31"}
_MOST_NAMED = 5


def doubts_about(extract: Extract, columns: set[str], layout: Layout) -> Iterator[str]:
    for field in (it for it in layout.numbers if it.name in columns and it not in layout.bounded):
        numbers = [it for it in _values(extract, field) if not isinstance(it, str)]
        if codes := missing_codes(numbers):
            yield _no_value(field, (f"{it:g}" for it in codes))
    for field in (it for it in layout.dates if it.name in columns):
        if days := sorted(_NO_DAYS.intersection(it.as_reported for it in _values(extract, field))):
            yield _no_value(field, days)
    yield from undated_repeats(extract, (it for it in layout.repeated if it.value.names & columns))
    yield from _participants_alike(extract)
    if nameless := [quoted(it.participant) for it in extract.records if _is_no_id(it.participant)]:
        yield f"These are taken to be participants, but look like missing ids: {_some(nameless)}. Check their rows."
    if any(status in columns for status, _ in layout.parameters):
        yield from _unknown_parameters(extract, layout)


def missing_codes(numbers: Collection[float]) -> list[float]:
    """Those that are usual codes for a missing value, and that also lie well apart from the other numbers."""
    distinct = set(numbers)
    codes, others = sorted(distinct & _CODES), distinct - _CODES
    if not (codes and others):
        return [code for code in codes if code in _CODES_WHEN_ALONE]
    low, high = min(others), max(others)
    reach = max(high - low, abs(low), abs(high))
    never_negative = low >= 0 and len(others) >= _ENOUGH_TO_SHOW_A_SIGN

    def stands_apart(code: float) -> bool:
        return code > high + reach or code < low - reach or (code < 0 and never_negative)

    return list(filter(stands_apart, codes))


def _no_value(field: Field, codes: Iterable[str]) -> str:
    return (
        f"Column {field.name} has {', '.join(codes)}, which looks like a code for a missing value, but is used as a "
        "value. If it is such a code, list it under `missing` in the source."
    )


def _values(extract: Extract, field: Field) -> list[Any]:
    """The distinct values that the mapping reads from a column."""
    name, values = field.name, []
    if field.choice:
        cells = {row.cells[name] for record in extract.records for row in field.rows_in(record.rows)}
    else:
        cells = {row.cells.get(name, "") for record in extract.records for row in record.rows}
    for cell in cells - {""}:
        with suppress(ValueError):
            values.append(field.parse(cell))
    return [value for value in values if value is not None]


def _is_no_id(participant: str) -> bool:
    return is_blank(participant) or (participant.startswith("#") and participant.endswith(("!", "?")))


def _participants_alike(extract: Extract) -> Iterator[str]:
    spellings = defaultdict(list)
    for record in extract.records:
        spellings[code_of(record.participant).replace(" ", "").lstrip("0")].append(record.participant)
    if alike := [" and ".join(map(quoted, names)) for names in spellings.values() if len(names) > 1]:
        yield f"These are taken to be different participants: {_some(alike)}. If they are not, write each id one way."


def _unknown_parameters(extract: Extract, layout: Layout) -> Iterator[str]:
    column = layout.spelling(PARAMCD) or PARAMCD
    for measure in (it for it in layout.measures if it.timing):
        adam = [it.value for it in measure.ways if it.value.choice and column in it.value.choice.where]
        if not adam or any(way.value.rows_in(it.rows) for way in measure.ways for it in extract.records):
            continue
        rows = (row for record in extract.records for row in record.rows if adam[0].name in row.cells)
        if found := sorted({quoted(row.cells.get(column, "")) for row in rows}):
            advice = f"Choose its rows in the source, with `where: {{{PARAMCD}: ...}}`"
            yield f"No row is read for {measure.name}, as {PARAMCD} has only {_some(found)}. {advice}."


def _some(items: list[str]) -> str:
    return "; ".join(items[:_MOST_NAMED]) + (
        f"; and {len(items) - _MOST_NAMED:,} more" if len(items) > _MOST_NAMED else ""
    )
