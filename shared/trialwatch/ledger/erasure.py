"""Erasure takes free text out of an entry, and nothing else.

The payload goes whole, since its digest allows no less. The order carries a stand-in: the same content with its free
text blanked, which readers use in the payload's place. No rule reads free text, so no result can change.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields
from typing import Any, Self

from trialwatch.ledger.entries import Sealed

ORDER = "erasure"
BLANK = "[erased]"
FREE_TEXT = ("term", "action", "outcome", "reason")

_DEATHS = ("fatal", "death", "died")  # as an outcome, these set a reporting deadline, so they are facts and not text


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


def blanked(content: dict[str, Any]) -> dict[str, Any]:
    """The stand-in for an event, or for an alert that quotes one. Raises ValueError for anything else."""
    match content:
        case {"kind": "event", "data": dict(event)}:
            return content | {"data": blanked_event(event), "reason": content["reason"] and BLANK}
        case {"kind": "alert", "data": {"about": {"event": {"term": str(term)} as event} as about} as alert}:
            data = alert | {"about": about | {"event": blanked_event(event)}}
            return content | {"data": data, "reason": content["reason"].replace(term, BLANK)}
    raise ValueError("only an event, or an alert that quotes one, can be erased")


def blanked_event(event: dict[str, Any]) -> dict[str, Any]:
    return event | {key: BLANK for key in FREE_TEXT if key in event and not _is_a_death(key, event[key])}


def stands_in(order: Sealed, original: Sealed) -> bool:
    """Whether an order kept all but the free text of the entry, which an earlier copy still has."""
    try:
        return bool(blanked(original.content()) == order.content()["data"]["stand_in"])
    except (ValueError, LookupError, AttributeError):
        return False


def is_resend(logged: Sealed, event: dict[str, Any]) -> bool:
    """Whether this is the event that was logged, as far as what is left of that can tell."""
    return logged.content().get("data") == (blanked_event(event) if isinstance(logged, Erased) else event)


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


def _is_a_death(key: str, text: str) -> bool:
    return key == "outcome" and text.casefold() in _DEATHS
