"""What is overdue, in the whole installation, told so that a blind operator may know it.

That an alert exists is a result, and so is the moment at which a rule fired. So nothing here counts alerts or names a
trial, and whatever may have followed from a result stays at zero until it is in trouble.
"""

import json
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import ColumnElement
from sqlalchemy.orm import aliased
from sqlmodel import Session, col, func, select

from trialwatch.operations.core.job_queue import FEEDS
from trialwatch.operations.core.logged import INPUT_KINDS
from trialwatch.operations.core.service import Service
from trialwatch.storage.tables import Delivery, Entry, Evaluation, Head
from trialwatch.storage.tables.feeds import Feed
from trialwatch.storage.tables.jobs import Job

_SHORTEST_LAG_SECONDS = 5  # a shorter one could show how long a rule took
_PERIOD_SECONDS = 600


@dataclass(frozen=True, slots=True)
class Backlog:
    evaluation_lag_seconds: int
    undelivered_seconds: int
    duty_overdue_seconds: int
    feed_overdue_seconds: int
    failing_feeds: int
    failed_log_checks: int


def read_backlog(service: Service) -> Backlog:
    now, is_feed = service.now(), col(Job.name).in_(FEEDS)
    with service.database.reading() as session:
        return Backlog(
            evaluation_lag_seconds=_lag(_oldest_unevaluated(session), now),
            undelivered_seconds=_whole_periods(_oldest_undelivered(session), now),
            duty_overdue_seconds=_whole_periods(_first_due(session, ~is_feed), now),
            feed_overdue_seconds=_lag(_first_due(session, is_feed), now),
            failing_feeds=session.exec(select(func.count(col(Feed.failing_since)))).one(),
            failed_log_checks=_failed_log_checks(session),
        )


def _lag(since: datetime | None, now: datetime) -> int:
    seconds = int((now - since).total_seconds()) if since else 0
    return seconds if seconds >= _SHORTEST_LAG_SECONDS else 0


def _whole_periods(since: datetime | None, now: datetime) -> int:
    """Only the clock's own ten-minute periods count, so neither the value nor when it moves gives the exact start."""
    if since is None:
        return 0
    periods = now.timestamp() // _PERIOD_SECONDS - since.timestamp() // _PERIOD_SECONDS - 1
    return max(int(periods), 0) * _PERIOD_SECONDS


def _oldest_unevaluated(session: Session) -> datetime | None:
    """Entries that a rebuild is going over again do not count: they can be years old."""
    unread = (
        select(Entry.recorded_at)
        .where(Entry.trial == Evaluation.trial, col(Entry.kind).in_(INPUT_KINDS))
        .where(col(Entry.seq) > col(Evaluation.cursor), col(Entry.seq) > col(Evaluation.rebuilding_to))
        .order_by(col(Entry.seq))
        .limit(1)
        .correlate(Evaluation)
    )
    behind = select(func.min(unread.scalar_subquery())).select_from(Evaluation).join(Head)
    oldest: datetime | None = session.exec(behind.where(col(Evaluation.cursor) < col(Head.last_input_seq))).one()
    return oldest


def _oldest_undelivered(session: Session) -> datetime | None:
    """Of every kind of message, so that one in trouble need not be an alert."""
    since = func.coalesce(col(Delivery.resent_at), col(Delivery.raised_at))
    return session.exec(select(func.min(since)).where(col(Delivery.due_at).is_not(None))).one()


def _first_due(session: Session, which: ColumnElement[bool]) -> datetime | None:
    """One that a worker has taken is due again when its lease ends."""
    due_at = func.coalesce(col(Job.leased_until), col(Job.due_at))
    return session.exec(select(func.min(due_at)).where(which)).one()


def _failed_log_checks(session: Session) -> int:
    check = aliased(Entry)
    last = select(func.max(check.seq)).where(check.trial == Head.trial, check.kind == "log_check").correlate(Head)
    payload = (
        select(Entry.payload).where(Entry.trial == Head.trial, Entry.seq == last.scalar_subquery()).correlate(Head)
    )
    found = session.exec(select(payload.scalar_subquery()).select_from(Head))
    return sum(not _passed(it) for it in found if it is not None)


def _passed(payload: bytes) -> bool:
    try:
        return json.loads(payload)["data"]["passed"] is True
    except (ValueError, LookupError, TypeError):
        return False
