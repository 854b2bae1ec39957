"""A table with one row per participant, as events."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from difflib import get_close_matches
from functools import cache, partial
from typing import Any
from zoneinfo import ZoneInfo

from trialwatch.edc.columns import chooser, dose_parser, is_blank, parser_for, reader_of
from trialwatch.edc.delimited import Row, Sheet, folded
from trialwatch.edc.spellings import Dates, Numbers
from trialwatch.protocol.events import Event, parse_event
from trialwatch.protocol.fields import format_instant, parse_instant
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import InvalidInput, Problem, quoted, refuse_if_any
from trialwatch.protocol.sources import Column, Source
from trialwatch.protocol.variables import Variable

UNDATED = datetime(2000, 1, 1, tzinfo=UTC)
_MOST_PROBLEMS = 100


@dataclass(frozen=True, slots=True)
class _Field:
    """A column that was found, and how to read it."""

    name: str
    index: int
    parse: Callable[[str], Any]

    def read(self, row: Row, *, required: bool = False) -> Any:
        try:
            value = self.parse(row.cells[self.index])
            if value is None and required:
                raise ValueError("is empty; fill it in, or remove the row")
        except ValueError as error:
            raise InvalidInput([Problem((f"column {self.name}",), str(error), row.line)]) from None
        return value


class TableReader:
    def __init__(self, sheet: Sheet, source: Source, protocol: Protocol) -> None:
        self._sheet, self._source, self._protocol = sheet, source, protocol
        self._used: set[int] = set()
        self._absent: list[str] = []
        self.notes: list[str] = []

        self._participant = self._needed(source.participant, _identifier)
        self._site = self._coded(source.site, "site")
        self._assignment = "arm" if protocol.arms else "dose"
        assigned = getattr(source, self._assignment) or Column(column=self._assignment)
        parse = chooser({arm: arm for arm in protocol.arms}, "an arm") if protocol.arms else dose_parser(protocol.doses)
        self._assigned = self._needed(assigned, reader_of(assigned, parse, tuple(protocol.arms)))
        self._baseline = self._variables(protocol.baseline, source.baseline)
        self._outcomes = self._variables(protocol.measured, source.endpoints)
        self._dates = self._date_fields()
        self._account_for_columns()

    def events(self) -> list[Event]:
        """In order of time, equal times in the file's order. With no dates at all, row by row."""
        events: list[Event] = []
        problems: list[Problem] = []
        first_rows: dict[str, Row] = {}
        for row in self._sheet.rows:
            try:
                first = first_rows.setdefault(self._participant.read(row, required=True), row)
                if first is row:
                    events += self._events_of(row)
                elif self._events_of(row) != self._events_of(first):
                    raise InvalidInput(
                        f"this participant is also on line {first.line}, with other values; keep one row"
                    )
            except InvalidInput as error:
                problems += [problem.on_line(row.line) for problem in error.problems]
                if len(problems) >= _MOST_PROBLEMS:
                    break
        refuse_if_any(problems)
        return sorted(events, key=lambda event: event.occurred_at) if "enrolled_at" in self._dates else events

    def _events_of(self, row: Row) -> list[Event]:
        return [parse_event(content, self._protocol) for content in self._facts_of(row)]

    def _facts_of(self, row: Row) -> Iterator[dict[str, Any]]:
        participant = self._participant.read(row)
        dates = {name: field.read(row, required=name == "enrolled_at") for name, field in self._dates.items()}
        enrolled_at = dates.get("enrolled_at", UNDATED)

        def fact(kind: str, name: str, at: datetime, **more: object) -> dict[str, Any]:
            # The id depends on nothing but participant and subject, so that importing again changes nothing.
            return {"id": f"{participant}/{name}", "type": kind, "participant": participant, "occurred_at": at, **more}

        baseline = {name: value for name, field in self._baseline.items() if (value := field.read(row)) is not None}
        assigned = {self._assignment: self._assigned.read(row, required=True)}
        site = self._site and self._site.read(row)
        yield fact("enrolment", "enrolment", enrolled_at, site=site, baseline=baseline, **assigned)
        for name, field in self._outcomes.items():
            if (value := field.read(row)) is None:
                continue
            endpoint, at, subject = self._protocol.measured[name], dates.get(f"outcome {name}"), f"outcome/{name}"
            if endpoint.type == "time_to_event":
                if at is None:
                    raise InvalidInput(f"{name} needs the date of the event or last contact; give it in {name}_at")
                # The next export will have later follow-up, which is a new fact and no clash with this one.
                subject += f"/{format_instant(at)}/{'yes' if value else 'no'}"
            at = at or enrolled_at + (endpoint.window or timedelta())
            yield fact("outcome", subject, at, endpoint=name, value=value)
        if dates.get("withdrawn_at"):
            yield fact("withdrawal", "withdrawal", dates["withdrawn_at"])

    def _variables(self, variables: Mapping[str, Variable], mapped: Mapping[str, Column]) -> dict[str, _Field]:
        fields = {}
        for name, variable in sorted(variables.items()):
            column = mapped.get(name) or Column(column=name)
            if (index := self._find(column.column, required=name in mapped)) is not None:
                numbers = partial(Numbers, self._cells(index), self._source.decimal, self._sheet.delimiter)
                levels = tuple(map(str, variable.levels or ()))
                fields[name] = _Field(column.column, index, reader_of(column, parser_for(variable, numbers), levels))
        return fields

    def _date_fields(self) -> dict[str, _Field]:
        source = self._source
        mapped = {"enrolled_at": source.enrolled_at, "withdrawn_at": source.withdrawn_at}
        defaults = {name: name for name in mapped}
        for name in self._outcomes:
            date = source.endpoints[name].date if name in source.endpoints else None
            mapped[f"outcome {name}"], defaults[f"outcome {name}"] = Column(column=date) if date else None, f"{name}_at"
        found = {
            name: (column, index)
            for name, given in mapped.items()
            if (index := self._find((column := given or Column(column=defaults[name])).column, required=bool(given)))
            is not None
        }
        if found and "enrolled_at" not in found:
            raise InvalidInput("the file has dates, but no column enrolled_at to count from; add it")
        cells = (cell for _, index in found.values() for cell in self._cells(index))
        dates = Dates(cells, source.dates, _zone(source.time_zone))
        return {
            name: _Field(column.column, index, _date_reader(column, dates)) for name, (column, index) in found.items()
        }

    def _coded(self, column: Column | None, name: str) -> _Field | None:
        index = self._find(column.column if column else name, required=column is not None)
        read = reader_of(column, str) if column and (column.codes or column.missing) else _identifier
        return None if index is None else _Field(column.column if column else name, index, read)

    def _needed(self, column: Column, parse: Callable[[str], Any]) -> _Field:
        index = self._find(column.column, required=True)
        assert index is not None
        return _Field(column.column, index, parse)

    def _find(self, name: str, *, required: bool) -> int | None:
        header = self._sheet.header
        found = [index for index, cell in enumerate(header.cells) if folded(cell) == folded(name)]
        if len(found) > 1:
            raise InvalidInput(f"two columns are named {quoted(name)}; keep one", line=header.line)
        if not found and required:
            raise InvalidInput(f"there is no column {quoted(name)}; add it, or map it in `sources`", line=header.line)
        self._used.update(found)
        self._absent += [] if found else [name]
        return next(iter(found), None)

    def _cells(self, index: int) -> Iterator[str]:
        return (row.cells[index] for row in self._sheet.rows)

    def _account_for_columns(self) -> None:
        """A misspelt column must not pass for missing data."""
        header = self._sheet.header
        unused = [cell for index, cell in enumerate(header.cells) if cell and index not in self._used]
        absent = {folded(name): name for name in self._absent}
        for name in unused:
            if close := get_close_matches(folded(name), absent, n=1, cutoff=0.85):
                advice = f"rename it to {absent[close[0]]!r} if that is meant, or to something unlike it if not"
                raise InvalidInput(f"the column {quoted(name)} is not known; {advice}", line=header.line)
        if unused:
            self.notes.append(f"Columns that were not used: {', '.join(map(quoted, unused))}.")
        variables = [*self._protocol.measured, *self._protocol.baseline, "enrolled_at"]
        if lacking := [name for name in variables if name in self._absent]:
            self.notes.append(f"The file has no column for: {', '.join(lacking)}.")


def _identifier(cell: str) -> str | None:
    """Kept exactly as written: participant 007 is not participant 7, and site NA is a site."""
    return cell or None


def _date_reader(column: Column, dates: Dates) -> Callable[[str], datetime | None]:
    @cache
    def read(cell: str) -> datetime | None:
        return None if is_blank(cell) or cell in column.missing else parse_instant(dates.read(cell))

    return read


def _zone(name: str) -> tzinfo:
    try:
        return UTC if name == "UTC" else ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InvalidInput(f"{quoted(name)} is not a time zone; use a name such as Europe/London") from None
