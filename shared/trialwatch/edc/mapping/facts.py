"""Makes events, and their ids, from values that have been read."""

import hashlib
from collections.abc import Callable, Iterable
from dataclasses import MISSING, fields
from typing import Any, TypeVar

from trialwatch.edc.mapping.fields import Fault
from trialwatch.edc.records import Row
from trialwatch.protocol.events import AnyEvent, Event, parse_event
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import InvalidInput

E = TypeVar("E", bound=AnyEvent)

_LONGEST_ID = 200
_DIGEST = 12
_ROOM_FOR_A_VERSION = 8
_ESCAPES = str.maketrans({"%": "%25", "/": "%2F", "~": "%7E"})


def maker(kind: type[E]) -> Callable[..., E]:
    """Builds events from values that were checked as their cells were read, and are not checked again."""
    defaults = {field.name: field.default for field in fields(kind) if field.default is not MISSING}
    new, assign = object.__new__, object.__setattr__

    def make(**values: Any) -> E:
        event = new(kind)
        for name, value in (defaults | values).items():
            assign(event, name, value)
        return event

    return make


def checked(row: Row, protocol: Protocol, **content: Any) -> Event:
    try:
        return parse_event(content, protocol)
    except InvalidInput as error:
        raise Fault(row, None, str(error.problems[0])) from None


def key_of(parts: Iterable[str]) -> str:
    """No two lists of parts give one key, and no key looks like a later version of another."""
    return "/".join(part.translate(_ESCAPES) for part in parts)


def id_of(subject: str, key: str) -> str:
    if not key:
        return subject
    fits = len(subject) + len(key) < _LONGEST_ID - _ROOM_FOR_A_VERSION and key.isprintable() and key == key.strip()
    return f"{subject}/{key if fits else digest(key)}"


def room_beside(subjects: Iterable[str]) -> int:
    """How long a participant's name may be, for an id about any of these to fit."""
    return _LONGEST_ID - max(len(f"/{subject}/") for subject in subjects) - _DIGEST


def digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:_DIGEST]
