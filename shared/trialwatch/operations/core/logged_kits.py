"""How kits are written in the log, and read back."""

import json
from collections.abc import Collection, Iterable

from pydantic import TypeAdapter
from sqlmodel import col

from trialwatch.conduct.kit_entries import (
    Dispensing,
    KitEntry,
    KitList,
    KitMarking,
    KitMove,
    KitRecount,
    KitRedating,
    KitRefusal,
    ListedKit,
)
from trialwatch.ledger.entries import SYSTEM, Actor, Draft, Sealed
from trialwatch.ledger.log import Log
from trialwatch.storage.tables import Entry

_KINDS: dict[type, str] = {
    KitList: "kit_list",
    KitMove: "kit_move",
    KitMarking: "kit_marking",
    KitRedating: "kit_redating",
    Dispensing: "dispensing",
    KitRefusal: "kit_refusal",
    KitRecount: "kit_recount",
}
KIT_KINDS: dict[str, TypeAdapter[KitEntry]] = {kind: TypeAdapter(shape) for shape, kind in _KINDS.items()}
_BEARS_ON_THE_LIST = col(Entry.kind).in_(("kit_list", "kit_marking"))


def kit_draft(entry: KitEntry, actor: Actor = SYSTEM, reason: str | None = None, ref: str | None = None) -> Draft:
    kind = _KINDS[type(entry)]
    data = KIT_KINDS[kind].dump_python(entry, mode="json", exclude_defaults=True)
    return Draft(kind, actor, data, reason, ref, participant=data.get("participant"))


def kit_in_log(log: Log, number: str) -> ListedKit | None:
    """From the log alone, for when the trial's state cannot be had."""
    written, name = json.dumps(number, ensure_ascii=False), number.casefold()
    if kit := _listed_by(log.read(_BEARS_ON_THE_LIST, log.mentions(written))).get(name):
        return kit
    # The database cannot ignore capitals in a payload, and parsing every list would keep a code-break waiting.
    entries = (it for it in log.read(_BEARS_ON_THE_LIST) if written.casefold() in _text_of(it).casefold())
    return _listed_by(entries).get(name)


def kits_in_log(log: Log) -> Collection[ListedKit]:
    return _listed_by(log.read(_BEARS_ON_THE_LIST)).values()


def _listed_by(entries: Iterable[Sealed]) -> dict[str, ListedKit]:
    """A kit may have been taken off the list, and listed again with another arm."""
    kits: dict[str, ListedKit] = {}
    for content in (entry.content() for entry in entries):
        match KIT_KINDS[content["kind"]].validate_python(content["data"]):
            case KitList(kits=listed):
                kits |= {kit.number.casefold(): kit for kit in listed}
            case KitMarking(kits=numbers, mark="unlisted"):
                for number in numbers:
                    kits.pop(number.casefold(), None)
    return kits


def _text_of(entry: Sealed) -> str:
    return (entry.payload or b"").decode()
