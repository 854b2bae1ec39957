"""Folds new entries, and commits what follows from them together with the cursor."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date, timedelta

from sqlmodel import col, select

from trialwatch.conduct.inputs import Amendment
from trialwatch.conduct.outputs import Decision, Notice, Output
from trialwatch.conduct.state import STATE_FORMAT
from trialwatch.conduct.trial import Trial
from trialwatch.ledger.entries import Draft, Sealed
from trialwatch.ledger.tables import Entry, Evaluation, Head
from trialwatch.operations import archive
from trialwatch.operations.alerting import raise_alerts
from trialwatch.operations.duties import bring_forward
from trialwatch.operations.errors import NotPermitted, Refused
from trialwatch.operations.logged import INPUT_KINDS, input_of, output_draft
from trialwatch.operations.rebuilding import reconcile
from trialwatch.operations.service import Service, Transaction, WakeUp
from trialwatch.protocol.events import AnyEvent

# One transaction folds at most this many entries, for about this long, so that no other trial waits much.
STEP = 1000
_STEP_SECONDS = 0.5
_REPORT_DELAY = timedelta(minutes=1)  # so that one pass over the log serves all the looks of an import

BEHIND = (col(Evaluation.cursor) < col(Head.last_input_seq)) | (col(Evaluation.state_format) != STATE_FORMAT)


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
        unread = [col(Entry.seq) > evaluation.cursor, col(Entry.kind).in_(INPUT_KINDS)]
        if rebuilding := archive.is_rebuilding(evaluation):
            unread.append(col(Entry.seq) <= evaluation.rebuilding_to)
        entries = self.transaction.log.read(*unread, limit=STEP)
        outputs = self._fold(entries)
        if rebuilding:
            outputs = reconcile(self.transaction, self.trial, outputs, last=not archive.is_rebuilding(evaluation))
        self._log(outputs)
        return bool(entries)

    def put_in_force(self, draft: Draft) -> Sealed:
        (entry,) = self.transaction.append([draft])
        self._log(self._fold([entry]))
        self.transaction.wake_ups.discard(WakeUp("evaluate", self.transaction.trial))
        return entry

    def _fold(self, entries: list[Sealed]) -> list[Output]:
        inputs = [(input_of(entry), entry) for entry in entries]
        self.trial.roster.fetch(given.participant for given, _ in inputs if isinstance(given, AnyEvent))
        outputs, deadline = list[Output](), time.monotonic() + _STEP_SECONDS
        for given, entry in inputs:
            self._begin_day(entry.recorded_at.date())
            concluded = self.trial.apply(given, entry.recorded_at) if given else []
            self._origins |= {output.id: entry.seq for output in concluded if isinstance(output, Decision)}
            outputs += concluded
            self.evaluation.cursor = entry.seq
            if isinstance(given, Amendment):
                self.evaluation.protocol_seq = entry.seq
            if time.monotonic() > deadline:
                break
        return outputs

    def _begin_day(self, day: date) -> None:
        """Before a new day's first input, keep the state in which the last day ended."""
        if self._day is None and self.evaluation.cursor:
            self._day = self.transaction.log.time_of(self.evaluation.cursor).date()
        if self._day and self._day < day:
            archive.save_day(self.transaction.session, self.evaluation, self.trial, self._day)
        self._day = day

    def _log(self, outputs: list[Output]) -> None:
        self.transaction.append([output_draft(it, self._origins) for it in outputs if not isinstance(it, Notice)])
        if any(isinstance(output, Decision) and output.look for output in outputs):
            bring_forward(self.transaction, "report", _REPORT_DELAY)
        raise_alerts(self.transaction, [output for output in outputs if isinstance(output, Notice)])


def evaluate(service: Service, trial: str, *, wait: bool = False) -> None:
    """Bring a trial up to date. If another evaluator is at work, leave it to that one, unless asked to `wait`."""
    # Looking again after each commit means that whoever held the lock sees what a skipped wake-up was about.
    while _is_behind(service, trial):
        if not service.evaluating[trial].acquire(blocking=wait):
            return
        try:
            with _evaluator(service, trial, wait=wait) as evaluator:
                if evaluator is None or not evaluator.step():
                    return
        finally:
            service.evaluating[trial].release()


@contextmanager
def up_to_date(service: Service, trial: str) -> Iterator[Evaluator]:
    """The trial with everything folded, and its log locked so that nothing can slip in before the answer."""
    evaluate(service, trial, wait=True)
    with _evaluator(service, trial, wait=True) as evaluator:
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
def _evaluator(service: Service, trial: str, *, wait: bool) -> Iterator[Evaluator | None]:
    with service.writing(trial) as transaction:
        session = transaction.session
        locked = select(Evaluation).where(Evaluation.trial == trial).with_for_update(skip_locked=not wait)
        if (evaluation := session.exec(locked).first()) is None:
            yield None
            return
        if evaluation.state_format != STATE_FORMAT:
            archive.discard(session, evaluation)
        protocol = service.protocol(transaction.log, evaluation.protocol_seq)
        evaluator = Evaluator(transaction, evaluation, archive.restore(session, evaluation, protocol))
        yield evaluator
        archive.save(session, evaluation, evaluator.trial)


def _is_behind(service: Service, trial: str) -> bool:
    with service.database.reading() as session:
        return session.exec(select(Head.trial).join(Evaluation).where(Head.trial == trial, BEHIND)).first() is not None
