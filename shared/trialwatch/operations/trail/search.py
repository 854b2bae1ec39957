"""Searching the log."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field
from sqlmodel import col

from trialwatch.ledger.tables import Entry, Head, key_of
from trialwatch.operations.access import Caller, log_unblinded_read, open_to
from trialwatch.operations.paging import Page, PageRequest, numbers_in, split
from trialwatch.operations.service import Service
from trialwatch.protocol.fields import Instant, Label
from trialwatch.protocol.roles import UNBLINDED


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
