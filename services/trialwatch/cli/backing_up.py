"""`trialwatch backup`, `restore` and `move-to-postgresql`."""

import os
import signal
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from hashlib import file_digest
from pathlib import Path

from sqlalchemy.exc import DBAPIError

from trialwatch.cli.output import Failed, blaming, say, say_lines, say_table
from trialwatch.cli.progress_line import showing_progress
from trialwatch.ledger.backup_file import BadBackup
from trialwatch.ledger.snapshots import Unfit
from trialwatch.operations.backups.arrival import Arrived, Consent
from trialwatch.operations.backups.moving import move_to_postgresql
from trialwatch.operations.backups.restoring import restore_backup
from trialwatch.operations.backups.taking import take_backup
from trialwatch.operations.core.service import Service
from trialwatch.operations.core.settings import Settings
from trialwatch.protocol.problems import InvalidInput
from trialwatch.reports.wording import when

__all__ = ["Consent", "back_up", "move", "restore_from"]


def back_up(path: Path, data_dir: Path | None) -> None:
    settings = Settings.from_environment(data_dir=data_dir)
    with blaming(settings.sqlite_file):
        if not settings.database_url and not settings.sqlite_file.is_file():
            raise InvalidInput("there is no such database; give --data-dir, or set TRIALWATCH_DATABASE_URL")
    with blaming(path):
        if os.path.lexists(path) or not os.access(path.parent, os.W_OK):
            raise InvalidInput("name a new file, in a folder that exists and can be written")
    with _working(settings, "Backing up") as service:
        rows = take_backup(service, path)
    with path.open("rb") as file:
        say_lines([f"Wrote {rows:,} rows to {path}.", f"SHA-256: {file_digest(file, 'sha256').hexdigest()}"])
    if settings.key_file.exists():
        say(f"It is not encrypted. The signing key is not in it: keep a copy of {settings.key_file} elsewhere.")
    else:
        say(f"It is not encrypted. There is no signing key at {settings.key_file}: is this the service's data folder?")


def restore_from(path: Path, data_dir: Path | None, consent: Consent, reason: str | None) -> None:
    settings = Settings.from_environment(data_dir=data_dir)
    with blaming(path):
        if not path.is_file():
            raise InvalidInput("there is no such file")
    with blaming(settings.data_dir):
        settings.data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
    with _working(settings, "Restoring") as service:
        try:
            restored = restore_backup(service, path, consent, _loggable(reason))
        except BadBackup as error:
            raise InvalidInput(f"{path}: {error}") from None
    say(f"Restored {restored.rows:,} rows, as they stood at {when(restored.label.taken_at)}.")
    _say_trials(restored.trials)
    say(
        "Whatever was recorded later is missing, and must be put back before sites rely on the service. "
        "Once it starts, each trial's statistician and DSMB are alerted. Unless a trial has been closed, its sites "
        "are too, and enrolment is on hold until its DSMB resumes it."
    )


def move(data_dir: Path | None, consent: Consent, reason: str | None) -> None:
    settings = Settings.from_environment(data_dir=data_dir)
    with _working(settings, "Moving") as service:
        rows, trials = move_to_postgresql(service, consent, _loggable(reason))
    say(f"Moved {rows:,} rows to PostgreSQL.")
    _say_trials(trials)
    say(
        f"{settings.sqlite_file} now refuses every write. "
        "Start the service with the same data folder, and with TRIALWATCH_DATABASE_URL set."
    )


@contextmanager
def _working(settings: Settings, doing: str) -> Iterator[Service]:
    os.umask(0o077)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that what is half done is undone
    service = Service(settings, lambda _: None)
    try:
        with closing(service.database), showing_progress(doing):
            yield service
    except Unfit as error:
        raise InvalidInput(str(error)) from None
    except DBAPIError as error:
        raise Failed(f"the database cannot be used: {error.orig}") from None
    except OSError as error:
        raise Failed(f"{error.filename or 'the file'} cannot be used: {error.strerror}") from None


def _say_trials(trials: Sequence[Arrived]) -> None:
    if trials:
        say_table(("trial", "entries", "log"), [(it.trial, f"{it.entries:,}", _finding(it)) for it in trials], indent=2)


def _finding(arrived: Arrived) -> str:
    if arrived.fault:
        return f"DAMAGED: {arrived.fault}"
    return "intact, but a later checkpoint shows that entries are lost" if arrived.lost_checkpoint else "intact"


def _loggable(reason: str | None) -> str | None:
    """A shell can pass bytes that are not text."""
    return reason and reason.encode(errors="replace").decode()
