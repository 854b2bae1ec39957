"""Keeps the items of a trial's large shelves in rows of their own."""

from hashlib import sha256
from typing import Any

from pydantic import TypeAdapter
from sqlalchemy import bindparam, delete, select
from sqlmodel import Session, col

from trialwatch.conduct.inputs import Allocation
from trialwatch.conduct.randomiser import Stratum
from trialwatch.conduct.saved.stock import Kit, Store
from trialwatch.conduct.state import Code, TrialState
from trialwatch.storage.bulk import insert_rows
from trialwatch.storage.tables.derived import ShelfRecord

FEW = 64  # up to so many items cost less within the state than apart

_ITEMS: dict[str, TypeAdapter[tuple[str, int, Any]]] = {
    "allocations": TypeAdapter(tuple[str, int, Allocation]),
    "codes": TypeAdapter(tuple[str, int, Code]),
    "kits": TypeAdapter(tuple[str, int, Kit]),
    "pages": TypeAdapter(tuple[str, int, list[str]]),
    "stores": TypeAdapter(tuple[str, int, Store]),
    "visits": TypeAdapter(tuple[str, int, dict[str, str]]),
    "listed": TypeAdapter(tuple[str, int, str]),
    "strata": TypeAdapter(tuple[str, int, Stratum]),
}
_THIS_SHELF = col(ShelfRecord.trial) == bindparam("of"), col(ShelfRecord.shelf) == bindparam("named")
_THIS_ITEM = col(ShelfRecord.key) == bindparam("item")
ALL_ITEMS = select(col(ShelfRecord.record)).where(*_THIS_SHELF)
ONE_ITEM = ALL_ITEMS.where(_THIS_ITEM)
_CLEAR = delete(ShelfRecord).where(*_THIS_SHELF)


def row_key(key: str) -> bytes:
    """A stratum's name can be too long for an index."""
    return sha256(key.encode()).digest()


def item_in(shelf: str, record: bytes) -> tuple[str, int, Any]:
    return _ITEMS[shelf].validate_json(record)


def save_shelves(session: Session, trial: str, state: TrialState) -> None:
    """Call it before the state itself is saved, which is then without these items."""
    for name, shelf in state.shelves.items():
        if not shelf.apart and len(shelf) <= FEW:
            continue
        this = {"of": trial, "named": name}
        if not shelf.apart:
            session.connection().execute(_CLEAR, this)  # an amendment may have replaced an earlier shelf
        changes = shelf.set_aside()
        if removed := [this | {"item": row_key(key)} for key, item in changes.items() if item is None]:
            session.connection().execute(_CLEAR.where(_THIS_ITEM), removed)
        rows = [
            {"trial": trial, "shelf": name, "key": row_key(key), "record": _ITEMS[name].dump_json((key, *item))}
            for key, item in changes.items()
            if item
        ]
        insert_rows(session, ShelfRecord, rows, replace=True)
