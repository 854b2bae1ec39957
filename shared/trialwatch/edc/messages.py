"""Any JSON, through a field mapping: a column is a dotted path, such as `patient.id` or `visits.0.date`."""

import re
from collections.abc import Iterator, Mapping
from decimal import Decimal
from typing import Any

from pydantic import BaseModel

from trialwatch.edc import cloudevents
from trialwatch.edc.records import Extract, Place, Record, Row
from trialwatch.protocol.documents import decode, parse_json
from trialwatch.protocol.problems import InvalidInput, Problem, quoted, refuse_if_any
from trialwatch.protocol.sources import Column, OutcomeColumn, Rows, Source

_MOST_CELLS = 20_000_000  # each row repeats its message's fields, so a small message could otherwise swell
_MOST_PROBLEMS = 100
_INDEX = re.compile(r"\[([0-9]+)\]")
# A string is passed over whole even if it never ends, so that no part of the text is scanned twice.
_TOKEN = re.compile(r'"(?:[^"\\]++|\\.)*+"?|(-?(?:0|[1-9][0-9]*+)(?:\.[0-9]++)?(?:[eE][-+]?[0-9]++)?)', re.DOTALL)
_ABSENT = object()


def parse_message(body: bytes, source: Source) -> Any:
    """JSON with each number kept as the text it was sent as: a float would round a long id, and make 1.1 of 1.10."""
    text = decode(body, source.encoding)
    return parse_json(_TOKEN.sub(lambda token: f'"{_number(token[1], source)}"' if token[1] else token[0], text))


def read_messages(content: object, source: Source, *, lenient: bool = False) -> Extract:
    """One message or a list of them. Null erases a value; a field that is left out leaves it as it was.

    With `lenient`, faulty rows are left among the extract's problems, for a caller that checks the others too.
    """
    reader = _Reader(source)
    for message in content if isinstance(content, list) else [content]:
        for part in cloudevents.as_messages(message):
            reader.add(part)
    extract = reader.extract()
    refuse_if_any([] if lenient else extract.problems)
    return extract


class _Reader:
    def __init__(self, source: Source) -> None:
        self._source = source
        sections = list(_sections(source))
        self._chosen_by = sorted(
            {column for section in sections if isinstance(section, Column) for column in section.where}
        )
        named = {column for section in sections for column in _columns(section)} | {*source.row_key}
        self._at: dict[str, list[tuple[str, str]]] = {}  # by folded path: each column there, and its exact path
        self._below: dict[str, list[str]] = {}
        for column in sorted(named):
            steps = _steps(column)
            self._at.setdefault(".".join(steps).casefold(), []).append((column, ".".join(steps)))
            for end in range(1, len(steps)):
                self._below.setdefault(".".join(steps[:end]).casefold(), []).append(column)
        listed = source.adverse_events and source.adverse_events.criteria_met
        self._list = listed.column if listed else None  # the one path that may hold several values
        self._rows: dict[str, list[Row]] = {}
        self._keyed: dict[tuple[str, Place], Row] = {}
        self._problems: list[Problem] = []
        self._line = self._size = 0

    def add(self, message: object) -> None:
        rows = _follow(message, self._source.records) if self._source.records else _ABSENT
        if rows in (_ABSENT, None, []):
            if rows is _ABSENT or self._cells(message).get(self._source.participant.column):
                self._add_row(message, {})
            return
        shared = self._cells(message)
        for row in rows if isinstance(rows, list) else [rows]:
            self._add_row(row, shared)

    def extract(self) -> Extract:
        return Extract([Record(participant, rows) for participant, rows in self._rows.items()], problems=self._problems)

    def _add_row(self, content: object, shared: Mapping[str, str]) -> None:
        self._line += 1
        if not isinstance(content, dict | list):
            return self._fault(None, f"{quoted(content)} is not an object with fields; check the source's `records`")
        cells = {**shared, **self._cells(content)}
        self._size += len(cells)
        if self._size > _MOST_CELLS:
            raise InvalidInput(f"this expands past the limit of {_MOST_CELLS:,} values; send it in parts")
        column = self._source.participant.column
        if not (participant := cells.get(column)):
            return self._fault(column, "is missing; send it, or correct the source's `participant` or `records`")
        row = Row(Place(instance=self._key(cells)), cells, self._line)
        first = self._keyed.setdefault((participant, row.place), row) if row.place.instance else row
        if first is row:
            return self._rows.setdefault(participant, []).append(row)
        for name, cell in cells.items():
            if first.cells.setdefault(name, cell) != cell:
                remedy = "name what tells a participant's rows apart in the source's `row_key`"
                return self._fault(name, f"differs from row {first.line}, also of {quoted(participant)}; {remedy}")
        return None

    def _cells(self, content: object) -> dict[str, str]:
        """The mapped paths, and the plain fields, among which the mapping looks for what it does not name."""
        cells: dict[str, str] = {}
        if isinstance(content, dict | list):
            self._gather(content, "", cells)
        return cells

    def _gather(self, content: dict[str, Any] | list[Any], within: str, cells: dict[str, str]) -> None:
        for step, value in content.items() if isinstance(content, dict) else enumerate(content):
            path = within + str(step).strip()
            folded, nested = path.casefold(), isinstance(value, (dict, list))
            for column, exact in self._at.get(folded, ()):
                if column == self._list and isinstance(value, list):
                    cells[column] = ",".join(map(self._text, value))
                elif nested:
                    self._fault(column, f"holds several values; map one of them, as in {column}.0 or {column}.value")
                elif path == exact or column not in cells:
                    cells[column] = self._text(value)
            if folded in self._below:
                if nested:
                    self._gather(value, f"{path}.", cells)
                elif value is None:
                    cells |= dict.fromkeys(self._below[folded], "")
            elif not (within or nested or folded in self._at):
                cells[path] = self._text(value)

    def _key(self, cells: Mapping[str, str]) -> str:
        """The `row_key`, or else the columns that choose rows. A row with neither is placed by the mapping."""
        source = self._source
        columns = [*(source.row_key or self._chosen_by)]
        if not any(map(cells.get, columns)):
            return ""
        # Messages come one by one, and a second adverse event or sample must not take the place of a first.
        if harm := source.adverse_events:
            columns += harm.id or ([] if source.row_key else _if_filled(cells, harm.term, harm.occurred_at))
        if sample := source.samples:
            what = sample.analyte or sample.time
            columns += sample.id or ([] if source.row_key else _if_filled(cells, what, sample.time))
        for series in (it for it in source.series if cells.get(it.occurred_at.column)):
            columns += [*series.id, *(() if series.id else _names(series, "occurred_at", "time"))]
            columns += _names(series, "analyte", "specimen", "position", "time_point")
        parts = (cells.get(column, "") for column in dict.fromkeys(columns))
        return "|".join(part.replace("%", "%25").replace("|", "%7C") for part in parts).rstrip("|")

    def _text(self, value: object) -> str:
        if isinstance(value, str):
            return value.strip()
        if isinstance(value, bool):
            return "true" if value else "false"
        if isinstance(value, float):
            return _number(format(Decimal(repr(value)), "f"), self._source)
        return "" if value is None else str(value)

    def _fault(self, column: str | None, message: str) -> None:
        where = f"row {max(self._line, 1)}" + (f", column {column}" if column else "")
        self._problems.append(Problem((where,), message))
        if len(self._problems) >= _MOST_PROBLEMS:
            raise InvalidInput(self._problems)


def _number(text: str, source: Source) -> str:
    """JSON's point is a decimal point, whatever the source's texts use."""
    return text.replace(".", source.decimal or ".")


def _if_filled(cells: Mapping[str, str], what: Column, when: Column) -> list[str]:
    return [what.column, when.column] if cells.get(what.column) else []


def _names(section: Rows, *keys: str) -> list[str]:
    return [column.column for key in keys if (column := getattr(section, key, None))]


def _steps(path: str) -> list[str]:
    return _INDEX.sub(r".\1", path).removeprefix(".").split(".")


def _follow(value: object, path: str) -> object:
    for step in _steps(path):
        if isinstance(value, dict):
            value = value.get(step, _ABSENT)
        elif isinstance(value, list) and step.isdecimal() and int(step) < len(value):
            value = value[int(step)]
        elif value is not None:
            return _ABSENT
    return value


def _sections(part: object) -> Iterator[Rows]:
    """Every part of a mapping that reads from rows."""
    if isinstance(part, Rows):
        yield part
    if isinstance(part, BaseModel | dict):
        part = list(dict(part).values())
    if isinstance(part, list):
        for inner in part:
            yield from _sections(inner)


def _columns(section: Rows) -> Iterator[str]:
    yield from section.where
    yield from getattr(section, "id", ())
    yield from getattr(section, "items", ())
    yield from (name for it in getattr(section, "ranges", ()) for name in it.where)
    if isinstance(section, Column):
        yield section.column
    if isinstance(section, OutcomeColumn):
        yield from section.timing
