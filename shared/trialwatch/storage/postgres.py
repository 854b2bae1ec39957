"""An engine for PostgreSQL on which nothing waits for ever: not for a frozen server, nor for a frozen client's lock."""

import select
import threading
import time
from collections.abc import Generator
from contextlib import suppress
from typing import Any

import psycopg
from psycopg.errors import ConnectionTimeout
from sqlalchemy import URL, Connection, Engine, create_engine, event, exc
from sqlalchemy.engine import ExceptionContext
from sqlalchemy.pool import ConnectionPoolEntry

_CONNECT_SECONDS = 3
_SUSPECT_AFTER_SECONDS = 1.0
_GRACE_SECONDS = 0.2  # in which to notice that a silent server has come back
_PLAN_SECONDS = 2.0
_SILENT = "the server has stopped answering"
# For a peer that vanishes without a word, as in a failover. The URL can override these.
_NETWORK = {"keepalives_idle": 10, "keepalives_interval": 5, "keepalives_count": 3, "connect_timeout": _CONNECT_SECONDS}
_NETWORK |= {"tcp_user_timeout": 60_000}


def postgres_engine(url: URL, lock_seconds: float | None) -> Engine:
    engine = create_engine(
        url.set(drivername="postgresql+psycopg"),
        pool_size=5,
        max_overflow=15,
        hide_parameters=True,  # they hold participant data, and errors reach the process log
    )
    watch = _Watch()

    @event.listens_for(engine, "do_connect")
    def connect(_: object, __: object, ___: object, given: dict[str, Any]) -> psycopg.Connection:
        connection = watch.connect(_NETWORK | given)
        if lock_seconds:
            _limit_locks(connection, lock_seconds)
        return connection

    @event.listens_for(engine, "checkout")
    def refuse_if_unusable(connection: psycopg.Connection, *_: object) -> None:
        # An idle connection has something to read only if the server has closed it. This needs no round trip.
        poll = select.poll()
        poll.register(connection.fileno(), select.POLLIN)
        if poll.poll(0) or watch.is_silent:
            raise exc.DisconnectionError

    @event.listens_for(engine, "checkout")
    def renew_plans(connection: psycopg.Connection, record: ConnectionPoolEntry, _: object) -> None:
        # A plan kept from when a table was tiny reads all of it, until the next ANALYZE.
        if time.monotonic() > record.info.setdefault("planned_at", time.monotonic()) + _PLAN_SECONDS:
            record.info["planned_at"] = time.monotonic()
            _discard_plans(connection)

    @event.listens_for(engine, "handle_error")
    def count_as_unavailable(context: ExceptionContext) -> Exception | None:
        # The driver calls it an internal error when the server cuts off an idle transaction.
        if context.is_disconnect and isinstance(context.sqlalchemy_exception, exc.InternalError):
            return exc.OperationalError(None, None, context.original_exception, connection_invalidated=True)
        return None

    return engine


def allow_pauses(connection: Connection) -> None:
    """Let this transaction sit idle, as a reader does while its client downloads."""
    connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = 0")


def _discard_plans(connection: psycopg.Connection) -> None:
    try:
        connection.autocommit = True
        connection.execute("DISCARD PLANS", prepare=False)
        connection.autocommit = False
    except psycopg.Error:
        raise exc.DisconnectionError from None


def _limit_locks(connection: psycopg.Connection, seconds: float) -> None:
    """Waiters give up sooner than a holder is cut off, or a frozen process's waiters would each hold it in turn."""
    limit = round(1000 * seconds)
    connection.execute(f"SET idle_in_transaction_session_timeout = {limit}; SET lock_timeout = {limit // 3}")
    connection.commit()


class _Watch:
    """Tells a slow statement, which may take as long as it needs, from a server that greets no new connection."""

    def __init__(self) -> None:
        self._options: dict[str, Any] = {}
        self._probe: threading.Thread | None = None
        self._starting = threading.Lock()
        self._timed_out, self._answered_at = False, 0.0

    @property
    def is_silent(self) -> bool:
        return self._timed_out and self._is_probing()

    def connect(self, options: dict[str, Any]) -> "_WatchedConnection":
        """While the server is silent this fails at once, so that requests do not pile up."""
        self._options = options
        if self.is_silent and self._probe:
            self._probe.join(_GRACE_SECONDS)
            if self.is_silent:
                raise ConnectionTimeout(_SILENT)
        try:
            connection = _WatchedConnection.connect(**options)
        except ConnectionTimeout:
            self.suspect(timed_out=True)
            raise
        connection.watch = self
        return connection

    def suspect(self, *, timed_out: bool = False) -> None:
        with self._starting:
            if self._is_probing():
                self._timed_out |= timed_out
            elif time.monotonic() > self._answered_at + _SUSPECT_AFTER_SECONDS:
                self._timed_out = timed_out
                self._probe = threading.Thread(target=self._knock_until_answered, name="database-probe", daemon=True)
                self._probe.start()

    def _is_probing(self) -> bool:
        return self._probe is not None and self._probe.is_alive()  # which it is not, in a forked child

    def _knock_until_answered(self) -> None:
        with suppress(psycopg.Error):  # a refusal is an answer too
            while True:
                try:
                    psycopg.connect(**self._options).close()
                    break
                except ConnectionTimeout:
                    self._timed_out = True
        self._answered_at = time.monotonic()


class _WatchedConnection(psycopg.Connection[Any]):
    watch: _Watch | None = None

    def wait(self, gen: Any, *arguments: Any, **options: Any) -> Any:
        return super().wait(self._watched(gen), *arguments, **options)

    def _watched(self, exchange: Generator[Any, Any, Any]) -> Generator[Any, Any, Any]:
        """The driver resumes an exchange ten times a second, with nothing ready if the server has not spoken."""
        began = time.monotonic()
        try:
            wanted = next(exchange)
            while True:
                ready = yield wanted
                if not ready and self.watch and time.monotonic() > began + _SUSPECT_AFTER_SECONDS:
                    self.watch.suspect()
                    if self.watch.is_silent:
                        self.close()
                        raise psycopg.OperationalError(_SILENT)
                wanted = exchange.send(ready)
        except StopIteration as end:
            return end.value
