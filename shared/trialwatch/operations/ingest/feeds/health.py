"""How each source stands, and telling people when something is wrong without telling them again and again."""

from datetime import datetime, timedelta

from sqlmodel import Session

from trialwatch.conduct.outputs import Notice, Urgency
from trialwatch.conduct.status import FeedStatus
from trialwatch.operations.alerts.raising import raise_alerts
from trialwatch.operations.core.job_queue import bring_forward
from trialwatch.operations.core.service import Transaction
from trialwatch.operations.ingest.feeds.source_counts import feed_of, feeds_in
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.text import one_line, several
from trialwatch.storage.tables.feeds import Feed

FAILING_FOR_LONG = timedelta(hours=1)
BETWEEN_ROUTINE_ALERTS = timedelta(days=1)
BETWEEN_URGENT_ALERTS = timedelta(minutes=15)


def report_health(
    transaction: Transaction, source_name: str, error: str | None, retry_at: datetime | None = None
) -> None:
    """Record how an attempt to reach a source went. Every role reads `error`, so it must hold no data or secret."""
    feed, now = feed_of(transaction, source_name), transaction.now()
    feed.retry_at = retry_at
    if error is None:
        feed.last_success_at, feed.error, feed.failing_since, feed.failure_told = now, None, None, False
    else:
        feed.error, feed.failing_since = one_line(error, 500), feed.failing_since or now
        tell_when_due(transaction, feed)


def note_quarantined(feed: Feed, urgency: Urgency) -> None:
    feed.untold = "urgent" if feed.untold == "urgent" else urgency


def tell_when_due(transaction: Transaction, feed: Feed) -> None:
    if later := tell(transaction, feed):
        bring_forward(transaction, "feed", later - transaction.now())


def tell(transaction: Transaction, feed: Feed) -> datetime | None:
    """Raise the alerts that are due, and say when the next one is."""
    return min(
        filter(None, [_tell_of_failure(transaction, feed), _tell_of_quarantine(transaction, feed)]), default=None
    )


def feed_statuses(session: Session, protocol: Protocol) -> dict[str, FeedStatus]:
    """The same for every role."""
    statuses = {name: FeedStatus() for name in protocol.sources}
    for feed in feeds_in(session, protocol.id):
        statuses[feed.source] = FeedStatus.model_validate(feed, from_attributes=True)
    return statuses


def feed_warnings(feeds: dict[str, FeedStatus]) -> list[str]:
    warnings = []
    for name, feed in feeds.items():
        if feed.error:
            warnings.append(f"Source {name} is failing: {feed.error}")
        if feed.held:
            changes = f"Changes to {several(feed.held, 'participant')}"
            warnings.append(f"{changes} from source {name} are held until the data manager releases them.")
        if feed.quarantined or feed.unreadable:
            warnings.append(f"Source {name} has {_in_quarantine(feed)} in quarantine.")
        if feed.failed:
            warnings.append(f"Source {name} has {several(feed.failed, 'batch')} that could not be applied.")
    return warnings


def _tell_of_failure(transaction: Transaction, feed: Feed) -> datetime | None:
    if feed.failing_since is None or feed.failure_told:
        return None
    if (due := feed.failing_since + FAILING_FOR_LONG) > transaction.now():
        return due
    feed.failure_told = True
    summary = f"Source {feed.source} has been failing for over an hour, so no rule sees its new data: {feed.error}"
    raise_alerts(transaction, [Notice("feed_failing", "urgent", ("data_manager",), summary, {"source": feed.source})])
    return None


def _tell_of_quarantine(transaction: Transaction, feed: Feed) -> datetime | None:
    if feed.untold is None:
        return None
    now, urgent = transaction.now(), feed.untold == "urgent"
    last, pause = (feed.told_urgently_at, BETWEEN_URGENT_ALERTS) if urgent else (feed.told_at, BETWEEN_ROUTINE_ALERTS)
    if last and last + pause > now:
        return last + pause
    feed.untold, feed.told_at = None, now
    summary, about = f"Source {feed.source} has {_in_quarantine(feed)} in quarantine.", {"source": feed.source}
    if urgent:
        feed.told_urgently_at = now
        summary += " An adverse event may be stuck there, unseen by any rule."
        raise_alerts(transaction, [Notice("quarantine", "urgent", ("data_manager", "safety_monitor"), summary, about)])
    else:
        raise_alerts(transaction, [Notice("quarantine", "routine", ("data_manager",), summary, about)])
    return None


def _in_quarantine(feed: Feed | FeedStatus) -> str:
    participants = feed.quarantined and f"data of {several(feed.quarantined, 'participant')}"
    return " and ".join(str(it) for it in (participants, feed.unreadable and several(feed.unreadable, "message")) if it)
