"""Reads a pharmacy's kit list, and checks each row."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, date
from itertools import islice

from pydantic import BaseModel, Field

from trialwatch.edc.delimited import folded
from trialwatch.edc.lists import MOST_PROBLEMS, ListFile, ListLayout, ListRow, read_list
from trialwatch.edc.spellings import Dates
from trialwatch.protocol.fields import YEARS, Label
from trialwatch.protocol.partial_dates import span_of
from trialwatch.protocol.problems import InvalidInput, Problem, quoted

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
            "pack no",
            "pack no.",
            "pack id",
            "medication number",
            "med no",
            "med id",
        ),
        "arm": ("arm", "treatment", "group", "treatment group", "kit type", "treatment arm", "treatment description"),
        "batch": ("batch", "lot", "batch number", "lot number", "batch no", "lot no"),
        "expiry": (
            "expiry",
            "expiry date",
            "expires",
            "expiration",
            "expiration date",
            "exp",
            "exp date",
            "expdt",
            "use by",
            "use by date",
            "retest date",
        ),
        "site": ("site", "site id", "site number", "centre", "center", "location"),
    },
    found_by="number",
    example='{"number": "0417", "arm": "placebo"}',
    most=MOST_KITS,
    dates=("expiry",),
    required=("arm",),
)
_DATE_PARTS = {"YYYY": "%Y", "YY": "%y", "MMM": "%b", "MM": "%m", "DD": "%d"}
_YEAR_AND_MONTH = re.compile(r"(\d{4})[/.](\d\d?)")
_NAMED_MONTH_AND_YEAR = re.compile(r"([a-z]{3,9})[-/. ]?(\d\d)", re.IGNORECASE)


class ListWording(BaseModel):
    """How a packager's file says things, so that nobody need edit it."""

    number_column: Label | None = Field(default=None, description="This and the next four name a column's heading.")
    arm_column: Label | None = None
    batch_column: Label | None = None
    expiry_column: Label | None = None
    site_column: Label | None = None
    arm_name: list[str] = Field(default=[], description="Such as `Zorvex 10 mg tablets=drug`; repeat it for each.")
    expiry_format: Label | None = Field(default=None, description="Such as `DD/MM/YY` or `MM/YY`.")
    without_expiry: bool = Field(default=False, description="Confirms that some of the kits, or all, have no expiry.")


def read_kit_list(content: bytes, arms: Sequence[str], wording: ListWording) -> ListFile:
    """In rows without a problem, each arm is then spelt as in the protocol, and each expiry as 2028-03-31."""
    names, pattern = _arm_names(wording.arm_name, arms), _pattern(wording.expiry_format)
    file = read_list(content, _layout(wording))
    for row in file.rows:
        if arm := names.get(folded(row.cells.get("arm", ""))):
            row.cells["arm"] = arm
    undated = [row for row in file.rows if "expiry" not in row.cells]
    file.problems += islice(_check(file.rows, arms, pattern), MOST_PROBLEMS)
    if undated:
        file.notes.append(f"Kits with no expiry, which will never count as out of date: {len(undated):,}.")
        file.problems += () if wording.without_expiry else islice(_doubt_undated(file, undated), MOST_PROBLEMS)
    return file


def _layout(wording: ListWording) -> ListLayout:
    named = {key: heading for key in _LAYOUT.columns if (heading := getattr(wording, f"{key}_column"))}
    taken = {folded(heading).rstrip(".") for heading in named.values()}
    columns = {key: [it for it in usual if it.rstrip(".") not in taken] for key, usual in _LAYOUT.columns.items()}
    columns |= {key: [heading] for key, heading in named.items()}
    return replace(_LAYOUT, columns=columns, required=(*_LAYOUT.required, *named))


def _arm_names(pairs: Sequence[str], arms: Sequence[str]) -> dict[str, str]:
    names = {folded(arm): arm for arm in arms} if pairs else {}
    for pair in pairs:
        arm = next((it for it in arms if pair.endswith(f"={it}")), None)
        if arm is None or not (name := folded(pair.removesuffix(f"={arm}"))):
            fault = f"{quoted(pair)} should be the list's words, then `=` and one of: {', '.join(arms)}"
            raise InvalidInput([Problem(("arm_name",), fault)])
        if (other := names.setdefault(name, arm)) != arm:
            raise InvalidInput([Problem(("arm_name",), f"{quoted(name)} cannot mean both {other} and {arm}")])
    return names


def _pattern(written: str | None) -> str | None:
    if written is None:
        return None
    pattern = re.sub("|".join(_DATE_PARTS), lambda part: _DATE_PARTS[part[0]], written.upper().replace("%", "%%"))
    if not (re.search("%[Yy]", pattern) and re.search("%[bm]", pattern)):
        raise InvalidInput([Problem(("expiry_format",), "needs a month and a year, as in DD/MM/YY or MMM-YYYY")])
    return pattern


def _doubt_undated(file: ListFile, undated: list[ListRow]) -> Iterator[Problem]:
    """An expiry that was not read would let expired kits be given."""
    remedy = "if there really is none, say `without_expiry`"
    if "expiry" in file.keys:
        yield from (row.problem("expiry", f"is empty; fill it in or, {remedy}") for row in undated)
    elif file.unread:
        unread = ", ".join(file.unread)
        yield Problem(
            ("expiry_column",), f"no column was read as the expiry; name which of {unread} it is or, {remedy}"
        )


def _check(rows: list[ListRow], arms: Sequence[str], pattern: str | None) -> Iterator[Problem]:
    written = {row.cells["expiry"] for row in rows if "expiry" in row.cells}
    dates = Dates(written, pattern, UTC)
    expiries, first = {cell: _expiry(cell, dates, pattern) for cell in written}, dict[str, ListRow]()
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
            fault = "does not fit `expiry_format`" if pattern else "is not one clear date; give `expiry_format`"
            yield row.problem("expiry", f"{quoted(cell)} {fault}, or write it as 2028-03-31")


def _expiry(cell: str, dates: Dates, pattern: str | None) -> date | None:
    """A month means its last day, as it does on a label. A year alone is too vague."""
    in_full = _NAMED_MONTH_AND_YEAR.sub(r"\1 20\2", cell) if _NAMED_MONTH_AND_YEAR.fullmatch(cell) else cell
    span = span_of(_YEAR_AND_MONTH.sub(r"\2/\1", cell) if _YEAR_AND_MONTH.fullmatch(cell) else in_full)
    if span is None:
        try:
            day = dates.as_written(cell).date()
        except ValueError:
            return None
        is_stored_whole = "T" in cell and cell.startswith(str(day))  # a workbook's date, whatever the pattern
        if pattern is None or "%d" in pattern or is_stored_whole or not (span := span_of(f"{day:%Y-%m}")):
            return day if day.year in YEARS else None
    is_a_month = (span.latest - span.earliest).days <= 31
    return span.latest.date() if is_a_month and span.latest.year in YEARS else None
