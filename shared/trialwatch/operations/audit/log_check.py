"""Checks a stored log a page at a time: its chain, the columns beside each payload, its head and its checkpoints."""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import Any, NamedTuple

from sqlalchemy import select
from sqlmodel import col

from trialwatch.ledger.checkpoints import Checkpoint, VerifierKey
from trialwatch.ledger.entries import FORMAT, GENESIS, entry_hash, payload_digest, timestamp
from trialwatch.ledger.erasure import ORDER
from trialwatch.ledger.log import Tip
from trialwatch.ledger.merkle import MerkleTree
from trialwatch.ledger.verification import Broken
from trialwatch.operations.core.errors import UNREADABLE
from trialwatch.operations.core.logged import INPUT_KINDS
from trialwatch.operations.core.service import Service
from trialwatch.storage.tables import Entry, key_of

_PAGE = 2000
_FINDINGS = ("conflict", "deviation", "late_report", "allocation_withdrawn", "failure")


class _Row(NamedTuple):
    seq: int
    format: int
    recorded_at: datetime
    prev: bytes
    digest: bytes
    hash: bytes
    salt: bytes | None
    payload: bytes | None
    kind: str
    actor: str
    ref_key: str | None
    participant_key: str | None
    site: str | None
    rule: str | None


def check_log(service: Service, trial: str, head: Tip, notes: Iterable[str]) -> Checkpoint:
    """The tree of the entries up to `head`, if they are whole and bear out these signed notes. Raises `Broken`."""
    walk = _Walk(service, trial)
    try:
        walk.expect(notes)
        for row in _rows(service, trial, head):
            walk.take(row)
    except UNREADABLE:
        raise Broken(f"entry {walk.tree.size + 1}, or one soon after it, cannot be read") from None
    walk.finish(head)
    return Checkpoint(trial, walk.tree.size, walk.tree.root())


def _rows(service: Service, trial: str, head: Tip) -> Iterator[_Row]:
    query = select(*(getattr(Entry, name) for name in _Row._fields)).where(col(Entry.trial) == trial)
    query = query.where(col(Entry.seq) <= head.seq).order_by(col(Entry.seq)).limit(_PAGE)
    unread = query
    while True:
        with service.database.reading() as session:
            page = [_Row(*row) for row in session.connection().execute(unread).all()]
        if not page:
            return
        yield from page
        unread = query.where(col(Entry.seq) > page[-1].seq)


class _Walk:
    def __init__(self, service: Service, trial: str) -> None:
        self._service, self._trial = service, trial
        self.tree = MerkleTree()
        self._prev, self._recorded_at = GENESIS, ""
        self._events = self._last_input_seq = self._protocol_seq = 0
        self._keys: list[VerifierKey] = []
        self._orders: dict[int, dict[str, Any]] = {}  # by the entry that they erase
        self._notes: defaultdict[int, set[str]] = defaultdict(set)  # by the size that they state

    def expect(self, notes: Iterable[str]) -> None:
        for note in notes:
            try:
                self._notes[Checkpoint.parse(note).size].add(note)
            except ValueError:
                raise Broken("a checkpoint that was signed earlier can no longer be read") from None

    def take(self, row: _Row) -> None:
        seq, recorded_at = self.tree.size + 1, timestamp(row.recorded_at)
        if fault := self._fault_in_chain(row, seq, recorded_at) or self._fault_in_payload(row):
            raise Broken(f"entry {seq}: {fault}")
        self.tree.add(row.hash)
        self._prev, self._recorded_at = row.hash, recorded_at
        self._events += row.kind == "event"
        if row.kind in INPUT_KINDS:
            self._last_input_seq = seq
        if row.kind == "protocol":
            self._protocol_seq = seq
        for note in self._notes.pop(seq, ()):
            if Checkpoint.parse(note) != Checkpoint(self._trial, seq, self.tree.root()):
                raise Broken(f"entries 1 to {seq} differ from the checkpoint signed for them, so the log was rewritten")
            if not any(key.signed(note) for key in reversed(self._keys)):
                raise Broken(f"the checkpoint of {seq} entries is not signed by a key that the log names")

    def finish(self, head: Tip) -> None:
        if self._notes:
            raise Broken(
                f"a checkpoint was signed for {max(self._notes)} entries, which the log no longer has, "
                "so it was cut or restored from an old backup"
            )
        if self.tree.size < head.seq:
            raise Broken(f"entry {self.tree.size + 1}: it is missing")
        found = self._prev, self._recorded_at, self._events, self._last_input_seq, self._protocol_seq
        if found != (head.hash, timestamp(head.recorded_at), head.events, head.last_input_seq, head.protocol_seq):
            raise Broken("the record of where the log ends does not match its entries")

    def _fault_in_chain(self, row: _Row, seq: int, recorded_at: str) -> str | None:
        if row.seq != seq:
            return "it is missing"
        if row.prev != self._prev or recorded_at < self._recorded_at:
            return "it does not follow from the entry before it"
        hashed = entry_hash(self._trial, seq, recorded_at, row.prev.hex(), row.digest.hex())
        return None if (row.format, row.hash) == (FORMAT, hashed) else "its hash does not match its contents"

    def _fault_in_payload(self, row: _Row) -> str | None:
        if row.payload is None:
            if (order := self._order_to_erase(row.seq)) is None:
                return "its payload is missing, and no erasure was ordered"
            return self._fault_in_columns(row, order["stand_in"]) if "stand_in" in order else None
        if row.salt is None or payload_digest(row.salt, row.payload) != row.digest:
            return "its payload was changed"
        content = json.loads(row.payload.decode())
        if content["kind"] == "signing_key":
            self._keys.append(VerifierKey.parse(content["data"]["key"]))
        return self._fault_in_columns(row, content)

    def _fault_in_columns(self, row: _Row, content: dict[str, Any]) -> str | None:
        for column, value in _columns(self._trial, content).items():
            if getattr(row, column) != value:
                return f"the {column.removesuffix('_key')} that it is filed under is not the one in its payload"
        return None

    def _order_to_erase(self, seq: int) -> dict[str, Any] | None:
        if seq not in self._orders:  # read afresh, because the order may be newer than this check
            with self._service.reading(self._trial) as log:
                orders = [entry.content()["data"] for entry in log.of_kind(ORDER) if entry.kind == ORDER]
            self._orders = {order["entry"]: order for order in orders}
        return self._orders.get(seq)


def _columns(trial: str, content: dict[str, Any]) -> dict[str, str | None]:
    """What the columns beside a payload must hold, as far as the payload tells. Searches trust them."""
    kind, data = content["kind"], content["data"]
    columns = {"kind": kind, "actor": content["actor"]}
    if kind in ("event", "decision", "alert", "checkpoint"):
        columns["ref_key"] = key_of(trial, kind, data["id"])
    if kind in ("event", "action", "case", "allocation", *_FINDINGS):
        columns["participant_key"] = key_of(trial, data["participant"]) if data.get("participant") else None
    if kind == "allocation" or (kind == "event" and data["type"] in ("enrolment", "screening")):
        columns["site"] = data.get("site")
    elif kind == "event":
        columns["site"] = None
    if kind in ("decision", "action", *_FINDINGS):
        columns["rule"] = data.get("rule")
    return columns
