"""Finds the header and the rows in delimited text, however it was saved."""

import csv
import io
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache, partial
from itertools import chain, islice
from typing import Literal

from trialwatch.protocol.problems import InvalidInput

Kind = Literal["text", "number", "date"]

_DELIMITERS = ",;\t|"
LINES_ABOVE_HEADER = 50
# Read after the last line. If it turns up inside a cell, an unclosed quote has swallowed the rest of the file.
_END = "\uffff"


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
class Table:
    """A header, and rows still to be read. A workbook writes each cell to suit the kind of its column."""

    header: Row
    delimiter: str
    rows: Callable[[Mapping[int, Kind]], Iterator[Row]]
    sheet: str | None = None
    notes: list[str] = field(default_factory=list)  # what was assumed; complete once the rows have been read


def read_sheet(text: str, key_columns: Collection[str]) -> Sheet:
    table = open_table(text, key_columns)
    return Sheet(table.header, list(table.rows({})), table.delimiter, table.notes)


def open_table(text: str, key_columns: Collection[str]) -> Table:
    """The table whose header is the first row to name one of `key_columns` beside other columns."""
    for delimiter in _DELIMITERS:
        for header in islice(_rows(text, delimiter, strict=False), LINES_ABOVE_HEADER):
            if is_header(header.cells, key_columns):
                return Table(header, delimiter, partial(_rows_below, text, delimiter, header))
    raise no_header(key_columns)


def is_header(cells: list[str], key_columns: Collection[str]) -> bool:
    return sum(map(bool, cells)) > 1 and not set(map(folded, key_columns)).isdisjoint(map(folded, cells))


def no_header(key_columns: Collection[str]) -> InvalidInput:
    names = " or ".join(repr(name) for name in key_columns)
    return InvalidInput(f"no header has a column named {names}; rename it, or map it in the protocol's `sources`")


def _rows_below(text: str, delimiter: str, header: Row, _: Mapping[int, Kind]) -> Iterator[Row]:
    for row in _rows(text, delimiter, strict=True):
        if row.line > header.line and row.cells != header.cells:
            yield row if len(row.cells) == len(header.cells) else _fitted(row, header)


def _rows(text: str, delimiter: str, *, strict: bool) -> Iterator[Row]:
    lines = chain(io.StringIO(text, newline=None), [_END])
    reader, line = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
    try:
        for cells in reader:
            if cells == [_END]:
                return
            if any(trimmed := [cell.strip() for cell in cells]):
                if cells[-1].endswith(_END):
                    raise csv.Error("a quotation mark opens here and never closes")
                yield Row(line, trimmed)
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InvalidInput(f"this row cannot be read ({error}); check its quotation marks", line=line) from None


def _fitted(row: Row, header: Row) -> Row:
    width = len(header.cells)
    if any(row.cells[width:]):
        message = (
            f"this row has more cells than the header's {width}; put quotes round any value with a separator in it"
        )
        raise InvalidInput(message, line=row.line)
    return Row(row.line, (row.cells + [""] * width)[:width])
