"""The audit trail, for those who may see everything: searched, or exported whole."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from pydantic import BaseModel, ConfigDict, Field
from sqlmodel import col

from trialwatch.ledger.entries import Draft, Sealed
from trialwatch.ledger.export import export_lines
from trialwatch.ledger.tables import Entry, Head, key_of
from trialwatch.operations.access import Caller, log_unblinded_read, open_to
from trialwatch.operations.paging import Page, PageRequest, numbers_in, split
from trialwatch.operations.service import Service
from trialwatch.operations.trials import log_signing_key
from trialwatch.protocol.fields import Instant, Label
from trialwatch.protocol.roles import UNBLINDED

_EXPORT_PAGE = 2000
_KEPT_IN_A_BLINDED_COPY = {"protocol", "signing_key", "member_added", "member_revoked", "clock"}


class Copy(BaseModel):
    model_config = ConfigDict(extra="forbid")  # a misspelt `blinded` must not yield a full copy

    blinded: bool = False


class AuditSearch(PageRequest):
    model_config = ConfigDict(extra="forbid")

    participant: Label | None = None
    actor: Label | None = Field(default=None, description="A member's name, `admin` or `trialwatch`.")
    kind: Label | None = None
    since: Instant | None = Field(default=None, description="Recorded at or after this time.")
    until: Instant | None = Field(default=None, description="Recorded at or before this time.")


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


@open_to(UNBLINDED, to="read the audit log")
def search_log(service: Service, caller: Caller, search: AuditSearch) -> Page[AuditEntry]:
    wanted = search.model_dump(include={"actor", "kind"}, exclude_none=True)
    conditions = [getattr(Entry, column) == value for column, value in wanted.items()]
    if search.participant:
        conditions.append(col(Entry.participant_key) == key_of(caller.trial, search.participant))
    conditions += [col(Entry.recorded_at) >= search.since] if search.since else []
    conditions += [col(Entry.recorded_at) <= search.until] if search.until else []
    with service.reading(caller.trial) as log:
        # Each read adds an entry, so the cursor carries the end that the search began with.
        after, end = numbers_in(search.cursor or f"0-{log.session.get_one(Head, caller.trial).seq}", 2)
        found = log.read(col(Entry.seq) > after, col(Entry.seq) <= end, *conditions, limit=search.limit + 1)
    entries, cursor = split(found, search.limit, lambda entry: f"{entry.seq}-{end}")
    log_unblinded_read(service, caller, "audit", search=search.model_dump(mode="json", exclude_none=True))
    items = [AuditEntry(seq=it.seq, recorded_at=it.recorded_at, hash=it.hash.hex(), **it.content()) for it in entries]
    return Page(items=items, next=cursor)


@open_to(UNBLINDED, to="export the audit log")
def export_log(service: Service, caller: Caller, *, blinded: bool = False) -> Iterator[bytes]:
    """The log up to the entry that records this export. A `blinded` copy withholds what could show a result."""
    with service.writing(caller.trial) as transaction:
        log_signing_key(service, transaction)
        (last,) = transaction.append([Draft("unblinded_read", caller.actor, {"read": "export", "blinded": blinded})])

    def pages() -> Iterator[list[Sealed]]:
        for after in range(0, last.seq, _EXPORT_PAGE):
            with service.reading(caller.trial) as log:
                page = log.read(col(Entry.seq) > after, col(Entry.seq) <= min(after + _EXPORT_PAGE, last.seq))
            yield [_blinded(entry) for entry in page] if blinded else page

    return export_lines(caller.trial, pages(), service.signer)


def _blinded(entry: Sealed) -> Sealed:
    return entry if entry.content().get("kind") in _KEPT_IN_A_BLINDED_COPY else replace(entry, salt=None, payload=None)
