"""Finds, from the database alone, the work that a lost wake-up or the passing of time has left waiting."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime, timedelta

from sqlmodel import col, func, select

from trialwatch.ledger.entries import Draft
from trialwatch.operations.alerts.dispatch import is_due
from trialwatch.operations.alerts.escalation import escalate, trials_to_escalate
from trialwatch.operations.core.errors import UNAVAILABLE, is_lock_timeout
from trialwatch.operations.core.job_queue import follow_clock_back, jobs_due
from trialwatch.operations.core.service import CLOCK_SLACK, Service, WakeUp
from trialwatch.operations.engine.evaluation import BEHIND
from trialwatch.operations.engine.plugins import check_plugins
from trialwatch.operations.engine.stalls import report_stall, stalled_after
from trialwatch.storage.tables import Delivery, Evaluation, Head

_REPEAT_AFTER = timedelta(seconds=5)
_REPEAT_A_JOB_AFTER = timedelta(minutes=1)  # hundreds can be waiting their turn
_NEGLECTED_AFTER = timedelta(seconds=15)
_JOB_NEGLECTED_AFTER = timedelta(hours=2)  # it may have to queue behind many trials' reports
_CHECKED_AT_ONCE = 10

_NOT_EVALUATED = "Events are stored but are not being evaluated, so no rule can fire. Check the workers and Redis."
_NOT_FED = "Data from other systems are waiting, unseen by any rule. Check that a worker takes the `feed` queue."
_NOT_DONE = "Reports and checks of the log are not being done. Check that a worker takes the `duty` queue."

log = logging.getLogger(__name__)


@dataclass(slots=True)
class _Waiting:
    progress: object  # changes whenever a worker gets somewhere
    since: datetime
    woken_at: datetime
    reported: bool = False


class Sweeper:
    def __init__(self, service: Service) -> None:
        self._service = service
        self._waiting: dict[WakeUp, _Waiting] = {}
        self._swept_at: datetime | None = None
        self._unchecked: list[str] | None = None

    @property
    def stalled(self) -> bool:
        """Whether some trial's data are still waiting, after a stall was reported."""
        return any(waiting.reported and wake_up.task != "duty" for wake_up, waiting in self._waiting.items())

    def sweep(self) -> list[str]:
        """Wake workers, append clock entries and escalate alerts. Returns the addresses that no worker is taking up."""
        service, now = self._service, self._service.now()
        self._check_plugins()
        self._notice_a_step_back(now)
        with service.database.reading() as session:
            trials = select(Evaluation.trial, Evaluation.cursor).join(Head)
            behind = session.exec(trials.where(BEHIND)).all()
            elapsed = session.exec(trials.where(~BEHIND, col(Evaluation.due_at) <= now)).all()
            due = select(Delivery.address, func.min(Delivery.due_at)).where(is_due(now))
            undelivered = session.exec(due.group_by(col(Delivery.address))).all()
            jobs = jobs_due(session, now)
            unanswered = trials_to_escalate(session, now)
        work: dict[WakeUp, object] = {WakeUp("evaluate", trial): cursor for trial, cursor in behind}
        work |= {WakeUp("deliver", address): due_at for address, due_at in undelivered}
        work.update(jobs)
        self._waiting = {wake_up: self._follow(wake_up, progress, now) for wake_up, progress in work.items()}
        for trial, cursor in elapsed:
            with _apart(trial):
                self._tick(trial, cursor)
        for trial in unanswered:
            with _apart(trial):
                escalate(service, trial)  # here, not by a worker: the unanswered alert may be that the workers are down
        return [
            wake_up.subject
            for wake_up, waiting in self._waiting.items()
            if wake_up.task == "deliver" and now - waiting.since >= _NEGLECTED_AFTER
        ]

    def _check_plugins(self) -> None:
        """Once for each trial, a few at each sweep: what is installed changes only at a restart."""
        if self._unchecked is None:
            self._unchecked = self._service.trials()
        for trial in self._unchecked[:_CHECKED_AT_ONCE]:
            with _apart(trial):
                check_plugins(self._service, trial)
        del self._unchecked[:_CHECKED_AT_ONCE]

    def _notice_a_step_back(self, now: datetime) -> None:
        if (before := self._swept_at) is None:  # the logs remember a step that no sweeper saw
            with self._service.database.reading() as session:
                before = session.exec(select(func.max(Head.recorded_at))).one() or now
        if before > now + CLOCK_SLACK:
            log.warning("the clock has stepped back by %d s", (before - now).total_seconds())
            follow_clock_back(self._service, before)
            for waiting in self._waiting.values():
                waiting.since -= before - now
        self._swept_at = now

    def _follow(self, wake_up: WakeUp, progress: object, now: datetime) -> _Waiting:
        waiting = self._waiting.get(wake_up)
        repeat_after = _REPEAT_A_JOB_AFTER if wake_up.task == "duty" else _REPEAT_AFTER
        if waiting is None or waiting.progress != progress:
            waiting = _Waiting(progress, since=now, woken_at=now - repeat_after)
        if abs(now - waiting.woken_at) >= repeat_after:
            waiting.woken_at = now
            self._service.wake(wake_up)
        if not waiting.reported and (stall := self._stall(wake_up, progress, now - waiting.since)):
            with _apart(trial := wake_up.subject.split()[0]):
                report_stall(self._service, trial, *stall)
                waiting.reported = True
        return waiting

    def _tick(self, trial: str, cursor: int) -> None:
        with self._service.writing(trial) as transaction:
            if transaction.log.lock().last_input_seq <= cursor:  # any newer entry tells the time just as well
                transaction.append([Draft("clock")])

    def _stall(self, wake_up: WakeUp, progress: object, waited: timedelta) -> tuple[str, str] | None:
        """A name under which to report it once, and what to say."""
        if wake_up.task == "evaluate" and waited.total_seconds() >= self._service.settings.stall_seconds:
            return stalled_after(progress), _NOT_EVALUATED
        if wake_up.task == "feed" and waited.total_seconds() >= self._service.settings.stall_seconds:
            return f"feeds neglected on {self._service.now().date()}", _NOT_FED
        if wake_up.task == "duty" and waited >= _JOB_NEGLECTED_AFTER:
            return f"duties neglected on {self._service.now().date()}", _NOT_DONE
        return None


@contextmanager
def _apart(trial: str) -> Iterator[None]:
    """One damaged or locked trial must not silence the others."""
    try:
        yield
    except Exception as error:
        if isinstance(error, UNAVAILABLE) and not is_lock_timeout(error):
            raise
        log.error("sweeping trial %s failed with %s", trial, type(error).__name__)
