"""Appending to one trial's chain, and reading it back."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from dataclasses import fields
from datetime import datetime
from typing import Any

from sqlalchemy import ColumnElement, func, select
from sqlmodel import Session, col

from trialwatch.ledger.database import insert_rows
from trialwatch.ledger.entries import GENESIS, Draft, Sealed, seal
from trialwatch.ledger.erasure import ORDER, Erased
from trialwatch.ledger.tables import Entry, Head, key_of

_SEALED_FIELDS = [field.name for field in fields(Sealed)]
_SEALED_COLUMNS = [getattr(Entry, name) for name in _SEALED_FIELDS]


class Log:
    """One trial's log within one transaction."""

    def __init__(self, session: Session, trial: str) -> None:
        self.session, self.trial = session, trial
        self._head: Head | None = None

    def begin(self, now: datetime) -> None:
        self.session.add(Head(trial=self.trial, seq=0, hash=GENESIS, recorded_at=now))
        self.session.flush()

    def lock(self) -> Head:
        """The end of the chain, which nobody else can move until the transaction ends."""
        if self._head is None:
            # NO KEY UPDATE, so that rows which merely refer to the trial do not wait.
            lock = {"key_share": True}
            self._head = self.session.get_one(Head, self.trial, with_for_update=lock, populate_existing=True)
        return self._head

    def append(self, drafts: Sequence[Draft], now: datetime) -> list[Sealed]:
        if not drafts:
            return []
        head, entries, rows = self.lock(), [], []
        seq, prev = head.seq, head.hash
        recorded_at = max(now, head.recorded_at)  # a clock that steps back must not reorder the log
        for draft in drafts:
            entry = seal(draft, self.trial, seq + 1, recorded_at, prev)
            seq, prev = entry.seq, entry.hash
            entries.append(entry)
            row: dict[str, Any] = {name: getattr(entry, name) for name in _SEALED_FIELDS}
            row.update(kind=draft.kind, actor=draft.actor.name, site=draft.site, rule=draft.rule)
            row["ref_key"] = draft.ref and key_of(self.trial, draft.kind, draft.ref)
            row["participant_key"] = draft.participant and key_of(self.trial, draft.participant)
            rows.append(row)
        insert_rows(self.session, Entry, rows)
        head.seq, head.hash, head.recorded_at = seq, prev, recorded_at
        return entries

    def read(self, *conditions: ColumnElement[bool], limit: int | None = None, backwards: bool = False) -> list[Sealed]:
        order = col(Entry.seq).desc() if backwards else col(Entry.seq)
        query = select(*_SEALED_COLUMNS).where(col(Entry.trial) == self.trial, *conditions).order_by(order).limit(limit)
        return [self._whole(Sealed(*row)) for row in self.session.connection().execute(query)]

    def find(self, kind: str, refs: Sequence[str]) -> dict[str, Sealed]:
        """The entries of one kind that have these references."""
        wanted = {key_of(self.trial, kind, ref): ref for ref in refs}
        query = select(col(Entry.ref_key), *_SEALED_COLUMNS).where(col(Entry.ref_key).in_(wanted))
        return {wanted[key]: self._whole(Sealed(*row)) for key, *row in self.session.connection().execute(query)}

    def sites_of(self, participants: Iterable[str]) -> dict[str, str]:
        """The site last logged for each of these participants who has one."""
        wanted = {key_of(self.trial, participant): participant for participant in participants}
        query = select(col(Entry.participant_key), col(Entry.site)).where(col(Entry.participant_key).in_(wanted))
        rows = self.session.connection().execute(query.order_by(col(Entry.participant_key), col(Entry.seq)))
        return {wanted[key]: site for key, site in rows if key and site}

    def time_of(self, seq: int) -> datetime:
        query = select(col(Entry.recorded_at)).where(col(Entry.trial) == self.trial, col(Entry.seq) == seq)
        return self.session.connection().execute(query).scalar_one()

    def end(self) -> int:
        return self.session.connection().execute(select(col(Head.seq)).filter_by(trial=self.trial)).scalar_one()

    def count_before(self, moment: datetime) -> int:
        """How many entries were recorded before this. Time never runs back along a chain, so it needs no index."""
        return bisect_left(range(1, self.end() + 1), moment, key=self.time_of)

    def mentions(self, text: str) -> ColumnElement[bool]:
        """A condition that the payload holds this text. No index serves it, so use it with one that narrows."""
        position = func.instr if self.session.get_bind().dialect.name == "sqlite" else func.pg_catalog.position
        return position(col(Entry.payload), text.encode()) > 0

    def latest(self, kind: str) -> Sealed | None:
        return next(iter(self.read(col(Entry.kind) == kind, limit=1, backwards=True)), None)

    def _whole(self, entry: Sealed) -> Sealed:
        """An erased entry comes with its order, whose stand-in is then its content."""
        if entry.payload is None and (order := self.find(ORDER, [str(entry.seq)]).get(str(entry.seq))):
            return entry if order.payload is None else Erased.under(order, entry)
        return entry
