"""Finds the header and the rows in delimited text, however it was saved."""

import csv
import io
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import chain, islice

from trialwatch.protocol.problems import InvalidInput

_DELIMITERS = ",;\t|"
_LINES_ABOVE_HEADER = 50
# Read after the last line. If it turns up inside a cell, an unclosed quote has swallowed the rest of the file.
_END = "\uffff"


def folded(text: str) -> str:
    """The form in which names and codes are compared: letter case, spaces and underscores do not matter."""
    return " ".join(text.replace("_", " ").split()).casefold()


@dataclass(frozen=True, slots=True)
class Row:
    line: int
    cells: list[str]


@dataclass(frozen=True, slots=True)
class Sheet:
    header: Row
    rows: list[Row]
    delimiter: str


def read_sheet(text: str, key_columns: Collection[str]) -> Sheet:
    """The table whose header is the first row to name one of `key_columns` beside other columns."""
    keys = {folded(name) for name in key_columns}
    for delimiter in _DELIMITERS:
        for header in islice(_rows(text, delimiter, strict=False), _LINES_ABOVE_HEADER):
            if sum(map(bool, header.cells)) > 1 and keys.intersection(map(folded, header.cells)):
                below = [row for row in _rows(text, delimiter, strict=True) if row.line > header.line]
                return Sheet(header, [_fitted(row, header) for row in below if row.cells != header.cells], delimiter)
    names = " or ".join(repr(name) for name in key_columns)
    raise InvalidInput(f"no header has a column named {names}; rename it, or map it in the protocol's `sources`")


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
    return row if len(row.cells) == width else Row(row.line, (row.cells + [""] * width)[:width])
