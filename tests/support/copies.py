"""A database's rows, read without the code that copies them; and a second installation to copy them into."""

import gzip
import shutil
import sqlite3
from collections import Counter
from contextlib import closing

from sqlalchemy import select

from trialwatch.operations.core.service import Service
from trialwatch.operations.core.settings import Settings
from trialwatch.storage.tables import METADATA


def rows_in(service):
    with service.database.reading() as session:
        read = session.connection().execute
        return {name: Counter(map(tuple, read(select(table)))) for name, table in METADATA.tables.items()}


def differences(before, after):
    """The tables that have lost or changed a row, and those that have a new one."""
    changed = {name for name in before if before[name] - after[name]}
    return changed, {name for name in after if after[name] - before[name]}


def bare_service(folder, database_url=None, *, key=None, now=None):
    """With no tables, as on a new machine to which only the signing key has been brought."""
    folder.mkdir(exist_ok=True)
    if key:
        shutil.copy(key, folder)
    settings = Settings(data_dir=folder, database_url=database_url)
    return Service(settings, lambda _: None, *([lambda: now] if now else []))


def unzipped(path):
    return gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()


def load_dump(dump, folder):
    with closing(sqlite3.connect(folder / "trialwatch.db")) as database:
        database.executescript(unzipped(dump).decode())
