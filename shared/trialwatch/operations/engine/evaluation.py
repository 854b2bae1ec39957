"""Folds new entries, and commits what follows from them together with the cursor."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date, timedelta

from sqlalchemy import Executable, bindparam, literal_column, select
from sqlmodel import col

from trialwatch.conduct.inputs import Amendment, CodeList, Input, Upgrade
from trialwatch.conduct.outputs import Decision, Notice, Output
from trialwatch.conduct.state import STATE_FORMAT
from trialwatch.conduct.trial import Trial
from trialwatch.ledger.entries import Draft, Sealed
from trialwatch.ledger.log import ENTRIES
from trialwatch.operations.alerts.raising import raise_alerts, with_sponsor
from trialwatch.operations.core.errors import NotPermitted, Refused
from trialwatch.operations.core.job_queue import bring_forward
from trialwatch.operations.core.logged import INPUT_KINDS, input_of, output_draft
from trialwatch.operations.core.service import Service, Transaction, WakeUp
from trialwatch.operations.engine.rebuilding import reconcile
from trialwatch.operations.engine.stalls import reporting_faults
from trialwatch.operations.engine.upgrading import log_new_builds, log_upgrade
from trialwatch.operations.state import archive
from trialwatch.operations.state.saved import trial_in
from trialwatch.protocol.events import AnyEvent
from trialwatch.storage.postgres import allow_pauses
from trialwatch.storage.tables import METADATA, Entry, Evaluation, Head

# One transaction folds at most this many entries, for about this long, so that no other trial waits much.
STEP = 1000
_STEP_SECONDS = 0.2
_SLICE = 250
_TRICKLE = 100  # a step of fewer entries spends most of its time on beginning and ending
_REPORT_DELAY = timedelta(minutes=1)  # so that one pass over the log serves all the looks of an import

BEHIND = (col(Evaluation.cursor) < col(Head.last_input_seq)) | (col(Evaluation.state_format) != STATE_FORMAT)

_THIS = select(*METADATA.tables["evaluation"].c).where(col(Evaluation.trial) == bindparam("of"))
_IF_BEHIND = _THIS.join(Head, col(Head.trial) == Evaluation.trial).where(BEHIND)
_LOCK = _THIS.with_for_update()
_LOCK_IF_FREE_AND_BEHIND = _IF_BEHIND.with_for_update(skip_locked=True, of=Evaluation)
_IS_INPUT = col(Entry.kind).in_([literal_column(f"'{kind}'") for kind in INPUT_KINDS])
_UNREAD = (
    ENTRIES.where(col(Entry.seq) > bindparam("after"), _IS_INPUT).order_by(col(Entry.seq)).limit(bindparam("most"))
)


@dataclass
class Evaluator:
    """The one holder of a trial's state, for the length of a transaction."""

    transaction: Transaction
    evaluation: Evaluation
    trial: Trial
    _origins: dict[str, int] = field(default_factory=dict)  # the entry at which each decision was reached
    _day: date | None = None  # on which the input at the cursor was recorded, once that is known

    def step(self) -> bool:
        """Fold the next entries, and say whether there were any."""
        evaluation = self.evaluation
        entries = self.transaction.log.fetch(_UNREAD, after=evaluation.cursor, most=STEP)
        if rebuilding := archive.is_rebuilding(evaluation):
            entries = [entry for entry in entries if entry.seq <= evaluation.rebuilding_to]
        outputs = self._fold(entries)
        if rebuilding:
            outputs = reconcile(self.transaction, self.trial, outputs, last=not archive.is_rebuilding(evaluation))
        self._log(outputs)
        return bool(entries)

    def put_in_force(self, draft: Draft) -> Sealed:
        (entry,) = self.transaction.append([draft])
        self._log(self._fold([entry]), by_sponsor=entry.content()["role"] == "sponsor")
        self.transaction.wake_ups.discard(WakeUp("evaluate", self.transaction.trial))
        return entry

    def _fold(self, entries: list[Sealed]) -> list[Output]:
        outputs, deadline = list[Output](), time.monotonic() + _STEP_SECONDS
        cursor = self.evaluation.cursor
        for given, entry in self._inputs(entries):
            self._begin_day(entry.recorded_at.date())
            if isinstance(given, Upgrade | Amendment | CodeList):
                self._take_long()
            concluded = self.trial.apply(given, entry.recorded_at) if given else []
            if concluded:
                self._origins |= {output.id: entry.seq for output in concluded if isinstance(output, Decision)}
                outputs += concluded
            cursor = entry.seq
            if isinstance(given, Amendment):
                self.evaluation.protocol_seq = entry.seq
            if time.monotonic() > deadline:
                break
        self.evaluation.cursor = cursor
        return outputs

    def _inputs(self, entries: list[Sealed]) -> Iterator[tuple[Input | None, Sealed]]:
        """A slice at a time, so that a step which runs out of time has not parsed much in vain."""
        for start in range(0, len(entries), _SLICE):
            inputs = [(input_of(entry), entry) for entry in entries[start : start + _SLICE]]
            self.trial.roster.fetch(given.participant for given, _ in inputs if isinstance(given, AnyEvent))
            yield from inputs

    def _take_long(self) -> None:
        """Some entries go over everyone in one step, and PostgreSQL must not take that for a hang."""
        if (connection := self.transaction.session.connection()).dialect.name == "postgresql":
            allow_pauses(connection)

    def _begin_day(self, day: date) -> None:
        """Before a new day's first input, keep the state in which the last day ended."""
        if self._day is None and self.evaluation.cursor:
            self._day = self.transaction.log.time_of(self.evaluation.cursor).date()
        if self._day and self._day < day:
            archive.save_day(self.transaction.session, self.evaluation, self.trial, self._day)
        self._day = day

    def _log(self, outputs: list[Output], *, by_sponsor: bool = False) -> None:
        self.transaction.append([output_draft(it, self._origins) for it in outputs if not isinstance(it, Notice)])
        if any(isinstance(output, Decision) and output.look for output in outputs):
            bring_forward(self.transaction, "report", _REPORT_DELAY)
        notices = [output for output in outputs if isinstance(output, Notice)]
        raise_alerts(self.transaction, notices if by_sponsor else [*map(with_sponsor, notices)])


def take_turn(service: Service, trial: str) -> None:
    """Take one step, unless another evaluator is at work. A trial with more to fold then queues behind the others."""
    if not service.evaluating[trial].acquire(blocking=False):
        return
    try:
        with reporting_faults(service, trial), _evaluator(service, trial, _LOCK_IF_FREE_AND_BEHIND) as evaluator:
            if evaluator is None:
                return
            began = evaluator.evaluation.cursor
            if not evaluator.step():
                return
    finally:
        service.evaluating[trial].release()
    # Looking again after the commit means that whoever held the lock sees what a skipped wake-up was about.
    if _is_behind(service, trial):
        service.wake(WakeUp("evaluate", trial, can_wait=evaluator.evaluation.cursor - began < _TRICKLE))


def catch_up(service: Service, trial: str) -> None:
    while _is_behind(service, trial):
        with service.evaluating[trial], _evaluator(service, trial, _LOCK) as evaluator:
            if evaluator is None or not evaluator.step():
                return


def reopen(service: Service, trial: str) -> None:
    """Fold nothing, but begin a rebuild if the saved state calls for one."""
    with service.evaluating[trial], _evaluator(service, trial, _LOCK):
        pass


@contextmanager
def up_to_date(service: Service, trial: str) -> Iterator[Evaluator]:
    """The trial with everything folded, and its log locked so that nothing can slip in before the answer."""
    catch_up(service, trial)
    with _evaluator(service, trial, _LOCK) as evaluator:
        assert evaluator is not None
        head = evaluator.transaction.log.lock()
        while evaluator.evaluation.cursor < head.last_input_seq and evaluator.step():
            pass
        due = evaluator.trial.next_due_at()
        if due and evaluator.trial.protocol.clock == "recorded" and due <= service.now():
            evaluator.put_in_force(Draft("clock"))
        try:
            yield evaluator
        except (Refused, NotPermitted) as error:
            refusal = error  # what was folded on the way is committed all the same
        else:
            return
    raise refusal


@contextmanager
def _evaluator(service: Service, trial: str, lock: Executable) -> Iterator[Evaluator | None]:
    with service.writing(trial) as transaction:
        session = transaction.session
        if (row := session.connection().execute(lock, {"of": trial}).first()) is None:
            yield None
            return
        evaluation = Evaluation(**row._asdict())
        if evaluation.state_format != STATE_FORMAT:
            archive.discard(session, evaluation)
            log_upgrade(transaction)
        try:
            restored = trial_in(evaluation, service, transaction.log)
        except archive.Outdated as outdated:
            log_new_builds(service, transaction, outdated.changed)
            archive.discard(session, evaluation)
            restored = trial_in(evaluation, service, transaction.log)
        evaluator = Evaluator(transaction, evaluation, restored)
        yield evaluator
        archive.save(session, evaluation, evaluator.trial)


def _is_behind(service: Service, trial: str) -> bool:
    return service.database.glance(_IF_BEHIND, of=trial) is not None
