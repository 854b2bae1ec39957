"""Searching the log. Each search finds its entries' numbers in one index, and only then reads a page of them."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field
from sqlalchemy import func, select
from sqlmodel import col

from trialwatch.ledger.entries import SYSTEM
from trialwatch.ledger.log import Log
from trialwatch.operations.audit.trail.entries import AuditEntry, entries_at
from trialwatch.operations.core.access import ADMIN, Caller, log_unblinded_read, open_to
from trialwatch.operations.core.paging import Page, PageRequest, numbers_in, split
from trialwatch.operations.core.service import Service
from trialwatch.protocol.calendar import INSTANT
from trialwatch.protocol.fields import Instant, Label
from trialwatch.protocol.roles import UNBLINDED
from trialwatch.storage.tables import Entry, Member, key_of

_READ = "unblinded_read"


class AuditSearch(PageRequest):
    model_config = ConfigDict(extra="forbid")

    participant: Label | None = None
    actor: Label | None = Field(default=None, description="A member's name, `admin` or `trialwatch`.")
    kind: Label | None = None
    since: Instant | None = Field(default=None, description="Recorded at or after this time.")
    until: Instant | None = Field(default=None, description="Recorded at or before this time.")
    order: Literal["oldest", "newest"] = Field(default="oldest", description="Which come first.")
    reads: bool = Field(default=True, description="False leaves out the entries that record unblinded reads.")


class Catalogue(BaseModel):
    """What there is to search for."""

    began_at: datetime
    kinds: list[str]
    people: list[str]


@open_to(UNBLINDED, to="read the audit log")
def search_log(service: Service, caller: Caller, search: AuditSearch) -> Page[AuditEntry]:
    with service.reading(caller.trial) as log:
        # Each read adds an entry, so the cursor carries both ends of what is left to search.
        after, end = numbers_in(search.cursor, 2) if search.cursor else (0, log.end())
        after = max(after, log.count_before(search.since)) if search.since else after
        end = min(end, log.count_before(search.until + INSTANT)) if search.until else end
        found = (_about_one if search.participant else _matching)(log, search, range(after + 1, end + 1))
        newest = search.order == "newest"
        seqs, cursor = split(found, search.limit, lambda seq: f"{after}-{seq - 1}" if newest else f"{seq}-{end}")
        items = entries_at(log, seqs)
    log_unblinded_read(service, caller, "audit", search=search.model_dump(mode="json", exclude_defaults=True))
    return Page(items=items[::-1] if newest else items, next=cursor)


@open_to(UNBLINDED, to="read the audit log")
def read_catalogue(service: Service, caller: Caller) -> Catalogue:
    with service.reading(caller.trial) as log:
        connection, kinds = log.session.connection(), [""]
        following = select(func.min(col(Entry.kind))).filter_by(trial=caller.trial)
        # DISTINCT would read every entry. This hops along the index from one kind to the next.
        while kind := connection.execute(following.where(col(Entry.kind) > kinds[-1])).scalar():
            kinds.append(kind)
        members = connection.execute(select(col(Member.name)).filter_by(trial=caller.trial)).scalars()
        people = sorted({*members, ADMIN.name, SYSTEM.name}, key=str.casefold)
        return Catalogue(began_at=log.time_of(1), kinds=kinds[1:], people=people)


def _matching(log: Log, search: AuditSearch, within: range) -> list[int]:
    seq, wanted = col(Entry.seq), search.model_dump(include={"actor", "kind"}, exclude_none=True)
    query = select(seq).filter_by(trial=log.trial, **wanted).where(seq >= within.start, seq < within.stop)
    query = query if search.reads else query.where(col(Entry.kind) != _READ)
    query = query.order_by(seq.desc() if search.order == "newest" else seq).limit(search.limit + 1)
    return list(log.session.connection().execute(query).scalars())


def _about_one(log: Log, search: AuditSearch, within: range) -> list[int]:
    """One participant has few entries. Sifting them here leaves the database no worse index to choose."""
    theirs = col(Entry.participant_key) == key_of(log.trial, search.participant or "")
    rows = log.session.connection().execute(select(col(Entry.seq), col(Entry.actor), col(Entry.kind)).where(theirs))
    seqs = [
        seq
        for seq, actor, kind in rows
        if seq in within and search.actor in (None, actor) and search.kind in (None, kind)
    ]
    return sorted(seqs, reverse=search.order == "newest")
