"""Appending to one trial's chain, and reading it back."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from datetime import datetime
from typing import Any

from sqlalchemy import ColumnElement, Executable, bindparam, func, select, update
from sqlmodel import Session, col

from trialwatch.ledger.entries import GENESIS, Draft, Sealed, seal
from trialwatch.ledger.erasure import ORDER, Erased
from trialwatch.storage.bulk import among, insert_rows
from trialwatch.storage.tables import Entry, Evaluation, Head, key_of


@dataclass(slots=True)
class Tip:
    """A trial's `Head`, while a transaction holds its lock. Whatever is changed here is stored by the next append."""

    seq: int
    hash: bytes
    recorded_at: datetime
    events: int
    last_input_seq: int
    protocol_seq: int
    events_folded: int | None  # the evaluator's count, as it stood


_TIP_FIELDS = [field.name for field in fields(Tip) if field.name in Head.model_fields]
_SEALED_COLUMNS = [getattr(Entry, field.name) for field in fields(Sealed)]

# Building a statement takes longer than running it, so those that every event needs are built once.
_THIS_HEAD = col(Head.trial) == bindparam("of")
_FOLDED = select(col(Evaluation.events)).filter_by(trial=bindparam("of")).scalar_subquery()
_TIP = select(*(getattr(Head, name) for name in _TIP_FIELDS), _FOLDED).where(_THIS_HEAD)
# NO KEY UPDATE, so that rows which merely refer to the trial do not wait.
_LOCK: Executable = _TIP.with_for_update(key_share=True)
_MOVE = update(Head).where(_THIS_HEAD)
_FIND = select(col(Entry.ref_key), *_SEALED_COLUMNS).where(among(col(Entry.ref_key), "keys"))
_SITES = select(col(Entry.participant_key), col(Entry.site)).where(among(col(Entry.participant_key), "keys"))
_SITES = _SITES.where(col(Entry.site).is_not(None)).order_by(col(Entry.participant_key), col(Entry.seq))
_TIME = select(col(Entry.recorded_at)).filter_by(trial=bindparam("of"), seq=bindparam("seq"))

ENTRIES = select(*_SEALED_COLUMNS).where(col(Entry.trial) == bindparam("of"))


class Log:
    """One trial's log within one transaction."""

    def __init__(self, session: Session, trial: str) -> None:
        self.session, self.trial = session, trial

    def begin(self, now: datetime) -> None:
        self.session.add(Head(trial=self.trial, seq=0, hash=GENESIS, recorded_at=now))
        self.session.flush()

    def lock(self) -> Tip:
        """The end of the chain, which nobody else can move until the transaction ends."""
        held: dict[str, Tip] = self.session.info.setdefault("tips", {})
        if self.trial not in held:
            held[self.trial] = Tip(*self.session.connection().execute(_LOCK, {"of": self.trial}).one())
        return held[self.trial]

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
            rows.append(_row(entry, draft))
        insert_rows(self.session, Entry, rows)
        head.seq, head.hash, head.recorded_at = seq, prev, recorded_at
        self.session.connection().execute(_MOVE, {"of": self.trial} | {it: getattr(head, it) for it in _TIP_FIELDS})
        return entries

    def read(self, *conditions: ColumnElement[bool], limit: int | None = None, backwards: bool = False) -> list[Sealed]:
        order = col(Entry.seq).desc() if backwards else col(Entry.seq)
        return self.fetch(ENTRIES.where(*conditions).order_by(order).limit(limit))

    def fetch(self, query: Executable, **values: object) -> list[Sealed]:
        """Run a query that was built on `ENTRIES`."""
        rows = self.session.connection().execute(query, {"of": self.trial, **values})
        return [self._whole(Sealed(*row)) for row in rows.all()]

    def find(self, kind: str, refs: Sequence[str]) -> dict[str, Sealed]:
        """The entries of one kind that have these references."""
        wanted = {key_of(self.trial, kind, ref): ref for ref in refs}
        rows = self.session.connection().execute(_FIND, {"keys": wanted}).all()
        return {wanted[key]: self._whole(Sealed(*row)) for key, *row in rows}

    def get(self, kind: str, ref: str) -> Sealed | None:
        return self.find(kind, [ref]).get(ref)

    def at(self, seq: int) -> Sealed:
        (entry,) = self.read(col(Entry.seq) == seq)
        return entry

    def of_kind(self, kind: str) -> list[Sealed]:
        return self.read(col(Entry.kind) == kind)

    def about(self, participant: str) -> list[Sealed]:
        """Of every kind: with one in the query, the database might go through all the trial's entries of that kind."""
        return self.read(col(Entry.participant_key) == key_of(self.trial, participant))

    def sites_of(self, participants: Iterable[str]) -> dict[str, str]:
        """The site last logged for each of these participants who has one."""
        wanted = {key_of(self.trial, participant): participant for participant in participants}
        rows = self.session.connection().execute(_SITES, {"keys": wanted})
        return {wanted[key]: site for key, site in rows if key and site}

    def time_of(self, seq: int) -> datetime:
        return self.session.connection().execute(_TIME, {"of": self.trial, "seq": seq}).scalar_one()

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
        if entry.payload is None and (order := self.get(ORDER, str(entry.seq))):
            return entry if order.payload is None else Erased.under(order, entry)
        return entry


def _row(entry: Sealed, draft: Draft) -> dict[str, Any]:
    return {
        "format": entry.format,
        "trial": entry.trial,
        "seq": entry.seq,
        "recorded_at": entry.recorded_at,
        "prev": entry.prev,
        "digest": entry.digest,
        "hash": entry.hash,
        "salt": entry.salt,
        "payload": entry.payload,
        "kind": draft.kind,
        "actor": draft.actor.name,
        "ref_key": draft.ref and key_of(entry.trial, draft.kind, draft.ref),
        "participant_key": draft.participant and key_of(entry.trial, draft.participant),
        "site": draft.site,
        "rule": draft.rule,
    }
