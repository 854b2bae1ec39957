"""CSV files that a spreadsheet opens safely."""

import csv
import re
from collections.abc import Iterable, Sequence
from io import StringIO

# Where lists are separated by semicolons, Excel ignores our quotes and also starts a cell after each of those.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[ \xa0\u3000\"]{0,200}[-=+@\uff1d\uff0b\uff0d\uff20])")


def csv_file(rows: Iterable[Iterable[object]]) -> bytes:
    text = StringIO()
    csv.writer(text).writerows([never_a_formula(str(cell)) for cell in row] for row in rows)
    return text.getvalue().encode("utf-8-sig", errors="replace")  # or Excel reads it in the machine's own code page


def as_csv(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    """Text that a spreadsheet would take for a formula gets an apostrophe."""
    text = StringIO()
    safe = ([never_a_formula(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
    csv.writer(text, lineterminator="\n").writerows([header, *safe])
    return text.getvalue()


def never_a_formula(cell: str) -> str:
    return _FORMULA.sub(r"\1'", cell) if cell else cell
