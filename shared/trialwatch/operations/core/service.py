"""The parts that operations work with, wired together once per process."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import cached_property
from operator import attrgetter, countOf
from threading import Event, Lock
from typing import Literal

from sqlmodel import Session, col, select

from trialwatch.conduct.loading import logged_protocol
from trialwatch.ledger.checkpoints import Signer
from trialwatch.ledger.entries import Draft, Sealed
from trialwatch.ledger.log import Log
from trialwatch.operations.core.group_commit import Groups
from trialwatch.operations.core.logged import INPUT_KINDS
from trialwatch.operations.core.rate_limits import Allowances, RefusalTally
from trialwatch.operations.core.settings import Settings
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import InvalidInput
from trialwatch.storage.database import Database
from trialwatch.storage.tables import Head

# A stored time that is further ahead than it could be, by more than this, was written before the clock stepped back.
CLOCK_SLACK = timedelta(seconds=5)


@dataclass(frozen=True, slots=True)
class WakeUp:
    """A hint to a worker. It names a trial, an address or a trial's job, and losing it costs only a delay."""

    task: Literal["evaluate", "deliver", "duty", "feed"]
    subject: str
    can_wait: bool = field(default=False, compare=False)  # an earlier one is being answered, so let more work gather


def real_time() -> datetime:
    return datetime.now(UTC)


@dataclass
class Transaction:
    """Writes to one trial that are committed together."""

    session: Session
    log: Log
    now: Callable[[], datetime]
    wake_ups: set[WakeUp] = field(default_factory=set)

    @property
    def trial(self) -> str:
        return self.log.trial

    def append(self, drafts: Sequence[Draft]) -> list[Sealed]:
        if inputs := {place: draft.kind for place, draft in enumerate(drafts, 1) if draft.kind in INPUT_KINDS}:
            tip = self.log.lock()
            self.wake_ups.add(WakeUp("evaluate", self.trial, can_wait=tip.events > (tip.events_folded or 0)))
            tip.last_input_seq = tip.seq + max(inputs)
            tip.events += countOf(inputs.values(), "event")
            protocols = (tip.seq + place for place, kind in inputs.items() if kind == "protocol")
            tip.protocol_seq = max(protocols, default=tip.protocol_seq)
        return self.log.append(drafts, self.now())


class Service:
    def __init__(
        self, settings: Settings, wake: Callable[[WakeUp], None], now: Callable[[], datetime] = real_time
    ) -> None:
        self.settings, self.wake, self.now = settings, wake, now
        self.started_at = now()
        self.lacks_a_kind: set[str] = set()  # the trials of which this process has already reported it
        self.searched_while_stalled: dict[str, int] = {}  # how far each trial's log has been, for serious events
        self.database = Database(settings.database, settings.lock_seconds)
        self.evaluating: defaultdict[str, Lock] = defaultdict(Lock)  # stands in for the row locks that SQLite lacks
        self.postings = Groups()
        self.stopping = Event()  # work that would hold up a shutdown is left for the next start
        self.requests, self.refusals = Allowances(settings.rate_limit, settings.rate_burst), RefusalTally()
        self._protocols: dict[tuple[str, int], Protocol] = {}

    @cached_property
    def signer(self) -> Signer:
        try:
            return Signer.from_file(self.settings.key_file)
        except (ValueError, OSError) as error:
            raise InvalidInput(f"the signing key cannot be used: {error}") from None

    @contextmanager
    def writing(self, trial: str) -> Iterator[Transaction]:
        """Commit, and only then wake: a worker must find what it was woken for."""
        with self.database.writing() as session:
            transaction = Transaction(session, Log(session, trial), self.now)
            yield transaction
        for wake_up in sorted(transaction.wake_ups, key=attrgetter("task")):  # a set's order varies from run to run
            self.wake(wake_up)

    @contextmanager
    def reading(self, trial: str) -> Iterator[Log]:
        with self.database.reading() as session:
            yield Log(session, trial)

    def trials(self) -> list[str]:
        with self.database.reading() as session:
            return list(session.exec(select(Head.trial).order_by(col(Head.trial))))

    def protocol(self, log: Log, seq: int) -> Protocol:
        """The protocol logged at `seq`. Entries never change, so it is parsed once."""
        if (log.trial, seq) not in self._protocols:
            self._protocols[log.trial, seq] = logged_protocol(log.at(seq).content()["data"])
        return self._protocols[log.trial, seq]

    def protocol_of(self, trial: str, seq: int) -> Protocol:
        """The same, for a caller who has no transaction open."""
        if (trial, seq) in self._protocols:
            return self._protocols[trial, seq]
        with self.reading(trial) as log:
            return self.protocol(log, seq)

    def latest_protocol(self, log: Log) -> Protocol:
        return self.protocol(log, log.session.get_one(Head, log.trial).protocol_seq)
