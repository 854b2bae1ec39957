"""What `backup`, `restore` and `move-to-postgresql` share."""

import os
import signal
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from typing import Annotated

from sqlalchemy.exc import DBAPIError
from typer import Option

from trialwatch.cli.output import Failed, say_table
from trialwatch.cli.progress_line import showing_progress
from trialwatch.operations.backups.arrival import Arrived
from trialwatch.operations.core.service import Service
from trialwatch.operations.core.settings import Settings
from trialwatch.protocol.problems import InvalidInput
from trialwatch.storage.snapshots import Unfit

Reason = Annotated[str | None, Option(help="Who is doing this and why, for every trial's log.")]
NewKey = Annotated[bool, Option("--new-key", help="Go on without the signing key that was in use.")]
Damaged = Annotated[
    list[str] | None, Option(metavar="TRIAL", help="Take this trial even if its log fails its check. Can be repeated.")
]


@contextmanager
def working_on(settings: Settings, doing: str) -> Iterator[Service]:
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


def say_trials(trials: Sequence[Arrived]) -> None:
    if trials:
        say_table(("trial", "entries", "log"), [(it.trial, f"{it.entries:,}", _finding(it)) for it in trials], indent=2)


def _finding(arrived: Arrived) -> str:
    if arrived.fault:
        return f"DAMAGED: {arrived.fault}"
    return "intact, but a later checkpoint shows that entries are lost" if arrived.lost_checkpoint else "intact"
