"""Makes extracts of a pushed message. This is the slow part, so it is done before any transaction."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial

from trialwatch.edc import cloudevents
from trialwatch.edc.cloudevents import CloudEvent
from trialwatch.edc.mapping import Mapper
from trialwatch.edc.messages import parse_message
from trialwatch.edc.records import Extract
from trialwatch.edc.unused import read_pushed
from trialwatch.operations.ingest.seen_messages import digest_of
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import InvalidInput, Problem
from trialwatch.protocol.sources import Source

BATCH_ITEMS = 1000  # each is stored as a batch of its own, and all in one transaction

_OF_THE_JOURNEY = ("datacontenttype", "traceparent", "tracestate")  # these may differ when an event is sent again


@dataclass(slots=True)
class Item:
    """A plain message, or one CloudEvent."""

    body: bytes  # in a form that can be read again without its headers, should it be quarantined
    identity: tuple[str, str] | None = None
    digest: bytes = b""
    extract: Extract | None = None
    problems: list[Problem] = field(default_factory=list)  # with an extract too, if only some of it could be mapped
    unused: list[str] = field(default_factory=list)


def read_items(headers: Mapping[str, str], body: bytes, source: Source, protocol: Protocol) -> list[Item]:
    mode, mapper = cloudevents.mode_of(headers), Mapper(source, protocol)
    try:
        if mode is None:
            return [_read(Item(body), mapper)]
        if mode == "binary":
            return [_read_event(cloudevents.from_binary(headers, body), mapper)]
        content = parse_message(body, source)
        contents = cloudevents.items_of(content) if mode == "batch" else [content]
    except InvalidInput as error:
        return [Item(body, problems=error.problems)]
    cloudevents.refuse_over(BATCH_ITEMS, contents)
    return [_read_structured(content, mapper) for content in contents]


def _read_structured(content: object, mapper: Mapper) -> Item:
    try:
        return _read_event(cloudevents.from_structured(content), mapper)
    except InvalidInput as error:
        return Item(json.dumps(content).encode(), problems=error.problems)


def _read_event(event: CloudEvent, mapper: Mapper) -> Item:
    source = mapper.layout.source
    said = {name: value for name, value in event.attributes.items() if name not in _OF_THE_JOURNEY}
    if source.format == "json":
        try:
            said["data"] = event.json(partial(parse_message, source=source))
        except InvalidInput as error:
            body = _as_bytes(event.data)
            return Item(body, event.identity, digest_of([said, digest_of(body).hex()]), problems=error.problems)
        return _read(Item(json.dumps(said).encode(), event.identity, digest_of(said)), mapper)
    body = _as_bytes(event.data)
    return _read(Item(body, event.identity, digest_of([said, digest_of(body).hex()])), mapper)


def _as_bytes(data: object) -> bytes:
    if isinstance(data, bytes):
        return data
    return (data if isinstance(data, str) else json.dumps(data)).encode(errors="backslashreplace")


def _read(item: Item, mapper: Mapper) -> Item:
    try:
        item.extract, item.unused, item.problems = read_pushed(item.body, mapper)
    except InvalidInput as error:
        item.problems = error.problems
    return item
