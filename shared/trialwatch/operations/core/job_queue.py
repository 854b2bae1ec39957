"""Slow work that a trial has coming, kept in the database so that a restart forgets none of it."""

from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Literal, get_args

from sqlalchemy import ColumnElement, bindparam, case, update
from sqlmodel import Session, UTCDateTime, col, select

from trialwatch.operations.core.service import Service, Transaction, WakeUp
from trialwatch.storage.tables.jobs import Job

JobName = Literal["report", "fit", "attest", "feed", "fetch"]
Work = Callable[[Service, str], datetime | None]  # does what is due in one trial, and says when to come back

LEASE = timedelta(minutes=15)
FEED_LEASE = timedelta(minutes=2)  # a serious event may be waiting, so a dead worker must be noticed soon
FEEDS = ("feed", "fetch")

_MOMENT = bindparam("moment", type_=UTCDateTime())
_SOONER = case((col(Job.due_at) <= _MOMENT, col(Job.due_at)), else_=_MOMENT)
# The row is always written, so that a worker about to take the job waits, and then sees why it is due.
_DUE_BY = update(Job).filter_by(trial=bindparam("of"), name=bindparam("named")).values(due_at=_SOONER)


def schedule_jobs(transaction: Transaction) -> None:
    transaction.session.add_all(
        Job(trial=transaction.trial, name=name, due_at=None if name in (*FEEDS, "fit") else transaction.now())
        for name in get_args(JobName)
    )


def bring_forward(transaction: Transaction, name: JobName, delay: timedelta = timedelta(0)) -> None:
    """Have a job done within `delay`. If it is being done now, it will be done again."""
    _due_by(transaction.session, transaction.trial, name, transaction.now() + delay)
    if not delay:
        transaction.wake_ups.add(_wake_up(transaction.trial, name))


def jobs_due(session: Session, now: datetime) -> dict[WakeUp, datetime | None]:
    due = session.exec(select(Job).where(_claimable(now)))
    return {_wake_up(job.trial, job.name): job.due_at for job in due}


def perform(service: Service, trial: str, name: str, work: Work) -> None:
    """Do a job if it is due, unless another worker is doing it."""
    now, this = service.now(), update(Job).filter_by(trial=trial, name=name)
    with service.database.writing() as session:
        claim = this.where(_claimable(now)).values(due_at=None, leased_until=now + _lease(name))
        if not session.connection().execute(claim).rowcount:
            return
    again: datetime | None = now + _lease(name) / 3
    try:
        again = work(service, trial)
    finally:
        with service.database.writing() as session:
            session.connection().execute(this.values(leased_until=None))
            if again:
                _due_by(session, trial, name, again)


def renew(service: Service, trial: str, name: JobName) -> None:
    """Call this between the steps of work that could outlast its lease."""
    with service.database.writing() as session:
        this = update(Job).filter_by(trial=trial, name=name).where(col(Job.leased_until).is_not(None))
        session.connection().execute(this.values(leased_until=service.now() + _lease(name)))


def follow_clock_back(service: Service, before: datetime) -> None:
    """What was due soon by the clock as it stood `before` is due now, and no lease runs longer than it was to."""
    now = service.now()
    with service.database.reading() as session:
        soon = col(Job.due_at).between(now, before + LEASE)
        mistimed = session.exec(select(Job).where(soon | (col(Job.leased_until) > now))).all()
    for job in mistimed:  # one at a time, since others lock these rows in their own order
        with service.database.writing() as session:
            this, ends = update(Job).filter_by(trial=job.trial, name=job.name), now + _lease(job.name)
            session.connection().execute(this.where(soon).values(due_at=now))
            session.connection().execute(this.where(col(Job.leased_until) > ends).values(leased_until=ends))


def _wake_up(trial: str, name: str) -> WakeUp:
    return WakeUp("feed" if name in FEEDS else "duty", f"{trial} {name}")


def _lease(name: str) -> timedelta:
    return FEED_LEASE if name in FEEDS else LEASE


def _due_by(session: Session, trial: str, name: str, moment: datetime) -> None:
    session.connection().execute(_DUE_BY, {"of": trial, "named": name, "moment": moment})


def _claimable(now: datetime) -> ColumnElement[bool]:
    return ((col(Job.due_at) <= now) & col(Job.leased_until).is_(None)) | (col(Job.leased_until) <= now)
