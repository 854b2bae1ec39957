"""Each source's row, and the counts that it keeps."""

from sqlalchemy import ColumnElement, func
from sqlmodel import Session, col, select

from trialwatch.operations.core.service import Transaction
from trialwatch.storage.tables import DatabaseTable, key_of
from trialwatch.storage.tables.feeds import Batch, Feed, SourceRecord, UnreadMessage


def feed_of(transaction: Transaction, source: str) -> Feed:
    """The source's row, made if need be. The trial is locked from here on."""
    transaction.log.lock()
    key = key_of(transaction.trial, source)
    if (feed := transaction.session.get(Feed, key)) is None:
        transaction.session.add(feed := Feed(key=key, trial=transaction.trial, source=source))
    return feed


def feeds_in(session: Session, trial: str) -> list[Feed]:
    return sorted(session.exec(select(Feed).filter_by(trial=trial)), key=lambda feed: feed.source)


def recount(session: Session, feed: Feed) -> None:
    def count(table: type[DatabaseTable], *conditions: ColumnElement[bool], **equal: str) -> int:
        return session.exec(select(func.count()).select_from(table).where(*conditions).filter_by(**equal)).one()

    feed.held = count(SourceRecord, col(SourceRecord.held_in) == feed.key)
    feed.quarantined = count(SourceRecord, col(SourceRecord.quarantined_in) == feed.key)
    feed.unreadable = count(UnreadMessage, trial=feed.trial, source=feed.source)
    feed.failed = count(Batch, state="failed", trial=feed.trial, source=feed.source)
    if not feed.held:
        feed.hold = feed.held_at = None
    if not (feed.quarantined or feed.unreadable):
        feed.untold = None


def unnamed(form: str) -> str:
    """What stands for the name of a source that the protocol lacks. No name can have brackets."""
    return f"({form})"


def is_unnamed(source: str) -> bool:
    return source.startswith("(")
