"""Closes a SQLite database to writers once it has moved to PostgreSQL, so that no trial gets two logs.

Triggers do it, because they bind every release, and a service that is already running.
"""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import product
from pathlib import Path

from sqlalchemy import inspect, text

from trialwatch.storage.database import Database

RETIRED = "this database was moved to PostgreSQL; set TRIALWATCH_DATABASE_URL"


def is_in_use(path: Path) -> bool:
    """With a write-ahead log, even an idle connection holds a lock that an exclusive one must wait for."""
    with closing(sqlite3.connect(path, timeout=0.5)) as probe:
        try:
            probe.execute("PRAGMA locking_mode=EXCLUSIVE")
            probe.execute("BEGIN EXCLUSIVE")
        except sqlite3.DatabaseError as error:
            return error.sqlite_errorcode == sqlite3.SQLITE_BUSY
    return False


def is_retired(database: Database) -> bool:
    return database.is_sqlite and bool(_guards(database))


@contextmanager
def retiring(database: Database) -> Iterator[None]:
    """Retire it before the block, so that a crash never leaves two open for writing. An error opens it again."""
    if is_retired(database):  # by a move that was killed, or by one that finished: so it stays shut either way
        yield
        return
    with database.writing() as session:
        connection = session.connection()
        for table, change in product(inspect(connection).get_table_names(), ("INSERT", "UPDATE", "DELETE")):
            connection.exec_driver_sql(
                f'CREATE TRIGGER "retired_{table}_{change}" BEFORE {change} ON "{table}" '
                f"BEGIN SELECT RAISE(ABORT, '{RETIRED}'); END"
            )
    try:
        yield
    except BaseException:
        with database.writing() as session:
            for name in _guards(database):
                session.connection().exec_driver_sql(f'DROP TRIGGER "{name}"')
        raise


def _guards(database: Database) -> list[str]:
    with database.reading() as session:
        query = text("SELECT name FROM sqlite_master WHERE type = 'trigger' AND name GLOB 'retired_*'")
        return list(session.connection().execute(query).scalars())
