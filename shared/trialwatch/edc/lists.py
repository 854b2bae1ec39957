"""Reads a short list with known columns, such as a code list, from a table, a workbook or JSON."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice

from pydantic import TypeAdapter, ValidationError

from trialwatch.edc.archives import is_workbook, unpacked
from trialwatch.edc.delimited import Kind, NoHeader, SourceTable, decoded, folded, open_table
from trialwatch.edc.event_files import is_json
from trialwatch.edc.misfits import refuse_other_formats
from trialwatch.protocol.documents import parse_json
from trialwatch.protocol.fields import Label
from trialwatch.protocol.problems import InvalidInput, Path, Problem, TooLarge, not_among, quoted, reword

MOST_PROBLEMS = 1000

_LABEL: TypeAdapter[str] = TypeAdapter(Label)
_DECORATION = re.compile(r"\(.*\)|[.:]")  # of a date's heading, as in Exp. Date (DD-MMM-YYYY)
_ROUNDED = re.compile(r"\d(\.\d+)?E\+\d+")


@dataclass(frozen=True, slots=True)
class ListLayout:
    columns: Mapping[str, Sequence[str]]  # each key, and the headings that mean it
    found_by: str  # the key whose heading marks the header
    example: str  # of an item in JSON
    most: int
    dates: Sequence[str] = ()
    required: Sequence[str] = ()  # the other keys for which a table must have a column


@dataclass(slots=True)
class ListRow:
    cells: dict[str, str]  # those that are not empty
    line: int | None = None
    path: Path = ()  # in JSON

    @property
    def place(self) -> str:
        return f"line {self.line}" if self.line else Problem(self.path, "").field

    def problem(self, key: str, message: str) -> Problem:
        return Problem((*self.path, key), message, self.line)

    def check_labels(self, *keys: str) -> Iterator[Problem]:
        for key in (key for key in keys if key in self.cells):
            try:
                _LABEL.validate_python(self.cells[key])
            except ValidationError as error:
                yield self.problem(key, reword(error.errors()[0]))
            if _ROUNDED.fullmatch(self.cells[key]):
                yield self.problem(key, f"a spreadsheet has rounded it to {self.cells[key]}; format the column as text")

    def spell_arm(self, arms: Sequence[str]) -> Iterator[Problem]:
        """Put the arm as the protocol has it, whatever its capitals here."""
        if (arm := self.cells.get("arm")) is None:
            yield self.problem("arm", "is required; fill it in")
        elif arm not in arms:
            if len(alike := [it for it in arms if folded(it) == folded(arm)]) == 1:
                self.cells["arm"] = alike[0]
            else:  # the nearest name may be another dose, so none is suggested
                yield self.problem("arm", f"{quoted(arm)} is not an arm; use one of: {', '.join(arms)}")


@dataclass(slots=True)
class ListFile:
    rows: list[ListRow]
    notes: list[str] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)  # in rows; they are kept so that all can be told at once
    keys: set[str] = field(default_factory=set)  # those that it has a column for
    unread: list[str] = field(default_factory=list)  # the other headings, in quotes


def read_list(content: bytes, layout: ListLayout) -> ListFile:
    try:
        file = _opened(unpacked(content), layout)
    except NoHeader:
        names = ", ".join(layout.columns)
        raise InvalidInput(
            f"no header has `{layout.columns[layout.found_by][0]}` beside another column; name them from: {names}"
        ) from None
    if not file.rows:
        raise InvalidInput("the list is empty")
    if len(file.rows) > layout.most:
        raise TooLarge("the list", layout.most, "send it in parts", unit="rows")
    return file


def _opened(content: bytes, layout: ListLayout) -> ListFile:
    headings = layout.columns[layout.found_by]
    if is_workbook(content):
        from trialwatch.edc.workbooks import open_workbook  # openpyxl takes a while to load

        return _from_table(open_workbook(content, headings), layout, [])
    refuse_other_formats(content)
    text, notes = decoded(content, None)
    if is_json(text):
        return _from_json(parse_json(text), layout)
    return _from_table(open_table(text, headings), layout, notes)


def _from_table(table: SourceTable, layout: ListLayout, notes: list[str]) -> ListFile:
    keys = {folded(heading).rstrip("."): key for key, headings in layout.columns.items() for heading in headings}
    columns, unread = dict[str, int](), list[str]()
    for index, name in enumerate(table.header.cells):
        as_date = keys.get(folded(_DECORATION.sub(" ", name)))
        if (key := keys.get(folded(name).rstrip("."), as_date if as_date in layout.dates else None)) is None:
            unread += [quoted(name)] if name else []
        elif columns.setdefault(key, index) != index:
            both = f"{quoted(table.header.cells[columns[key]])} and {quoted(name)}"
            raise InvalidInput(f"the columns {both} could each be the {key}; rename one", line=table.header.line)
    if absent := next((key for key in layout.required if key not in columns), None):
        headings = ", ".join(quoted(name) for name in table.header.cells if name)
        fault = f"none of the headings {headings} is known to mean the {absent}; say which does"
        raise InvalidInput([Problem((f"{absent}_column",), fault, table.header.line)])
    kinds: dict[int, Kind] = {
        index: "date_or_month" if key in layout.dates else "text" for key, index in columns.items()
    }
    rows = [
        ListRow({key: row.cells[index] for key, index in columns.items() if row.cells[index]}, row.line)
        for row in islice(table.rows(kinds), layout.most + 1)
    ]
    if unread:
        notes.append(f"Columns that were not read: {', '.join(unread)}. Only {', '.join(layout.columns)} are.")
    return ListFile(rows, notes + table.notes, keys=set(columns), unread=unread)


def _from_json(content: object, layout: ListLayout) -> ListFile:
    items = next(iter(content.values())) if isinstance(content, dict) and len(content) == 1 else content
    if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
        raise InvalidInput(f"in JSON, this is a list of objects, as in [{layout.example}]")
    file = ListFile([])
    for index, item in enumerate(items):
        file.rows.append(row := ListRow({}, path=(index,)))
        for key, value in item.items():
            if key not in layout.columns:
                file.problems.append(row.problem(key, not_among(key, "a key of this list", layout.columns)))
            elif type(value) not in (str, int, type(None)):
                file.problems.append(row.problem(key, "should be text; put it in quotes"))
            elif value is not None and (text := str(value).strip()):
                row.cells[key] = text
    file.keys = {key for row in file.rows for key in row.cells}
    del file.problems[MOST_PROBLEMS:]
    return file
