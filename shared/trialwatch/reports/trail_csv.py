"""The trail as a table that a spreadsheet opens safely."""

import codecs
import csv
from collections.abc import Iterable, Iterator
from io import StringIO
from itertools import zip_longest

from trialwatch.reports.spreadsheets import never_a_formula
from trialwatch.reports.trail_rows import Row

_HEADER = (
    *("Entry", "Recorded (UTC)", "Kind", "Who", "Role", "Participant"),
    *("What happened", "Reason", "Signature", "Details", "Hash"),
)
_CHUNK = 1 << 16
_LONGEST_CELL = 10_000  # with apostrophes or emoji this may double; Excel spills a cell beyond 32,767


def csv_of(rows: Iterable[Row]) -> Iterator[bytes]:
    yield codecs.BOM_UTF8  # without it, Excel reads the file in the machine's own code page
    text = StringIO()
    table = csv.writer(text)
    table.writerow(_HEADER)
    for row in rows:
        cells = (row.kind, row.actor, row.role, row.participant, row.summary, row.reason, row.signature, row.details)
        for parts in _within_limits(cells):
            table.writerow((row.seq, row.recorded_at, *map(never_a_formula, parts), row.hash))
        if text.tell() > _CHUNK:
            yield text.getvalue().encode()
            text.seek(0)
            text.truncate()
    yield text.getvalue().encode()


def _within_limits(cells: tuple[str, ...]) -> Iterable[tuple[str, ...]]:
    """One row or, if a cell is too long, as many as it takes."""
    if max(map(len, cells)) <= _LONGEST_CELL:
        return (cells,)
    pieces = ([cell[at : at + _LONGEST_CELL] for at in range(0, len(cell), _LONGEST_CELL)] for cell in cells)
    return zip_longest(*pieces, fillvalue="")
