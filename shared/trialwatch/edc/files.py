"""Reads a whole file of trial data, and checks all of it before any is used."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from operator import attrgetter

from trialwatch.edc.delimited import Table
from trialwatch.edc.formats import open_file
from trialwatch.edc.mapping import UNDATED, Mapper
from trialwatch.edc.mapping.fields import OBSERVED, OWN_FORM, Field
from trialwatch.edc.mapping.layout import Layout
from trialwatch.edc.mapping.settling import mapped_strictly, settle_in_place, trimmed
from trialwatch.edc.packing import unpacked
from trialwatch.edc.progress import uncollected
from trialwatch.edc.records import EVERYTHING, Extract, Record, Scope
from trialwatch.edc.table import TableReader, no_column
from trialwatch.protocol import limits
from trialwatch.protocol.events import Event
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import InvalidInput, Problem, TooLarge, not_among, quoted
from trialwatch.protocol.sources import Source


@dataclass(frozen=True, slots=True)
class Read:
    """A file, read: either an `extract` to be mapped by `source`, or `events` in our own format."""

    name: str | None  # of the protocol's source, if one was used
    source: Source
    extract: Extract | None = None
    events: list[Event] | None = None
    notes: list[str] = field(default_factory=list)  # what was assumed or passed over, for the user to see
    columns: set[str] | None = None  # the mapped ones that it has, if it is a plain table


@dataclass(frozen=True, slots=True)
class EventFile:
    events: list[Event]
    notes: list[str] = field(default_factory=list)


def read_extract(
    content: bytes,
    protocol: Protocol,
    *,
    source: str | None = None,
    overrides: Mapping[str, str] | None = None,
    complete: bool = False,
) -> Read:
    """A file of any format, settled and checked, as news to add to what is known.

    `overrides` replace the source's own settings. With `complete`, whatever the file leaves out no longer exists.
    """
    with uncollected():
        read, mapper, problems = _read(content, protocol, source, overrides)
        if read.extract is not None:
            if complete:
                _check_columns(read.columns, read.extract, mapper.layout)
                _declare_complete(read.columns, read.extract, mapper.layout)
            for _ in mapped_strictly(read.extract, mapper, problems):
                pass
            read.notes.extend(_lacking(read.columns, mapper.layout))
        return read


def read_events(
    content: bytes, protocol: Protocol, *, source: str | None = None, overrides: Mapping[str, str] | None = None
) -> EventFile:
    """A file of any format as all that is known. Our own events keep their order, and others are in order of time."""
    with uncollected():
        read, mapper, problems = _read(content, protocol, source, overrides)
        if read.extract is None:
            return EventFile(read.events or [], read.notes)
        _check_columns(read.columns, read.extract, mapper.layout)
        events = _events_in(read.extract, mapper, problems)
        return EventFile(_in_order(events), read.notes + _lacking(read.columns, mapper.layout))


def merge(reads: Sequence[Read], protocol: Protocol) -> list[Event]:
    """The events of several files, each of which is news on top of those before it."""
    events = [event for read in reads for event in read.events or ()]
    with uncollected():
        by_source = defaultdict[tuple[str | None, str], list[Read]](list)
        for read in reads:
            if read.extract is not None:
                by_source[read.name, read.source.format].append(read)
        for own in by_source.values():
            extract, mapper = _merged(it.extract for it in own if it.extract), Mapper(own[-1].source, protocol)
            if all(it.columns is not None for it in own):
                _check_columns({name for it in own for name in it.columns or ()}, extract, mapper.layout)
            events += _events_in(extract, mapper, [])
        distinct: dict[str, Event] = {}
        for event in events:
            if distinct.setdefault(event.id, event) != event:
                raise InvalidInput(f"two of the files give {event.id}, with other content; keep it in one")
        return _in_order(list(distinct.values())) if by_source else list(distinct.values())


def _read(
    content: bytes, protocol: Protocol, source: str | None, overrides: Mapping[str, str] | None
) -> tuple[Read, Mapper, list[Problem]]:
    """Settled but not yet mapped, with the problems found so far."""
    if len(content) > limits.FILE_BYTES:
        raise TooLarge("the file", limits.FILE_BYTES, "split it")
    if source is not None and source not in protocol.sources:
        raise InvalidInput(not_among(source, "a source", protocol.sources))
    offered: list[tuple[str | None, Source]] = [*protocol.sources.items(), (None, Source())]
    sources = {name: it.model_copy(update=overrides) for name, it in offered if source in (None, name)}
    opened = open_file(unpacked(content), sources, protocol)
    mapper = Mapper(opened.source, protocol)
    if isinstance(opened.content, list):
        return Read(opened.name, opened.source, events=opened.content, notes=[*opened.notes]), mapper, []
    if isinstance(opened.content, Table):
        reader = TableReader(opened.content, mapper.layout)
        extract, columns, delimiter = reader.read(), reader.columns, opened.content.delimiter
    else:
        extract, columns, delimiter = trimmed(opened.content, mapper), None, ","
        extract.notes += _never_seen(opened.content, extract, mapper.layout)
    extract.notes[:0] = opened.notes
    problems = settle_in_place(extract, mapper, delimiter)
    return Read(opened.name, opened.source, extract, notes=extract.notes, columns=columns), mapper, problems


def _check_columns(columns: set[str] | None, extract: Extract, layout: Layout) -> None:
    """A table of participants that stands alone needs their arms, and every column that the source names."""
    if columns is None:
        return
    if layout.assigned.name not in columns and (_is_listing(extract) or layout.row_key or layout.screening):
        return
    named = (layout.spelling(column.column) for column in layout.source.columns)
    if lacking := next((it for it in (layout.assigned.name, *named) if it and it not in columns), None):
        raise no_column(lacking)


def _is_listing(extract: Extract) -> bool:
    return any(row.place.form.startswith(OWN_FORM) for record in extract.records for row in record.rows)


def _lacking(columns: set[str] | None, layout: Layout) -> list[str]:
    fields = {it.name: it.value for it in layout.measures} | layout.baseline
    fields |= {layout.assignment: layout.assigned, "enrolled_at": layout.enrolled_at}
    lacking = [name for name, it in fields.items() if columns is not None and it.name not in columns]
    return [f"The file has no column for: {', '.join(lacking)}."] if lacking else []


def _never_seen(whole: Extract, kept: Extract, layout: Layout) -> list[str]:
    """A misspelt name must not pass for missing data. Each of SDTM's files has only its own domain's columns."""
    rows = [row for record in kept.records for row in record.rows]
    if not rows and any(record.rows for record in whole.records):
        return ["Nothing in the file is mapped; name its columns in the protocol's `sources`."]
    if not rows or layout.source.format == "sdtm":
        return []
    named = {layout.spelling(column.column) for column in layout.source.columns}
    unseen = sorted({it.name for it in layout.fields if it.name in named and not _is_found(it, kept)})
    return [f"No row that the mapping chooses has: {', '.join(map(quoted, unseen))}."] if unseen else []


def _is_found(column: Field, extract: Extract) -> bool:
    return any(column.rows_in(record.rows) for record in extract.records)


def _declare_complete(columns: set[str] | None, extract: Extract, layout: Layout) -> None:
    if layout.source.format == "sdtm":  # complete of its own domain, and of no other
        extract.covers = list({scope for record in extract.records for scope in record.replaces})
        return
    extract.covers = extract.covers or ([EVERYTHING] if columns is None else _scopes_of(columns, extract, layout))
    for record in (it for it in extract.records if not it.spared):
        record.replaces = list(dict.fromkeys([*record.replaces, *extract.covers]))


def _scopes_of(columns: set[str], extract: Extract, layout: Layout) -> list[Scope]:
    """A complete listing says nothing of who is enrolled, and a complete table of participants nothing of a listing."""
    listed = [OWN_FORM + it.kind for it in layout.listings if it.known_by in columns]
    if layout.assigned.name in columns:
        if len(listed) == len(layout.listings):
            return [EVERYTHING]
        return [Scope(form=form) for form in ("", *listed, *(OBSERVED + it.value.name for it in layout.measures))]
    forms = {row.place.form for record in extract.records for row in record.rows} - {""}
    if not forms and (not listed or columns.intersection(layout.row_key)):
        raise no_column(layout.assigned.name)
    return [Scope(form=form) for form in sorted({*forms, *listed})]


def _merged(extracts: Iterable[Extract]) -> Extract:
    known: dict[str, Record] = {}
    for extract in extracts:
        absent = known.keys() - {record.participant for record in extract.records} if extract.covers else ()
        for record in (*extract.records, *(Record(it, replaces=extract.covers) for it in absent)):
            known[record.participant] = record.after(known.get(record.participant))
    return Extract(list(known.values()))


def _events_in(extract: Extract, mapper: Mapper, problems: list[Problem]) -> list[Event]:
    return [event for mapped in mapped_strictly(extract, mapper, problems, whole=True) for event in mapped.facts]


def _in_order(events: list[Event]) -> list[Event]:
    """In order of time, equal times in the file's order. With no dates of enrolment, row by row."""
    if not any(event.occurred_at is UNDATED for event in events):
        events.sort(key=attrgetter("occurred_at"))
    return events
