"""Starts the service's processes: all in one, or each on its own. This is the one place that wires them."""

import gc
import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

import uvicorn
from alembic.util import CommandError
from sqlalchemy.exc import DBAPIError

from trialwatch.cli.output import Failed, blaming, say
from trialwatch.cli.process_log import start_logging
from trialwatch.cli.upgrading import preview_upgrade
from trialwatch.cli.web import web_app
from trialwatch.ledger.database import Database
from trialwatch.ledger.retirement import RETIRED, is_retired
from trialwatch.operations.core.access import first_admin_token
from trialwatch.operations.core.service import Service
from trialwatch.operations.core.settings import Settings
from trialwatch.protocol.problems import InvalidInput
from trialwatch.worker.embedded import embedded_broker
from trialwatch.worker.monitoring.monitor import monitoring
from trialwatch.worker.queues import Waker
from trialwatch.worker.scheduler import run_scheduler, scheduler_thread
from trialwatch.worker.streams import stream_thread
from trialwatch.worker.tasks import run_worker, work_on, worker_thread


def serve_all(data_dir: Path | None, host: str, port: int) -> None:
    with ExitStack() as running:
        listener = running.enter_context(_listen(host, port))
        settings = _settings(data_dir)
        if "public_url" not in settings.model_fields_set:
            settings = settings.model_copy(update={"public_url": _url_of(listener)})
        broker = (
            settings.redis_url.get_secret_value() if settings.redis_url else running.enter_context(embedded_broker())
        )
        service = running.enter_context(_service(settings, broker, migrate=True))
        running.enter_context(worker_thread(service, broker))
        vitals = running.enter_context(monitoring(service, broker))
        running.enter_context(scheduler_thread(service, vitals.note_sweep))
        running.enter_context(stream_thread(service))
        say(f"Database: {'PostgreSQL' if settings.database_url else f'SQLite in {settings.data_dir}'}.")
        say(f"Broker: {'Redis' if settings.redis_url else 'embedded'}.")
        _announce_mail(settings)
        _answer_requests(service, listener)


def serve_api(data_dir: Path | None, host: str, port: int) -> None:
    with _listen(host, port) as listener, _service(*_separate(data_dir)) as service:
        _answer_requests(service, listener)


def work(data_dir: Path | None, tasks: Sequence[str], concurrency: int | None) -> int:
    settings, broker = _separate(data_dir)
    with _service(settings, broker) as service:
        if "deliver" in tasks:
            _announce_mail(settings)
        say(f"Working on: {', '.join(tasks)}.")
        return run_worker(service, broker, tasks, concurrency)


def work_on_simulations(concurrency: int | None) -> int:
    """It needs no database, so it can run on a machine that is trusted with no trial's data."""
    from trialwatch.worker.simulations import QUEUE, simulation_app

    settings = Settings.from_environment()
    start_logging(settings.log_format)
    app = simulation_app(settings.broker)
    os.nice(19)
    say("Working on: simulate.")
    return work_on(app, [QUEUE], "prefork", concurrency)


def schedule(data_dir: Path | None) -> None:
    stop = threading.Event()
    for signal_number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(signal_number, lambda *_: stop.set())
    settings, broker = _separate(data_dir)
    with _service(settings, broker) as service, monitoring(service, broker) as vitals, stream_thread(service):
        say("Sweeping, and reading streams." if service.settings.stream_url else "Sweeping.")
        run_scheduler(service, stop, vitals.note_sweep)


def migrate_database(data_dir: Path | None, *, dry_run: bool = False) -> None:
    settings = _settings(data_dir)
    if dry_run:
        preview_upgrade(settings)
        return
    owner = settings.owner_database_url
    if owner and not settings.database_url:
        raise InvalidInput("TRIALWATCH_OWNER_DATABASE_URL goes with TRIALWATCH_DATABASE_URL; set that too")
    with closing(Database(owner.get_secret_value() if owner else settings.database)) as database:
        _prepare(database, migrate=True)
        say("The database is up to date.")
        if owner:
            _provide_role(database, str(settings.database))


def _provide_role(owner: Database, service_url: str) -> None:
    from trialwatch.ledger.roles import UnfitRole, provide_service_role  # SQLite's users need not load psycopg

    try:
        say(f"The role {provide_service_role(owner, service_url)} may add to the log, and cannot alter it.")
    except UnfitRole as error:
        raise Failed(f"TRIALWATCH_DATABASE_URL: {error}") from None


def _settings(data_dir: Path | None) -> Settings:
    os.umask(0o077)  # the database holds every result and seed, whoever made its folder
    settings = Settings.from_environment(data_dir=data_dir)
    start_logging(settings.log_format)
    with blaming(settings.data_dir):
        settings.data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
    return settings


def _separate(data_dir: Path | None) -> tuple[Settings, str]:
    settings = Settings.from_environment(data_dir=data_dir)
    if not settings.database_url or not settings.redis_url:
        raise InvalidInput("set TRIALWATCH_DATABASE_URL and TRIALWATCH_REDIS_URL, or use `trialwatch serve`")
    return _settings(data_dir), settings.redis_url.get_secret_value()


@contextmanager
def _service(settings: Settings, broker: str, *, migrate: bool = False) -> Iterator[Service]:
    with closing(Waker(broker)) as waker:
        service = Service(settings, waker)
        with closing(service.database):
            _prepare(service.database, migrate=migrate)
            _spare_the_collector()
            yield service


def _spare_the_collector() -> None:
    """Each full collection would otherwise walk the libraries for 150 ms, and one batch of events sets off several."""
    gc.freeze()
    gc.set_threshold(20_000)


def _prepare(database: Database, *, migrate: bool) -> None:
    try:
        if is_retired(database):
            raise Failed(RETIRED)
        if migrate:
            database.migrate()
        elif not database.is_migrated():
            raise Failed("the database is not set up for this release; run `trialwatch migrate`")
    except DBAPIError as error:
        raise Failed(f"the database cannot be used: {error.orig}") from None
    except CommandError:
        raise Failed("the database was written by a newer trialwatch; upgrade this one") from None


def _announce_mail(settings: Settings) -> None:
    if not settings.smtp_url:
        say(f"No SMTP server is set (TRIALWATCH_SMTP_URL), so mail goes to the folder {settings.data_dir / 'mail'}.")


def _answer_requests(service: Service, listener: socket.socket) -> None:
    say(f"Public key: {service.signer.verifier}")
    if token := first_admin_token(service):
        say(f"Admin token, shown only this once: {token}")
    say(f"Listening on {_url_of(listener)}")
    # Uvicorn raises the signal again once it has stopped. Exiting by exception lets the workers finish too.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    # No access log: a query string can name a participant.
    app = web_app(service, stopping=lambda: server.should_exit)
    server: uvicorn.Server = uvicorn.Server(
        uvicorn.Config(app, access_log=False, log_config=None, timeout_graceful_shutdown=20)
    )
    _spare_the_collector()  # now with the routes
    # A request gives up the interpreter at every query, and beside an import would wait 5 ms each time to get it back.
    sys.setswitchinterval(0.001)
    with suppress(KeyboardInterrupt):
        server.run([listener])


def _listen(host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET, backlog=2048
        )
    except (OSError, TypeError) as error:
        raise InvalidInput(f"cannot listen on {host} port {port} ({error}); choose another --host or --port") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # connections inherit it, and answer 40 ms sooner
    return listener


def _url_of(listener: socket.socket) -> str:
    host, port, *_ = listener.getsockname()
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
