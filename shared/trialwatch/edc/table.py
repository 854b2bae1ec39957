"""A table with one row to a participant or to an observation, as records."""

import re
from collections.abc import Iterable, Iterator
from difflib import get_close_matches
from functools import partial

from trialwatch.edc import delimited
from trialwatch.edc.columns import chooser
from trialwatch.edc.delimited import SourceTable, column_key
from trialwatch.edc.mapping.fields import NOWHERE
from trialwatch.edc.mapping.layout import Layout
from trialwatch.edc.mapping.placing import OBSERVATION
from trialwatch.edc.mapping.settling import MOST_PROBLEMS
from trialwatch.edc.mapping.usual_names import lacking_for_results, may_be_concentrations, usual_tables
from trialwatch.edc.parts import Parts
from trialwatch.edc.progress import counted
from trialwatch.edc.quoting import DITTO
from trialwatch.edc.records import Extract, Record, Row
from trialwatch.protocol.problems import InvalidInput, Problem, TooLarge, quoted, refuse_if_any, some_quoted

_OBSERVATION_COLUMNS = ("endpoint", "value", "occurred_at")
_some = partial(some_quoted, most=10)
_SUMMARIES = {"total", "totals", "subtotal", "grand total", "sum", "count", "mean", "average", "median", "overall"}
_OF_ADVERSE_EVENTS = re.compile(r"(?<![a-z])(aeterm|aedecod|aeser|serious(ness)?|adverse[ _]?event)(?![a-z])", re.I)
_TERM = re.compile(r"(ae[ _]|preferred[ _]|verbatim[ _])?term", re.I)
_MAP_THE_LISTING = "to read a listing of adverse events, name its columns under `adverse_events` in `sources`"
_LABORATORY_OR_SAMPLES = (
    "these could be laboratory results, or concentrations of the drug, which must be hidden from blinded people; "
    "name the columns under `laboratory` or `samples` in `sources`"
)


class TableReader:
    """Reads only the mapped columns, under the mapping's spelling of their names."""

    def __init__(self, table: SourceTable, layout: Layout) -> None:
        self._table, self._layout = table, layout
        self._participant = self._index_of(layout.source.participant.column)
        self._columns = {name: index for name in sorted(layout.columns) if (index := self._index_of(name)) is not None}
        for name in layout.needless(set(self._columns)):
            del self._columns[name]
        self._observation = self._observation_columns()
        self._headings = {} if self._observation else self._usual_columns()
        self._columns |= {name: table.header.cells.index(it) for name, it in self._headings.items()}
        if (code := layout.assignments.get("code")) and code.name in layout.guessed and self._is_listing:
            self._columns.pop(code.name, None)  # it is that of a test or a term
        self._idle = self._dates_of_nothing()
        if layout.enrols(self._columns):  # otherwise the table may be there just to mend such a date
            self._columns = {name: index for name, index in self._columns.items() if name not in self._idle}
        self._check_header()

    @property
    def columns(self) -> set[str]:
        observed = (field.name for it in self._layout.measures for field in (it.value, it.date) if self._observation)
        return {*self._columns, *observed}

    @property
    def unused(self) -> list[str]:
        used = self._used
        return [cell for index, cell in enumerate(self._table.header.cells) if cell and index not in used]

    @property
    def _spellings(self) -> dict[str, str]:
        """The file's own names for the mapped columns."""
        own = {**self._columns, self._layout.source.participant.column: self._participant}
        return {name: self._table.header.cells[index] for name, index in own.items() if index is not None}

    @property
    def _used(self) -> set[int]:
        return {it for it in (self._participant, *self._columns.values(), *self._observation) if it is not None}

    def read(self, cells: int | None = None) -> Iterator[Extract]:
        """A table of results or doses comes in parts of about so many cells."""
        assert self._participant is not None
        rows = counted(self._rows(), "rows read")
        if not (cells and self.has_series):
            yield self._extract(rows)
            return
        for lines in Parts(((row.line, row.cells) for row in rows), self._participant, cells):
            yield self._extract(delimited.Row(line, list(own)) for line, own in lines)

    def _extract(self, rows: Iterable[delimited.Row]) -> Extract:
        assert self._participant is not None
        records: dict[str, Record] = {}
        problems: list[Problem] = []
        columns, shared = list(self._columns.items()), dict[str, str]().setdefault  # equal cells share one string
        observe = _Observer(self._layout, self._observation, self._table.header) if self._observation else None
        for row in _until_broken(rows, problems):
            cells, line = row.cells, row.line
            if len(problems) >= MOST_PROBLEMS:
                break
            if not (participant := cells[self._participant]):
                column = self._table.header.cells[self._participant]
                problems.append(Problem((f"column {column}",), "is empty; fill it in, or remove the row", line))
                continue
            if participant.rstrip(":").lower() in _SUMMARIES:
                problems.append(Problem((), f"{quoted(participant)} is a summary, not a participant; remove it", line))
                continue
            if DITTO in cells:
                problems += self._ditto_marks(row)
            if (record := records.get(participant)) is None:
                record = records[participant] = Record(participant, [], [])
            if columns:
                own = {name: shared(cell := cells[index], cell) for name, index in columns}
                if not (observe and record.rows and record.rows[0].cells == own):
                    record.rows.append(Row(NOWHERE, own, line))
            if observe:
                observe(row, record, problems)
        if not (records or problems or self._is_listing):  # a trial may well have had no adverse event yet
            raise InvalidInput("the file has a header and no rows")
        notes = [f"Columns that were not used: {', '.join(map(quoted, self.unused))}."] if self.unused else []
        if _lists_adverse_events(self.unused) and self._lacks_listing:
            notes.append(f"No adverse event was read; {_MAP_THE_LISTING}.")
        notes = self._table.notes + notes + ([] if records else ["The file has a header and no rows."])
        return Extract(
            list(records.values()),
            notes=notes,
            unused=self.unused,
            headings=self._headings | self._spellings,
            problems=problems,
            delimiter=self._table.delimiter,
        )

    def _usual_columns(self) -> dict[str, str]:
        """Those of a table of results or doses that no mapping names, each under its stand-in."""
        layout, header = self._layout, self._table.header
        others = (
            *(name for it in layout.measures for name in it.value.names),
            *(it.known_by for it in layout.listings),
        )
        if self.has_series or any(name in self._columns for name in others):
            return {}
        for kind, found in usual_tables(header.cells):
            telling = [found["occurred_at"]] if kind == "dosing" else [found["value"]]
            if kind not in layout.usual or any(map(layout.spelling, telling)):
                continue
            if kind == "dosing" and layout.enrols(self._columns):
                continue  # a table of participants, with the date of their first dose
            if kind == "laboratory" and may_be_concentrations(found, header.cells):
                if layout.enrols(self._columns):
                    continue
                raise InvalidInput(_LABORATORY_OR_SAMPLES, line=header.line)
            read = layout.usual[kind].fields
            return {read[key].name: name for key, name in found.items() if key in read}
        return {}

    @property
    def has_series(self) -> bool:
        return any(self._layout.lists(it, self._columns) for it in self._layout.series)

    @property
    def _lists_something(self) -> bool:
        return self.has_series or any(it.known_by in self._columns for it in self._layout.listings)

    @property
    def _is_listing(self) -> bool:
        return self._lists_something and not self._layout.enrols(self._columns)

    @property
    def _lacks_listing(self) -> bool:
        listing = self._layout.adverse_events
        return listing is None or listing.known_by not in self._columns

    def _ditto_marks(self, row: delimited.Row) -> Iterator[Problem]:
        for index in sorted(self._used):
            if row.cells[index] == DITTO:
                column = f"column {self._table.header.cells[index]}"
                yield Problem((column,), "has only a quotation mark; write out the value that it stands for", row.line)

    def _rows(self) -> Iterator[delimited.Row]:
        assert self._participant is not None
        kinds: dict[int, delimited.Kind] = dict.fromkeys([self._participant, *self._columns.values()], "text")
        numbers = [*self._layout.numbers, *(it for series in self._layout.series for it in series.with_numbers)]
        kinds |= {self._columns[it.name]: "number" for it in numbers if it.name in self._columns}
        kinds |= {self._columns[it.name]: "date" for it in self._layout.dates if it.name in self._columns}
        if self._observation:
            endpoint, value, date = self._observation
            kinds |= {endpoint: "text", value: "number", date: "date"}
        return self._table.rows(kinds)

    def _index_of(self, name: str) -> int | None:
        header = self._table.header
        found = [index for index, cell in enumerate(header.cells) if column_key(cell) == column_key(name)]
        if len(found) > 1:
            raise InvalidInput(f"two columns are named {quoted(name)}; keep one", line=header.line)
        return found[0] if found else None

    def _observation_columns(self) -> list[int]:
        names = set(map(column_key, self._table.header.cells))
        if any(column_key(name) not in names or self._layout.spelling(name) for name in _OBSERVATION_COLUMNS[:2]):
            return []
        found = [index for name in _OBSERVATION_COLUMNS if (index := self._index_of(name)) is not None]
        if len(found) < len(_OBSERVATION_COLUMNS):
            if any(column_key(it.value.name) in names for it in self._layout.measures):
                return []  # a row for each participant, with two stray columns
            raise no_column("occurred_at", self._table.header.line)
        return found

    def _dates_of_nothing(self) -> set[str]:
        """The columns that only date endpoints which the table lacks."""
        layout, present = self._layout, self.columns
        idle = [it.date for it in layout.measures if all(way.value.names.isdisjoint(present) for way in it.ways)]
        return {it.name for it in idle} - {it.name for it in layout.fields if it not in idle} - set(layout.row_key)

    def _check_header(self) -> None:
        layout, line, present = self._layout, self._table.header.line, self.columns
        if self._participant is None:
            raise no_column(layout.source.participant.column, line)
        # A misspelt column must not pass for missing data.
        absent = {column_key(name): name for name in sorted(layout.columns - layout.guessed - present - self._idle)}
        misspelt = []
        for name in self.unused:
            if close := get_close_matches(column_key(name), absent, n=1, cutoff=0.85):
                advice = f"rename it to {absent[close[0]]!r} if that is meant, or to something unlike it if not"
                misspelt.append(Problem((), f"the column {quoted(name)} is not known; {advice}", line))
        refuse_if_any(misspelt)
        if not present:
            raise no_assignment(layout, self.unused, line)
        alone = {it.known_by.name for it in layout.series if layout.is_only_assigned(it, present)}
        needed = {it for name in self._columns.keys() - alone for it in layout.companions[name]}
        refuse_lacking(sorted(needed - present), line)
        has_dates = any(field.name in present for field in layout.dates)
        has_start = any(it and it.name in present for it in (layout.enrolled_at, layout.started))
        if layout.enrols(present) and has_dates and not has_start:
            enrolling = next(self._spellings[it.name] for it in layout.enrolling if it.name in present)
            raise no_enrolment_date(layout, enrolling if self._lists_something else None)


class _Observer:
    """Turns `endpoint`, `value` and `occurred_at` into the two columns that the endpoint has in any other table."""

    def __init__(self, layout: Layout, indexes: Iterable[int], header: delimited.Row) -> None:
        self._endpoint, self._value, self._date = indexes
        self._column = header.cells[self._endpoint]
        self._names = {it.name: (it.value.name, it.date.name) for it in layout.measures}
        self._choose = chooser({name: name for name in self._names}, "a reported endpoint")

    def __call__(self, row: delimited.Row, record: Record, problems: list[Problem]) -> None:
        endpoint, value, date = row.cells[self._endpoint], row.cells[self._value], row.cells[self._date]
        if not (endpoint or value):  # someone enrolled, with nothing observed yet
            return
        try:
            value_name, date_name = self._names[str(self._choose(endpoint))]
        except ValueError as error:
            problems.append(Problem((f"column {self._column}",), str(error).partition(" (or map")[0], row.line))
        else:
            record.rows.append(Row(OBSERVATION, {value_name: value, date_name: date}, row.line))


def _until_broken(rows: Iterable[delimited.Row], problems: list[Problem]) -> Iterator[delimited.Row]:
    """After a row whose cells cannot be told apart, nothing is sure. The rows above it are still checked."""
    try:
        yield from rows
    except TooLarge:
        raise
    except InvalidInput as error:
        problems += error.problems


def refuse_lacking(names: Iterable[str], line: int | None = None) -> None:
    refuse_if_any(problem for name in names for problem in no_column(name, line).problems)


def no_column(name: str, line: int | None = None) -> InvalidInput:
    return InvalidInput(f"there is no column {quoted(name)}; add it, or map it in `sources`", line=line)


def no_assignment(layout: Layout, unused: list[str], line: int | None = None) -> InvalidInput:
    """A table without arms or doses may never have been meant as one of participants."""
    if _lists_adverse_events(unused):
        return InvalidInput(f"these columns are not mapped: {_some(unused)}; {_MAP_THE_LISTING}", line=line)
    if lacking := lacking_for_results(unused):
        remedy = "add it, or name the columns under `laboratory` in `sources`"
        return InvalidInput(f"this looks like a table of results, but has no column {lacking!r}; {remedy}", line=line)
    if not unused:
        return no_column(layout.enrolling[0].name, line)
    return InvalidInput(
        f"there is no column {quoted(layout.enrolling[0].name)}, and these are not known: {_some(unused)}; "
        "name the columns as the protocol does, or map them in `sources`",
        line=line,
    )


def _lists_adverse_events(columns: list[str]) -> bool:
    return any(_OF_ADVERSE_EVENTS.search(name) or _TERM.fullmatch(name) for name in columns)


def no_enrolment_date(layout: Layout, enrolling: str | None = None) -> InvalidInput:
    """`enrolling` is the column that makes a listing pass for a table of participants."""
    other = f", or rename the column {quoted(enrolling)} if the file is not meant to enrol anyone" if enrolling else ""
    return InvalidInput(f"the file has dates, but no column {layout.enrolled_at.name} to count from; add it{other}")
