"""Tells what a file is, and which of the protocol's sources it belongs to."""

from collections.abc import Mapping
from dataclasses import dataclass

from trialwatch.edc.delimited import Table, column_key, open_table
from trialwatch.edc.event_files import json_events
from trialwatch.edc.packing import is_workbook
from trialwatch.edc.records import Extract
from trialwatch.protocol.documents import decode
from trialwatch.protocol.events import Event
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import InvalidInput
from trialwatch.protocol.sources import Source

Sources = Mapping[str | None, Source]  # None names the source that maps nothing


@dataclass(frozen=True, slots=True)
class Opened:
    name: str | None
    source: Source
    content: Table | Extract | list[Event]
    notes: list[str]


def open_file(content: bytes, sources: Sources, protocol: Protocol) -> Opened:
    keys = list(dict.fromkeys(it.participant.column for it in sources.values()))
    if is_workbook(content):
        from trialwatch.edc.workbooks import open_workbook

        return _table(
            open_workbook(content, keys, next((it.sheet for it in sources.values() if it.sheet), None)), sources, []
        )
    text, notes = _text(content, next((it.encoding for it in sources.values() if it.encoding), None))
    if not text.strip():
        raise InvalidInput("the file is empty")
    if text.lstrip().startswith(("{", "[")):
        return Opened(None, Source(), json_events(text, protocol), notes)
    return _table(open_table(text, keys), sources, notes)


def _table(table: Table, sources: Sources, notes: list[str]) -> Opened:
    name = max(sources, key=lambda it: _fit(sources[it], table))
    return Opened(name, sources[name], table, notes)


def _text(content: bytes, encoding: str | None) -> tuple[str, list[str]]:
    try:
        return decode(content, encoding), []
    except InvalidInput:
        text = decode(content, encoding, fallback="cp1252")
        return text, ["The file is not UTF-8, and was read as Windows-1252. If that is wrong, say --encoding."]


def _fit(source: Source, table: Table) -> tuple[bool, int]:
    """Prefer a source whose columns are all there, and then the one that maps the most."""
    header = set(map(column_key, table.header.cells))
    present = [column_key(column.column) in header for column in source.columns]
    return all(present), sum(present)
