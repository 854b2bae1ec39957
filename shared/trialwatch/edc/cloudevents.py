"""CloudEvents 1.0 over HTTP, in structured, batch and binary mode."""

import re
from base64 import b64decode
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal
from urllib.parse import unquote_to_bytes

from trialwatch.protocol.documents import decode, parse_json
from trialwatch.protocol.problems import InvalidInput, Problem, quoted, refuse_if_any

Mode = Literal["batch", "structured", "binary"]

PREFIX = "ce-"  # of an attribute's header, and of its column in a mapping

_REQUIRED = ("specversion", "id", "source", "type")
_NAME = re.compile(r"[a-z0-9]+")
_ESCAPE = re.compile(r"\\(.)")
_STANDS_IN_FOR = {"id": "id", "time": "occurred_at", "subject": "participant"}


@dataclass(frozen=True, slots=True)
class CloudEvent:
    attributes: dict[str, Any]
    data: object  # bytes if it came as a body or in base64; otherwise parsed

    @property
    def identity(self) -> tuple[str, str]:
        """Events that share this are the same event."""
        return self.attributes["source"], self.attributes["id"]

    def json(self, parse: Callable[[bytes], object] = lambda data: parse_json(decode(data))) -> object:
        return parse(self.data) if isinstance(self.data, bytes) else self.data

    def completing(self, data: dict[str, Any]) -> dict[str, Any]:
        """One of our own events, with what it lacks taken from the attributes."""
        given = {field: self.attributes[name] for name, field in _STANDS_IN_FOR.items() if name in self.attributes}
        return {"type": self.attributes["type"].rpartition(".")[2]} | given | data


def mode_of(headers: Mapping[str, str]) -> Mode | None:
    """None for an ordinary request. Header names are in lower case."""
    media_type = headers.get("content-type", "").partition(";")[0].strip().lower()
    if media_type == "application/cloudevents-batch+json":
        return "batch"
    if media_type == "application/cloudevents+json":
        return "structured"
    return "binary" if f"{PREFIX}specversion" in headers else None


def from_binary(headers: Mapping[str, str], body: bytes) -> CloudEvent:
    ours = {name: value for name, value in headers.items() if name.startswith(PREFIX)}
    attributes = {name.removeprefix(PREFIX): _header_value(name, value) for name, value in ours.items()}
    if "content-type" in headers:
        attributes["datacontenttype"] = headers["content-type"]
    return _checked(attributes, body or None)


def from_structured(content: object) -> CloudEvent:
    if not isinstance(content, dict):
        raise InvalidInput("a CloudEvent should be an object, with specversion, id, source and type")
    attributes = {name: value for name, value in content.items() if value is not None}
    data, encoded = attributes.pop("data", None), attributes.pop("data_base64", None)
    if encoded is None:
        return _checked(attributes, data)
    if data is not None:
        raise InvalidInput([Problem(("data_base64",), "cannot go with `data`; send one of them")])
    try:
        return _checked(attributes, b64decode(encoded, validate=True))
    except (TypeError, ValueError):
        raise InvalidInput([Problem(("data_base64",), "is not base64 text")]) from None


def items_of(batch: object) -> list[object]:
    if not isinstance(batch, list):
        raise InvalidInput("a batch should be a list of CloudEvents; send one alone as application/cloudevents+json")
    return batch


def refuse_over(limit: int, batch: list[object]) -> None:
    if len(batch) > limit:
        raise InvalidInput(f"{len(batch):,} events are over the limit of {limit:,} a batch; send them in parts")


def as_messages(content: object) -> list[object]:
    """What a mapping sees: the fields of a CloudEvent's data, and its attributes beside them. Other JSON is itself."""
    if not (isinstance(content, dict) and "specversion" in content):
        return [content]
    event = from_structured(content)
    attributes = {PREFIX + name: value for name, value in event.attributes.items()}
    data = {} if event.data is None else event.json()
    return [it | attributes if isinstance(it, dict) else it for it in (data if isinstance(data, list) else [data])]


def _header_value(name: str, value: str) -> str:
    if len(value) > 1 and value[0] == value[-1] == '"':
        value = _ESCAPE.sub(r"\1", value[1:-1])
    try:
        return unquote_to_bytes(value.encode("latin-1")).decode()  # Latin-1 gives back the header's own bytes
    except UnicodeError:
        raise InvalidInput([Problem((name,), "is not percent-encoded UTF-8")]) from None


def _checked(attributes: dict[str, Any], data: object) -> CloudEvent:
    faults = {name: "is required; add it" for name in _REQUIRED if name not in attributes}
    for name, value in attributes.items():
        if not _NAME.fullmatch(name):
            faults[name] = "cannot name an attribute; use lower-case letters and digits, or put it in `data`"
        elif name in (*_REQUIRED, *_STANDS_IN_FOR) and not (isinstance(value, str) and value):
            faults[name] = "should be text, and not empty"
        elif name == "specversion" and value != "1.0":
            faults[name] = f"{quoted(value)} is not supported; send CloudEvents 1.0"
    refuse_if_any(Problem((name,), fault) for name, fault in faults.items())
    return CloudEvent(attributes, data)
