"""Erasure takes free text out of an entry, and nothing else.

The payload goes whole, since its digest allows no less. The order carries a stand-in: the same content with its free
text blanked, which readers use in the payload's place. It keeps what rules read: a death, and some terms.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields
from typing import Any, Self

from trialwatch.ledger.entries import Sealed
from trialwatch.protocol.events import ERASED
from trialwatch.protocol.outcome_words import is_fatal_term, is_unknown_outcome, names_death, tells_of_death

ORDER = "erasure"
BLANK = ERASED
FREE_TEXT = ("term", "action", "outcome", "text", "reason", "narrative", "concomitant", "history")
REASONED = ("case", "unblinding", "case_unblinding")  # the kinds of entry whose only free text is their reason

_DEATHS = ("fatal", "death", "died")  # as an outcome, these set a reporting deadline, so they are facts and not text
_BLANK_DEATH = f"{BLANK} fatal"  # any other words for it that release 0.5.0 knew
_BLANK_PASSING = f"{BLANK} passed away"  # and those that it did not
_BLANK_UNKNOWN = f"{BLANK} words that are not known"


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


def blanked(content: dict[str, Any], *, keep_term: bool = False) -> dict[str, Any]:
    """The stand-in for an event, an alert that quotes one, or one of `REASONED`. Raises ValueError for any other."""
    match content:
        case {"kind": "event", "data": dict(event)}:
            return content | {"data": blanked_event(event, keep_term=keep_term), "reason": content["reason"] and BLANK}
        case {"kind": kind} if kind in REASONED:
            return content | {"reason": content["reason"] and BLANK}
        case {"kind": "alert", "data": {"about": {"event": {"term": str(term)} as event} as about} as alert}:
            data = alert | {"about": about | {"event": blanked_event(event)}}
            return content | {"data": data, "reason": content["reason"].replace(term, BLANK)}
    raise ValueError("only an event, an alert that quotes one, a step in a case or an unblinding can be erased")


def blanked_event(event: dict[str, Any], *, keep_term: bool = False) -> dict[str, Any]:
    blank = event | {key: BLANK for key in FREE_TEXT if key in event and not (keep_term and key == "term")}
    if not keep_term and is_fatal_term(event.get("term", "")):
        blank["term"] = _BLANK_DEATH
    key = "reason" if event.get("type") == "withdrawal" else "outcome"
    if names_death(said := event.get(key, "")):
        blank[key] = said if key == "outcome" and said.casefold() in _DEATHS else _BLANK_DEATH
    elif tells_of_death(said):
        blank[key] = _BLANK_PASSING
    elif key == "outcome" and is_unknown_outcome(said):
        blank[key] = _BLANK_UNKNOWN
    return blank


def stands_in(order: Sealed, original: Sealed) -> bool:
    """Whether an order kept all but the free text of the entry, which an earlier copy still has."""
    try:
        stand_in = order.content()["data"]["stand_in"]
        return any(_agrees(stand_in, blanked(original.content(), keep_term=it)) for it in (False, True))
    except (ValueError, LookupError, AttributeError):
        return False


def is_resend(logged: Sealed, event: dict[str, Any]) -> bool:
    """Whether this is the event that was logged, as far as what is left of that can tell."""
    data = logged.content().get("data")
    if isinstance(logged, Erased):
        return any(_agrees(data, blanked_event(event, keep_term=it)) for it in (False, True))
    return data == event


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


def _agrees(stand_in: Any, expected: Any) -> bool:
    """Earlier releases blanked some words for death altogether."""
    if isinstance(stand_in, dict) and isinstance(expected, dict):
        return stand_in.keys() == expected.keys() and all(_agrees(stand_in[key], expected[key]) for key in expected)
    return bool(
        stand_in == expected or (stand_in == BLANK and expected in (_BLANK_DEATH, _BLANK_PASSING, _BLANK_UNKNOWN))
    )
