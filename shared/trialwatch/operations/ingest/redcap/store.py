"""The rows that a connection keeps between fetches."""

import secrets
from collections.abc import Iterable
from datetime import datetime

from sqlalchemy import func
from sqlmodel import Session, col, select

from trialwatch.operations.core.service import Transaction
from trialwatch.operations.ingest.feeds import report_health
from trialwatch.operations.ingest.feeds.pending_data import ROUTINE_STAMP
from trialwatch.storage.bulk import insert_rows
from trialwatch.storage.tables import key_of
from trialwatch.storage.tables.redcap import RedcapConnection, RedcapHint, RedcapRecord


def feed_key(connection: RedcapConnection) -> str:
    return key_of(connection.trial, connection.source)


def new_stamp() -> str:
    return secrets.token_hex(8)


def locked_connection(transaction: Transaction, source: str) -> RedcapConnection | None:
    """Everything that a connection keeps is written under the trial's lock."""
    transaction.log.lock()
    return transaction.session.get(RedcapConnection, (transaction.trial, source))


def note_hints(
    session: Session,
    feed: str,
    records: Iterable[str],
    since: datetime,
    *,
    triggered: bool,
    username: str | None = None,
    routine: bool = False,
) -> None:
    stamp = (ROUTINE_STAMP if routine else "") + new_stamp()
    hint = {"feed": feed, "stamp": stamp, "since": since, "triggered": triggered, "username": username}
    insert_rows(session, RedcapHint, [hint | {"key": key_of(feed, it), "record": it} for it in records], replace=True)


def waiting_in(session: Session, feed: str) -> int:
    return session.exec(select(func.count()).where(col(RedcapHint.feed) == feed)).one()


def records_named(session: Session, feed: str, records: Iterable[str]) -> dict[str, RedcapRecord]:
    keys = [key_of(feed, record) for record in records]
    return {row.record: row for row in session.exec(select(RedcapRecord).where(col(RedcapRecord.key).in_(keys)))}


def in_doubt(session: Session, feed: str) -> list[RedcapRecord]:
    doubted = select(RedcapRecord).where(RedcapRecord.feed == feed, col(RedcapRecord.doubt).is_not(None))
    return list(session.exec(doubted.order_by(col(RedcapRecord.record))))


def show_health(transaction: Transaction, connection: RedcapConnection) -> None:
    error = connection.error
    if not error and (doubts := len(in_doubt(transaction.session, feed_key(connection)))):
        error = f"REDCap records that wait for the data manager: {doubts}."
    report_health(transaction, connection.source, error, connection.retry_at)
