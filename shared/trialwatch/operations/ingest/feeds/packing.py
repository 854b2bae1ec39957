"""How records and events are stored. Line numbers are dropped: they mean nothing once the file has gone."""

import json
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any, TypeVar

from trialwatch.edc.records import Place, Record, Row, Scope
from trialwatch.protocol.events import Event, as_json

T = TypeVar("T")

RECORDS_IN_A_PART = 500
EVENTS_IN_A_PART = 1000

_encode = json.JSONEncoder(separators=(",", ":")).encode


def chunks(items: Iterable[T], size: int) -> Iterator[list[T]]:
    rest = iter(items)
    while chunk := list(islice(rest, size)):
        yield chunk


def packed(content: object) -> bytes:
    return _encode(content).encode()


def record_as_json(record: Record) -> list[Any]:
    rows = [(row.place, row.cells) for row in record.rows]
    return [record.participant, rows, record.replaces, record.site, record.author, record.reason]


def record_from_json(content: list[Any]) -> Record:
    participant, rows, replaces, *rest = content
    return Record(participant, [Row(Place(*at), cells) for at, cells in rows], [Scope(*it) for it in replaces], *rest)


def parts_of_records(records: Iterable[Record]) -> list[bytes]:
    return [packed(chunk) for chunk in chunks(map(record_as_json, records), RECORDS_IN_A_PART)]


def parts_of_events(events: Iterable[Event]) -> list[bytes]:
    return [packed(chunk) for chunk in chunks(map(as_json, events), EVENTS_IN_A_PART)]


def records_in(part: bytes) -> list[Record]:
    return list(map(record_from_json, json.loads(part)))
