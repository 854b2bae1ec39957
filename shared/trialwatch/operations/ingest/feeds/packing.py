"""How records and events are stored. Line numbers are dropped: they mean nothing once the file has gone."""

import json
import zlib
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any, TypeVar

from trialwatch.edc.records import Place, Record, Row, Scope
from trialwatch.protocol.events import Event, as_json

T = TypeVar("T")

RECORDS_IN_A_PART = 500
EVENTS_IN_A_PART = 1000

_ROWS_IN_A_PART = 5000
_LONG = 2**14
_encode = json.JSONEncoder(separators=(",", ":")).encode


def chunks(items: Iterable[T], size: int) -> Iterator[list[T]]:
    rest = iter(items)
    while chunk := list(islice(rest, size)):
        yield chunk


def packed(content: object) -> bytes:
    """JSON, which is compressed if it is long."""
    text = _encode(content).encode()
    return zlib.compress(text, 1) if len(text) > _LONG else text


def as_text(content: bytes) -> bytes:
    return zlib.decompress(content) if content.startswith(b"x") else content  # no JSON starts so


def unpacked(content: bytes) -> Any:
    return json.loads(as_text(content))


def in_handfuls(items: Iterable[T], rows_in: Callable[[T], int]) -> Iterator[list[T]]:
    """Participants, so few at a time that all their rows and events fit in memory."""
    handful, rows = list[T](), 0
    for item in items:
        handful.append(item)
        if (rows := rows + rows_in(item)) >= _ROWS_IN_A_PART or len(handful) == RECORDS_IN_A_PART:
            yield handful
            handful, rows = [], 0
    if handful:
        yield handful


def record_as_json(record: Record) -> list[Any]:
    rows = [(row.place, row.cells) for row in record.rows]
    return [record.participant, rows, record.replaces, record.site, record.author, record.reason]


def record_from_json(content: list[Any]) -> Record:
    participant, rows, replaces, *rest = content
    return Record(participant, [Row(Place(*at), cells) for at, cells in rows], [Scope(*it) for it in replaces], *rest)


def parts_of_records(records: Iterable[Record]) -> list[bytes]:
    return [packed(list(map(record_as_json, it))) for it in in_handfuls(records, lambda record: len(record.rows))]


def parts_of_events(events: Iterable[Event]) -> list[bytes]:
    return [packed(chunk) for chunk in chunks(map(as_json, events), EVENTS_IN_A_PART)]


def records_in(part: bytes) -> list[Record]:
    return list(map(record_from_json, unpacked(part)))
