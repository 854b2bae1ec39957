"""Entries as an inspector sees them, and one entry in full."""

import json
from collections.abc import Collection, Sequence
from typing import Any

from pydantic import BaseModel, Field
from sqlalchemy import ColumnElement, select
from sqlmodel import col

from trialwatch.ledger.entries import Sealed
from trialwatch.ledger.erasure import ORDER
from trialwatch.ledger.log import Log
from trialwatch.operations.accounts.signatures import Statement
from trialwatch.operations.core.access import Caller, log_unblinded_read, open_to
from trialwatch.operations.core.errors import NotFound
from trialwatch.operations.core.service import Service
from trialwatch.protocol.fields import Instant
from trialwatch.protocol.roles import UNBLINDED
from trialwatch.reports.trail_wording import describe
from trialwatch.storage.tables import Entry, key_of

_NOTHING_LEFT: dict[str, Any] = {"role": "unknown", "member": None, "reason": None, "data": {}}  # not even a stand-in


class AuditEntry(BaseModel):
    seq: int
    recorded_at: Instant
    hash: str
    kind: str
    actor: str
    role: str
    member: str | None
    reason: str | None
    data: dict[str, Any]
    participant: str | None
    summary: str = Field(description="The entry in one sentence, for people.")
    erased: bool = Field(
        description="Its payload was erased. What is given is the order's stand-in, with no free text."
    )


class EntrySignature(BaseModel):
    seq: int = Field(description="The signature's own entry.")
    signed_at: Instant
    name: str
    user: str
    meaning: str
    statement: Statement = Field(description="What the signer was shown.")
    statement_hash: str
    binds: bool = Field(description="It holds the hashes of this very entry and of that statement.")


class WholeEntry(AuditEntry):
    prev: str
    digest: str
    salt: str | None
    is_last: bool
    signature: EntrySignature | None
    erasure: AuditEntry | None = Field(description="The order under which it was erased.")


@open_to(UNBLINDED, to="read the audit log")
def read_entry(service: Service, caller: Caller, seq: int) -> WholeEntry:
    with service.reading(caller.trial) as log:
        if not 1 <= seq <= (end := log.end()):
            raise NotFound("The log has no such entry.")
        sealed, (entry,) = log.at(seq), entries_at(log, [seq])
        signature = log.get("signature", str(seq))
        order = entry_named(log, ORDER, str(seq)) if entry.erased else None
    log_unblinded_read(service, caller, "entry", entry=seq)
    return WholeEntry(
        **dict(entry),
        prev=sealed.prev.hex(),
        digest=sealed.digest.hex(),
        salt=sealed.salt.hex() if sealed.salt else None,
        is_last=seq == end,
        signature=_signature(signature, sealed) if signature else None,
        erasure=order,
    )


def entries_where(log: Log, *conditions: ColumnElement[bool]) -> list[AuditEntry]:
    """Oldest first. The conditions must keep to the trial, and should suit one index alone (see `key_of`)."""
    columns = (Entry.seq, Entry.recorded_at, Entry.hash, Entry.kind, Entry.actor, Entry.participant_key, Entry.payload)
    rows = log.session.connection().execute(select(*(col(column) for column in columns)).where(*conditions))
    entries = []
    for row in sorted(rows, key=lambda row: row.seq):
        content = json.loads(row.payload) if row.payload else log.at(row.seq).content()
        entries.append(
            AuditEntry(
                **(content or _NOTHING_LEFT | {"kind": row.kind, "actor": row.actor}),
                seq=row.seq,
                recorded_at=row.recorded_at,
                hash=row.hash.hex(),
                participant=row.participant_key and row.participant_key.removeprefix(key_of(log.trial, "")),
                summary=describe(content),
                erased=row.payload is None,
            )
        )
    return entries


def entries_at(log: Log, seqs: Sequence[int]) -> list[AuditEntry]:
    return entries_where(log, col(Entry.trial) == log.trial, col(Entry.seq).in_(seqs))


def entries_of(log: Log, kinds: Collection[str], *conditions: ColumnElement[bool]) -> list[AuditEntry]:
    return entries_where(log, col(Entry.trial) == log.trial, col(Entry.kind).in_(kinds), *conditions)


def entries_about(log: Log, participants: Collection[str]) -> list[AuditEntry]:
    return entries_where(log, col(Entry.participant_key).in_([key_of(log.trial, name) for name in participants]))


def entry_named(log: Log, kind: str, ref: str) -> AuditEntry | None:
    return next(iter(entries_where(log, col(Entry.ref_key) == key_of(log.trial, kind, ref))), None)


def _signature(signature: Sealed, signed: Sealed) -> EntrySignature:
    data = signature.content()["data"]
    hashes = signed.hash.hex(), Statement.model_validate(data["statement"]).hash
    binds = (data["entry_hash"], data["statement_hash"]) == hashes
    return EntrySignature(**data, seq=signature.seq, signed_at=signature.recorded_at, binds=binds)
