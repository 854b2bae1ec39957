"""Erasure takes free text out of an entry, and nothing else.

The payload goes whole, since its digest allows no less. The order carries a stand-in: the same content with its free
text blanked, which readers use in the payload's place. It keeps what rules read (`conduct.erasing`).
"""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields
from typing import Any, Self

from trialwatch.ledger.entries import Sealed
from trialwatch.protocol.adverse_events.stand_ins import (
    ALL_BUT_REASON,
    FREE_TEXT,
    TERM,
    blanked_event,
    is_blank,
    stands_for,
)
from trialwatch.protocol.events import ERASED

ORDER = "erasure"
BLANK = ERASED
REASONED = ("case", "unblinding", "case_unblinding")  # the kinds of entry whose only free text is their reason


@dataclass(slots=True, unsafe_hash=True)
class Erased(Sealed):
    """An entry whose payload is gone, with the order under which it went."""

    order: Sealed

    @classmethod
    def under(cls, order: Sealed, entry: Sealed) -> Self:
        return cls(**{field.name: getattr(entry, field.name) for field in fields(Sealed)}, order=order)

    def content(self) -> dict[str, Any]:
        stand_in: dict[str, Any] = self.order.content()["data"].get("stand_in", {})
        return stand_in


def blanked(content: dict[str, Any], event: dict[str, Any] | None = None) -> dict[str, Any]:
    """The stand-in for an event, an alert that quotes one, or one of `REASONED`. Raises ValueError for any other.

    An event loses all its free text, unless its own stand-in is given.
    """
    match content:
        case {"kind": "event", "data": dict(logged)}:
            return content | {"data": event or blanked_event(logged), "reason": content["reason"] and BLANK}
        case {"kind": kind} if kind in REASONED:
            return content | {"reason": content["reason"] and BLANK}
        case {"kind": "alert", "data": {"about": {"event": {"term": str(term)} as quoted} as about} as alert}:
            data = alert | {"about": about | {"event": blanked_event(quoted)}}
            return content | {"data": data, "reason": content["reason"].replace(term, BLANK)}
    raise ValueError("only an event, an alert that quotes one, a step in a case or an unblinding can be erased")


def is_stand_in(content: dict[str, Any]) -> bool:
    """Whether it has no free text, but for what an erasure may leave of an adverse event."""
    if content["kind"] != "event":
        return blanked(content) == content
    event = content["data"]
    left = {key for key in FREE_TEXT if key in event and not is_blank(event[key])}
    may_stay = ALL_BUT_REASON if event.get("type") == "adverse_event" and content["reason"] == BLANK else TERM
    return left <= set(may_stay) and blanked(content, event) == content


def stands_in(order: Sealed, original: Sealed) -> bool:
    """Whether an order kept all but the free text of the entry, which an earlier copy still has."""
    try:
        stand_in, expected = order.content()["data"]["stand_in"], blanked(original.content())
        if original.kind == "event":
            event = stand_in["data"]
            return stands_for(event, original.content()["data"]) and stand_in == expected | {"data": event}
        if original.kind == "alert":
            event = stand_in["data"]["about"]["event"]
            expected["data"]["about"]["event"] = event
            return stands_for(event, original.content()["data"]["about"]["event"]) and stand_in == expected
        return bool(stand_in == expected)
    except (ValueError, LookupError, AttributeError, TypeError):
        return False


def is_resend(logged: Sealed, event: dict[str, Any]) -> bool:
    """Whether this is the event that was logged, as far as what is left of that can tell."""
    data = logged.content().get("data")
    return stands_for(data or {}, event) if isinstance(logged, Erased) else data == event


def with_stand_ins(entries: Iterable[Sealed]) -> Iterator[Sealed]:
    """An export's entries in order, each missing payload joined to its order. Those in between wait in memory."""
    waiting, orders = deque[Sealed](), dict[int, Sealed]()
    for entry in entries:
        waiting.append(entry)
        if entry.kind == ORDER:
            orders[entry.content()["data"]["entry"]] = entry
        while waiting and (waiting[0].payload is not None or waiting[0].seq in orders):
            yield _joined(waiting.popleft(), orders)
    yield from (_joined(entry, orders) for entry in waiting)


def _joined(entry: Sealed, orders: dict[int, Sealed]) -> Sealed:
    return Erased.under(orders[entry.seq], entry) if entry.payload is None and entry.seq in orders else entry
