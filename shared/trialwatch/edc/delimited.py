"""Finds the header and the rows in delimited text, however it was saved."""

import io
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache, partial
from itertools import islice, product
from typing import Literal

from trialwatch.edc.quoting import QuoteCheck, StrayQuote, records_in, respellings
from trialwatch.protocol.documents import decode
from trialwatch.protocol.problems import InvalidInput

Kind = Literal["text", "number", "date", "date_or_month"]

DELIMITERS = ",;\t|"
LINES_ABOVE_HEADER = 50
_OPENING = 1 << 20


def folded(text: str) -> str:
    """The form in which names and codes are compared: letter case, spaces and underscores do not matter."""
    return " ".join(text.replace("_", " ").split()).casefold()


@lru_cache(4096)
def column_key(name: str) -> str:
    """As `folded`, but REDCap's checkboxes for the codes 1 and -1 differ only by an underscore."""
    return name.strip().casefold() if "___" in name else folded(name)


@dataclass(slots=True)
class Row:
    line: int
    cells: list[str]


@dataclass(frozen=True, slots=True)
class Sheet:
    header: Row
    rows: list[Row]
    delimiter: str
    notes: list[str]


@dataclass(frozen=True, slots=True)
class SourceTable:
    """A header, and rows still to be read. A workbook writes each cell to suit the kind of its column."""

    header: Row
    delimiter: str
    rows: Callable[[Mapping[int, Kind]], Iterator[Row]]
    sheet: str | None = None
    notes: list[str] = field(default_factory=list)  # what was assumed; complete once the rows have been read


def read_sheet(text: str, key_columns: Collection[str]) -> Sheet:
    table = open_table(text, key_columns)
    return Sheet(table.header, list(table.rows({})), table.delimiter, table.notes)


def open_table(text: str, key_columns: Collection[str]) -> SourceTable:
    """The table whose header is the first row to name one of `key_columns` beside other columns."""
    for rows, delimiter in product((first_rows, _first_lines), DELIMITERS):
        for header in rows(text, delimiter):
            if is_header(header.cells, key_columns):
                notes: list[str] = []
                return SourceTable(header, delimiter, partial(_rows_below, text, delimiter, header, notes), notes=notes)
    raise no_header(key_columns)


def is_header(cells: list[str], key_columns: Collection[str]) -> bool:
    return sum(map(bool, cells)) > 1 and not set(map(folded, key_columns)).isdisjoint(map(folded, cells))


class NoHeader(InvalidInput):
    """No row names the column of participants."""


def no_header(key_columns: Collection[str]) -> NoHeader:
    names = " or ".join(repr(name) for name in key_columns)
    return NoHeader(f"no header has a column named {names}; rename it, or map it in the protocol's `sources`")


def first_rows(text: str, delimiter: str) -> Iterator[Row]:
    """Those among which a header is looked for."""
    rows = (Row(line, [it.strip() for it in cells]) for line, cells, _ in records_in(text[:_OPENING], delimiter))
    with suppress(InvalidInput):
        yield from islice((row for row in rows if any(row.cells)), LINES_ABOVE_HEADER)


def _first_lines(text: str, delimiter: str) -> Iterator[Row]:
    """Each line by itself, as a stray quote in a title or in the header would hide the header."""
    for number, line in enumerate(islice(io.StringIO(text[:_OPENING], newline=None), LINES_ABOVE_HEADER), 1):
        for row in list(first_rows(line, delimiter)) or first_rows(line.replace('"', ""), delimiter):
            yield Row(number, row.cells)


def _rows_below(text: str, delimiter: str, header: Row, notes: list[str], _: Mapping[int, Kind]) -> Iterator[Row]:
    notes.clear()
    for tried, (other, note) in enumerate(respellings(text, delimiter)):
        if not tried and _is_sound(text, delimiter, header):
            break
        if _is_sound(other, delimiter, header):
            notes.append(note)
            return _fitted_rows(other, delimiter, header, notes)
    return _fitted_rows(text, delimiter, header, notes)


def _is_sound(text: str, delimiter: str, header: Row) -> bool:
    with suppress(InvalidInput):
        for _ in _fitted_rows(text, delimiter, header, []):
            pass
        return True
    return False


def _fitted_rows(text: str, delimiter: str, header: Row, notes: list[str]) -> Iterator[Row]:
    width, records = len(header.cells), records_in(text, delimiter, header.line)
    _, names, lines = next(records)
    quotes = QuoteCheck(delimiter, lines[0], width)
    if len(lines) > 1 and lines[0].count(delimiter) >= width - 1:
        quotes.check(header.line, names, lines)
    if len(names) != width:
        raise StrayQuote("joins the header to what follows", lines, header.line)
    lengths, firsts = {width: 0}, dict[int, int]()
    for line, written, lines in records:
        if len(lines) > 1 or len(written) != width or '\\"' in lines[0]:
            quotes.check(line, written, lines)
        cells = list(map(str.strip, written))
        if not any(cells) or cells == header.cells:
            continue
        if len(cells) == width:
            lengths[width] += 1
        else:
            lengths[len(cells)] = lengths.get(len(cells), 0) + 1
            firsts.setdefault(len(cells), line)
            if any(cells[width:]):
                raise _too_long(
                    width, line, numbered=len(cells) == width + 1 and cells[0] == "1" and not lengths[width]
                )
            cells = (cells + [""] * width)[:width]
        yield Row(line, cells)
    # Rows may all end with a separator. One that alone does has had its cells pushed along.
    usual = max(width, min(lengths, key=lambda it: (-lengths[it], it)))
    if longer := [line for length, line in firsts.items() if length > usual]:
        raise _too_long(width, min(longer))
    named = max(index for index, name in enumerate(header.cells, 1) if name)
    if short := [length for length in firsts if length < named]:
        count, first = sum(lengths[it] for it in short), min(firsts[it] for it in short)
        notes.append(
            f"Rows with fewer cells than the header: {count:,}, the first on line {first}. Their last columns were"
            " taken as empty; check that no cell is left out before those, and that the file is not cut short."
        )


def _too_long(width: int, line: int, *, numbered: bool = False) -> InvalidInput:
    remedy = "put quotes round any value with a separator in it"
    remedy += ", or, if R numbered the rows, write them with row.names = FALSE" if numbered else ""
    return InvalidInput(f"this row has more cells than the header's {width}; {remedy}", line=line)


def decoded(content: bytes, encoding: str | None) -> tuple[str, list[str]]:
    """The text, and a note if its encoding had to be assumed."""
    try:
        return decode(content, encoding), []
    except InvalidInput:
        text = decode(content, encoding, fallback="cp1252")
        return text, ["The file is not UTF-8, and was read as Windows-1252. If that is wrong, say --encoding."]
