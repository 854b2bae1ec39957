"""Finds, from the database alone, the work that a lost wake-up or the passing of time has left waiting."""

import logging
from dataclasses import dataclass
from datetime import datetime, timedelta

from sqlmodel import col, func, select

from trialwatch.conduct.outputs import Notice
from trialwatch.ledger.entries import Draft
from trialwatch.ledger.tables import Delivery, Evaluation, Head
from trialwatch.operations.alerting import raise_alerts
from trialwatch.operations.chasing import chase, trials_to_chase
from trialwatch.operations.duties import duties_due
from trialwatch.operations.errors import UNAVAILABLE
from trialwatch.operations.evaluation import BEHIND
from trialwatch.operations.service import Service, WakeUp

_REPEAT_AFTER = timedelta(seconds=5)
_NEGLECTED_AFTER = timedelta(seconds=15)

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

    def sweep(self) -> list[str]:
        """Wake workers, append clock entries and chase alerts. Returns the addresses that no worker is taking up."""
        service, now = self._service, self._service.now()
        with service.database.reading() as session:
            trials = select(Evaluation.trial, Evaluation.cursor).join(Head)
            behind = session.exec(trials.where(BEHIND)).all()
            elapsed = session.exec(trials.where(~BEHIND, col(Evaluation.due_at) <= now)).all()
            due = select(Delivery.address, func.min(Delivery.due_at)).where(col(Delivery.due_at) <= now)
            undelivered = session.exec(due.group_by(col(Delivery.address))).all()
            duties = duties_due(session, now)
            unanswered = trials_to_chase(session, now)
        work: dict[WakeUp, object] = {WakeUp("evaluate", trial): cursor for trial, cursor in behind}
        work |= {WakeUp("deliver", address): due_at for address, due_at in undelivered}
        work.update(duties)
        self._waiting = {wake_up: self._follow(wake_up, progress, now) for wake_up, progress in work.items()}
        for trial, cursor in elapsed:
            self._tick(trial, cursor)
        for trial in unanswered:
            self._chase(trial)
        return [
            wake_up.subject
            for wake_up, waiting in self._waiting.items()
            if wake_up.task == "deliver" and now - waiting.since >= _NEGLECTED_AFTER
        ]

    def _follow(self, wake_up: WakeUp, progress: object, now: datetime) -> _Waiting:
        waiting = self._waiting.get(wake_up)
        if waiting is None or waiting.progress != progress:
            waiting = _Waiting(progress, since=now, woken_at=now - _REPEAT_AFTER)
        if abs(now - waiting.woken_at) >= _REPEAT_AFTER:
            waiting.woken_at = now
            self._service.wake(wake_up)
        stalled = (now - waiting.since).total_seconds() >= self._service.settings.stall_seconds
        if wake_up.task == "evaluate" and stalled and not waiting.reported:
            self._report_stall(wake_up.subject, f"stalled after entry {progress}")
            waiting.reported = True
        return waiting

    def _tick(self, trial: str, cursor: int) -> None:
        with self._service.writing(trial) as transaction:
            if transaction.log.lock().last_input_seq <= cursor:  # any newer entry tells the time just as well
                transaction.append([Draft("clock")])

    def _chase(self, trial: str) -> None:
        # Done here and not by a worker, because the alert that nobody answers may be that the workers are down.
        try:
            chase(self._service, trial)
        except UNAVAILABLE:
            raise
        except Exception as error:  # one damaged trial must not silence the others
            log.error("chasing the alerts of trial %s failed with %s", trial, type(error).__name__)

    def _report_stall(self, trial: str, ref: str) -> None:
        message = "Events are stored but are not being evaluated, so no rule can fire. Check the workers and Redis."
        with self._service.writing(trial) as transaction:
            transaction.log.lock()
            if not transaction.log.find("failure", [ref]):
                transaction.append([Draft("failure", reason=message, ref=ref)])
                raise_alerts(transaction, [Notice("stalled", "urgent", ("statistician",), message)])
