"""Write the whole database to one file, while the service runs.

The file holds every result and secret, but not the signing key.
"""

import os
from hashlib import file_digest
from pathlib import Path
from typing import Annotated

from typer import Argument

from trialwatch.cli.backups import working_on
from trialwatch.cli.options import DataDir
from trialwatch.cli.output import blaming, say, say_lines
from trialwatch.operations.backups.taking import take_backup
from trialwatch.operations.core.settings import Settings
from trialwatch.protocol.problems import InvalidInput


def command(file: Annotated[Path, Argument(help="The file to make.")], data_dir: DataDir = None) -> None:
    settings = Settings.from_environment(data_dir=data_dir)
    with blaming(settings.sqlite_file):
        if not settings.database_url and not settings.sqlite_file.is_file():
            raise InvalidInput("there is no such database; give --data-dir, or set TRIALWATCH_DATABASE_URL")
    with blaming(file):
        if os.path.lexists(file) or not os.access(file.parent, os.W_OK):
            raise InvalidInput("name a new file, in a folder that exists and can be written")
    with working_on(settings, "Backing up") as service:
        rows = take_backup(service, file)
    with file.open("rb") as written:
        say_lines([f"Wrote {rows:,} rows to {file}.", f"SHA-256: {file_digest(written, 'sha256').hexdigest()}"])
    if settings.key_file.exists():
        say(f"It is not encrypted. The signing key is not in it: keep a copy of {settings.key_file} elsewhere.")
    else:
        say(f"It is not encrypted. There is no signing key at {settings.key_file}: is this the service's data folder?")
