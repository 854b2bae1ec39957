"""Reads a pharmacy's kit list from a table, a workbook or JSON, and checks each row."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, date
from functools import cache
from itertools import islice

from pydantic import TypeAdapter, ValidationError

from trialwatch.edc.archives import is_workbook, unpacked
from trialwatch.edc.delimited import Kind, NoHeader, SourceTable, decoded, folded, open_table
from trialwatch.edc.event_files import is_json
from trialwatch.edc.misfits import refuse_other_formats
from trialwatch.edc.spellings import Dates
from trialwatch.protocol.documents import parse_json
from trialwatch.protocol.fields import YEARS, Label
from trialwatch.protocol.partial_dates import span_of
from trialwatch.protocol.problems import InvalidInput, Path, Problem, TooLarge, not_among, quoted, reword

MOST_KITS = 200_000

_NAMES = {
    "number": ("number", "kit", "kit number", "kit no", "kit id", "kit code", "code", "pack", "pack number"),
    "arm": ("arm", "treatment", "group", "treatment group", "kit type"),
    "batch": ("batch", "lot", "batch number", "lot number", "batch no", "lot no"),
    "expiry": ("expiry", "expiry date", "expires", "expiration", "expiration date", "exp", "exp date", "use by"),
    "site": ("site", "site id", "site number", "centre", "center", "location"),
}
_FIELDS = {name: key for key, names in _NAMES.items() for name in names}
_LABEL: TypeAdapter[str] = TypeAdapter(Label)
_MANGLED = re.compile(r"\d(\.\d+)?E\+\d+")
_MOST_PROBLEMS = 1000


@dataclass(slots=True)
class KitRow:
    cells: dict[str, str]  # those that are not empty
    line: int | None = None
    path: Path = ()  # in JSON
    expiry: date | None = None

    def problem(self, key: str, message: str) -> Problem:
        return Problem((*self.path, key), message, self.line)

    @property
    def place(self) -> str:
        return f"line {self.line}" if self.line else Problem(self.path, "").field


@dataclass(slots=True)
class KitFile:
    rows: list[KitRow]
    notes: list[str] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)


def read_kit_list(content: bytes, arms: Sequence[str]) -> KitFile:
    """Each arm is spelt as in the protocol. Faults in rows are left in `problems`, so that all can be told at once."""
    try:
        file = _opened(unpacked(content))
    except NoHeader:
        raise InvalidInput("no header has a column named `number` beside one named `arm`; name them so") from None
    if not file.rows:
        raise InvalidInput("the list has no kits")
    if len(file.rows) > MOST_KITS:
        raise TooLarge("the list", MOST_KITS, "send it in parts", unit="kits")
    file.problems += islice(_check(file.rows, arms), _MOST_PROBLEMS)
    if 0 < (undated := sum("expiry" not in row.cells for row in file.rows)) < len(file.rows):
        file.notes.append(f"Kits with no expiry, which will never count as out of date: {undated:,}.")
    return file


def _opened(content: bytes) -> KitFile:
    if is_workbook(content):
        from trialwatch.edc.workbooks import open_workbook  # openpyxl takes a while to load

        return _from_table(open_workbook(content, _NAMES["number"]), [])
    refuse_other_formats(content)
    text, notes = decoded(content, None)
    return _from_json(parse_json(text)) if is_json(text) else _from_table(open_table(text, _NAMES["number"]), notes)


def _from_table(table: SourceTable, notes: list[str]) -> KitFile:
    columns, unread = dict[str, int](), list[str]()
    for index, name in enumerate(table.header.cells):
        if (key := _FIELDS.get(folded(name).rstrip("."))) is None:
            unread += [quoted(name)] if name else []
        elif columns.setdefault(key, index) != index:
            both = f"{quoted(table.header.cells[columns[key]])} and {quoted(name)}"
            raise InvalidInput(f"the columns {both} could each be the {key}; rename one", line=table.header.line)
    if not columns.keys() >= {"number", "arm"}:
        raise InvalidInput("the header needs a column named `number` and one named `arm`", line=table.header.line)
    kinds: dict[int, Kind] = {index: "date" if key == "expiry" else "text" for key, index in columns.items()}
    rows = [
        KitRow({key: row.cells[index] for key, index in columns.items() if row.cells[index]}, row.line)
        for row in islice(table.rows(kinds), MOST_KITS + 1)
    ]
    notes += [f"Columns that were not read: {', '.join(unread)}. Only {', '.join(_NAMES)} are."] if unread else []
    return KitFile(rows, notes + table.notes)


def _from_json(content: object) -> KitFile:
    items = content["kits"] if isinstance(content, dict) and content.keys() == {"kits"} else content
    if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
        raise InvalidInput('a kit list in JSON is a list of objects, as in [{"number": "0417", "arm": "placebo"}]')
    file = KitFile([])
    for index, item in enumerate(items):
        file.rows.append(row := KitRow({}, path=(index,)))
        for key, value in item.items():
            if key not in _NAMES:
                file.problems.append(row.problem(key, not_among(key, "a key of a kit", _NAMES)))
            elif type(value) not in (str, int, type(None)):
                file.problems.append(row.problem(key, "should be text; put it in quotes"))
            elif value is not None and (text := str(value).strip()):
                row.cells[key] = text
    del file.problems[_MOST_PROBLEMS:]
    return file


def _check(rows: list[KitRow], arms: Sequence[str]) -> Iterator[Problem]:
    dates = Dates((row.cells.get("expiry", "") for row in rows), None, UTC)
    expiry_in = cache(lambda cell: _expiry(cell, dates))
    spelt = {folded(arm): arm for arm in arms}
    first: dict[str, KitRow] = {}
    for row in rows:
        cells = row.cells
        yield from (row.problem(key, "is required; fill it in") for key in ("number", "arm") if key not in cells)
        for key in ("number", "batch", "site"):
            try:
                _LABEL.validate_python(cells.get(key, "-"))
            except ValidationError as error:
                yield row.problem(key, reword(error.errors()[0]))
        if _MANGLED.fullmatch(number := cells.get("number", "")):
            yield row.problem("number", f"a spreadsheet has rounded it to {number}; format the column as text")
        elif number and (other := first.setdefault(number.casefold(), row)) is not row:
            yield row.problem("number", f"{quoted(number)} is repeated from {other.place}; each kit needs its own")
        if (arm := cells.get("arm")) and arm not in arms:
            if folded(arm) in spelt and len(spelt) == len(arms):
                cells["arm"] = spelt[folded(arm)]
            else:
                yield row.problem("arm", not_among(arm, "an arm", arms))
        if "expiry" in cells and (expiry := expiry_in(cells["expiry"])):
            row.expiry = expiry
        elif "expiry" in cells:
            yield row.problem("expiry", f"{quoted(cells['expiry'])} is not one clear date; write it as 2028-03-31")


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
