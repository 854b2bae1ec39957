"""What every process of the service starts with: its settings, its database and its broker."""

import gc
import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from alembic.util import CommandError
from sqlalchemy.exc import DBAPIError

from trialwatch.cli.output import Failed, blaming, say
from trialwatch.cli.runtime.process_log import start_logging
from trialwatch.operations.core.service import Service
from trialwatch.operations.core.settings import Settings
from trialwatch.protocol.problems import InvalidInput
from trialwatch.storage.database import Database
from trialwatch.storage.retirement import RETIRED, is_retired
from trialwatch.worker.queues import Waker


def process_settings(data_dir: Path | None) -> Settings:
    os.umask(0o077)  # the database holds every result and seed, whoever made its folder
    settings = Settings.from_environment(data_dir=data_dir)
    start_logging(settings.log_format)
    with blaming(settings.data_dir):
        settings.data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
    return settings


def settings_and_broker(data_dir: Path | None) -> tuple[Settings, str]:
    settings = Settings.from_environment(data_dir=data_dir)
    if not settings.database_url or not settings.redis_url:
        raise InvalidInput("set TRIALWATCH_DATABASE_URL and TRIALWATCH_REDIS_URL, or use `trialwatch serve`")
    return process_settings(data_dir), settings.redis_url.get_secret_value()


@contextmanager
def open_service(settings: Settings, broker: str, *, migrate: bool = False) -> Iterator[Service]:
    with closing(Waker(broker)) as waker:
        service = Service(settings, waker)
        with closing(service.database):
            prepare_database(service.database, migrate=migrate)
            spare_the_collector()
            yield service


def spare_the_collector() -> None:
    """Each full collection would otherwise walk the libraries for 150 ms, and one batch of events sets off several."""
    gc.freeze()
    gc.set_threshold(20_000)


def prepare_database(database: Database, *, migrate: bool) -> None:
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


def announce_mail(settings: Settings) -> None:
    if not settings.smtp_url:
        say(f"No SMTP server is set (TRIALWATCH_SMTP_URL), so mail goes to the folder {settings.data_dir / 'mail'}.")
