"""Keeps erased bytes from lingering in SQLite's files. PostgreSQL leaves that to its operator's VACUUM FULL."""

from contextlib import closing

from sqlmodel import Session

from trialwatch.storage.database import Database


def overwrite_what_is_freed(session: Session) -> None:
    if session.connection().dialect.name == "sqlite":
        session.connection().exec_driver_sql("PRAGMA secure_delete=ON")


def empty_the_journal(database: Database) -> None:
    """The write-ahead log holds pages as they were. This can be done only outside a transaction."""
    if database.is_sqlite:
        with database.reading() as session, closing(session.get_bind().engine.raw_connection()) as connection:
            connection.cursor().execute("PRAGMA wal_checkpoint(TRUNCATE)")
