"""Reads a pharmacy's kit list, and checks each row."""

from collections.abc import Iterator, Sequence
from datetime import UTC, date
from itertools import islice

from trialwatch.edc.lists import MOST_PROBLEMS, ListFile, ListLayout, ListRow, read_list
from trialwatch.edc.spellings import Dates
from trialwatch.protocol.fields import YEARS
from trialwatch.protocol.partial_dates import span_of
from trialwatch.protocol.problems import Problem, quoted

MOST_KITS = 10_000  # a list is added whole, and a code-break must wait for it

_LAYOUT = ListLayout(
    columns={
        "number": (
            "number",
            "kit",
            "kit number",
            "kit no",
            "kit no.",
            "kit id",
            "kit code",
            "code",
            "pack",
            "pack number",
        ),
        "arm": ("arm", "treatment", "group", "treatment group", "kit type"),
        "batch": ("batch", "lot", "batch number", "lot number", "batch no", "lot no"),
        "expiry": ("expiry", "expiry date", "expires", "expiration", "expiration date", "exp", "exp date", "use by"),
        "site": ("site", "site id", "site number", "centre", "center", "location"),
    },
    found_by="number",
    example='{"number": "0417", "arm": "placebo"}',
    most=MOST_KITS,
    dates=("expiry",),
)


def read_kit_list(content: bytes, arms: Sequence[str]) -> ListFile:
    """In rows without a problem, each arm is then spelt as in the protocol, and each expiry as 2028-03-31."""
    file = read_list(content, _LAYOUT)
    file.problems += islice(_check(file.rows, arms), MOST_PROBLEMS)
    if 0 < (undated := sum("expiry" not in row.cells for row in file.rows)) < len(file.rows):
        file.notes.append(f"Kits with no expiry, which will never count as out of date: {undated:,}.")
    return file


def _check(rows: list[ListRow], arms: Sequence[str]) -> Iterator[Problem]:
    written = {row.cells["expiry"] for row in rows if "expiry" in row.cells}
    dates = Dates(written, None, UTC)
    expiries, first = {cell: _expiry(cell, dates) for cell in written}, dict[str, ListRow]()
    for row in rows:
        if (number := row.cells.get("number")) is None:
            yield row.problem("number", "is required; fill it in")
        elif (other := first.setdefault(number.casefold(), row)) is not row:
            yield row.problem("number", f"{quoted(number)} is repeated from {other.place}; each kit needs its own")
        yield from row.check_labels("number", "batch", "site")
        yield from row.spell_arm(arms)
        if (cell := row.cells.get("expiry")) and (expiry := expiries[cell]):
            row.cells["expiry"] = str(expiry)
        elif cell:
            yield row.problem("expiry", f"{quoted(cell)} is not one clear date; write it as 2028-03-31")


def _expiry(cell: str, dates: Dates) -> date | None:
    """A month means its last day, as it does on a label. A year alone is too vague."""
    if span := span_of(cell):
        is_a_month = (span.latest - span.earliest).days <= 31
        return span.latest.date() if is_a_month and span.latest.year in YEARS else None
    try:
        day = dates.as_written(cell).date()
    except ValueError:
        return None
    return day if day.year in YEARS else None
