"""Connections to SQLite or PostgreSQL, set up so that both keep the same promises."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

from sqlalchemy import URL, Connection, Engine, Executable, Row, event, make_url
from sqlmodel import Session, create_engine

from trialwatch.storage.postgres import allow_pauses, postgres_engine
from trialwatch.storage.schema import revision_of, revisions, upgrade
from trialwatch.storage.write_queue import WriteQueue

_SQLITE_WAIT_SECONDS = 30


class Database:
    def __init__(self, address: str | URL, lock_seconds: float | None = None) -> None:
        url = make_url(address)
        self.is_sqlite = url.get_backend_name() == "sqlite"
        self._writers_turn = WriteQueue(_SQLITE_WAIT_SECONDS).turn if self.is_sqlite else nullcontext
        if self.is_sqlite:
            # One writing connection: writers queue in this process, and old SQLite's WAL race cannot arise.
            self._writer = _sqlite_engine(url, "BEGIN IMMEDIATE", pool_size=1, max_overflow=0)
            self._reader = _sqlite_engine(url, "BEGIN", pool_size=8, max_overflow=64)
            self._glancer = self._reader
        else:
            self._writer = postgres_engine(url, lock_seconds)
            self._reader = self._writer.execution_options()  # it shares the writer's connections
            self._glancer = self._writer.execution_options(isolation_level="AUTOCOMMIT")
            event.listen(self._reader, "begin", allow_pauses)

    @contextmanager
    def reading(self) -> Iterator[Session]:
        with Session(self._reader, expire_on_commit=False) as session:
            yield session

    def glance(self, query: Executable, **values: object) -> Row[*tuple[Any, ...]] | None:
        """The first row of one query, without the round trips of a transaction."""
        with self._glancer.connect() as connection:
            return connection.execute(query, values).first()

    @contextmanager
    def writing(self) -> Iterator[Session]:
        """A transaction that commits if the block ends normally."""
        with self._writers_turn(), Session(self._writer, expire_on_commit=False) as session, session.begin():
            yield session

    def migrate(self) -> None:
        with self._writer.begin() as connection:
            if not self.is_sqlite:
                allow_pauses(connection)
                connection.exec_driver_sql("SET LOCAL lock_timeout = 0")  # another process may be migrating
            upgrade(connection)

    def is_migrated(self) -> bool:
        with self._reader.connect() as connection:
            return revision_of(connection) == revisions()[-1]

    def forget_connections(self) -> None:
        """Call in a forked child, which must not speak on its parent's connections."""
        for engine in (self._writer, self._reader):
            engine.dispose(close=False)

    def close(self) -> None:
        for engine in (self._writer, self._reader):
            engine.dispose()


def _sqlite_engine(url: URL, begin: str, **pool: int) -> Engine:
    engine = create_engine(url, connect_args={"timeout": _SQLITE_WAIT_SECONDS}, hide_parameters=True, **pool)

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _: object) -> None:
        connection.isolation_level = None
        # Without recursive triggers, INSERT OR REPLACE would slip past the log's guard.
        for pragma in ("journal_mode=WAL", "synchronous=FULL", "foreign_keys=ON", "recursive_triggers=ON"):
            connection.execute(f"PRAGMA {pragma}")

    @event.listens_for(engine, "begin")
    def start(connection: Connection) -> None:
        connection.exec_driver_sql(begin)

    return engine
