"""Notices rows of a table that its EDC marks as removed. No standard defines the marks, so they are still read."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

from trialwatch.edc.delimited import Kind, Row, SourceTable
from trialwatch.protocol.problems import quoted

_OF = r"(is|(study)?subject|participant|record|row|event|form|crf|crfversion)"
_MARKS = {
    re.compile(rf"{_OF}?(removed|deleted|archived)"): {"1", "y", "yes", "true"},
    re.compile(r"(record|row|subject)active"): {"0", "n", "no", "false"},
    re.compile(rf"{_OF}?status(e\d+(c\d+)?)?"): {"removed", "auto-removed", "deleted", "archived", "invalid"},
}


def noting_removed_rows(table: SourceTable) -> SourceTable:
    names = (re.sub(r"[\W_]", "", cell.lower()) for cell in table.header.cells)
    marks = {index: it for index, name in enumerate(names) for column, it in _MARKS.items() if column.fullmatch(name)}
    return replace(table, rows=partial(_rows, table, marks)) if marks else table


def _rows(table: SourceTable, marks: dict[int, set[str]], kinds: Mapping[int, Kind]) -> Iterator[Row]:
    unread: dict[int, Kind] = {index: "text" for index in marks if index not in kinds}  # or the mapping deals with it
    counts, firsts = Counter[int](), dict[int, int]()
    for row in table.rows({**kinds, **unread}):
        for index in unread:
            if row.cells[index].lower() in marks[index]:
                counts[index] += 1
                firsts.setdefault(index, row.line)
        yield row
    table.notes.extend(
        f"Rows that the column {quoted(table.header.cells[index])} seems to mark as removed: {count:,}, the first on "
        f"line {firsts[index]}. They were read like the rest; if they are removed, export the table without them."
        for index, count in counts.items()
    )
