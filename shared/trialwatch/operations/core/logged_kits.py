"""How kits are written in the log, and read back."""

import json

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
from trialwatch.ledger.entries import SYSTEM, Actor, Draft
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


def kit_draft(entry: KitEntry, actor: Actor = SYSTEM, reason: str | None = None, ref: str | None = None) -> Draft:
    kind = _KINDS[type(entry)]
    data = KIT_KINDS[kind].dump_python(entry, mode="json", exclude_defaults=True)
    return Draft(kind, actor, data, reason, ref, participant=data.get("participant"))


def kit_in_log(log: Log, number: str) -> ListedKit | None:
    """From the log alone, for when the trial's state cannot be had. A kit may have been listed again."""
    is_list = col(Entry.kind) == "kit_list"
    as_typed = log.mentions(f'"number":{json.dumps(number, ensure_ascii=False)}')
    for entry in log.read(is_list, as_typed, backwards=True) or log.read(is_list, backwards=True):
        listed = KIT_KINDS["kit_list"].validate_python(entry.content()["data"])
        assert isinstance(listed, KitList)
        if kit := next((it for it in listed.kits if it.number.casefold() == number.casefold()), None):
            return kit
    return None
