"""The commands that back an installation up, restore it and move it."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from trialwatch.cli.options import DataDir

app = typer.Typer()

Reason = Annotated[str | None, Option(help="Who is doing this and why, for every trial's log.")]
NewKey = Annotated[bool, Option("--new-key", help="Go on without the signing key that was in use.")]
Damaged = Annotated[
    list[str] | None, Option(metavar="TRIAL", help="Take this trial even if its log fails its check. Can be repeated.")
]


@app.command()
def backup(file: Annotated[Path, Argument(help="The file to make.")], data_dir: DataDir = None) -> None:
    """Write the whole database to one file, while the service runs.

    The file holds every result and secret, but not the signing key.
    """
    from trialwatch.cli.backing_up import back_up

    back_up(file, data_dir)


@app.command()
def restore(
    file: Annotated[Path, Argument(help="What `trialwatch backup` wrote.")],
    data_dir: DataDir = None,
    reason: Reason = None,
    new_key: NewKey = False,
    accept_damaged: Damaged = None,
) -> None:
    """Load a backup into an empty database, and check every log."""
    from trialwatch.cli.backing_up import Consent, restore_from

    restore_from(file, data_dir, Consent(new_key, accept_damaged or ()), reason)


@app.command()
def move_to_postgresql(
    data_dir: DataDir = None, reason: Reason = None, new_key: NewKey = False, accept_damaged: Damaged = None
) -> None:
    """Move the SQLite database to TRIALWATCH_DATABASE_URL.

    Stop the service first. Afterwards the SQLite file refuses every write.
    """
    from trialwatch.cli.backing_up import Consent, move

    move(data_dir, Consent(new_key, accept_damaged or ()), reason)
