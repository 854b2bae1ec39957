"""Whether the database can be reached, has this release's tables, and is being kept up with."""

import os
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import quote

from sqlalchemy import URL, text
from sqlalchemy.exc import DBAPIError
from sqlmodel import Session, select

from trialwatch.cli.commands.doctor.backlog import check_backlog
from trialwatch.cli.commands.doctor.files import check_private, signing_key
from trialwatch.cli.commands.doctor.findings import Finding, broken, fine, warning
from trialwatch.cli.commands.doctor.postgres import check_log_on_postgres, check_server, why_unusable
from trialwatch.cli.commands.doctor.triggers import check_triggers
from trialwatch.ledger.log import Log
from trialwatch.operations.core.service import Service
from trialwatch.operations.core.settings import Settings
from trialwatch.operations.engine.plugins import builds_for
from trialwatch.operations.jobs.backlog import read_backlog
from trialwatch.rules.registry import KindUnavailable
from trialwatch.storage.database import Database
from trialwatch.storage.schema import revision_of, revisions
from trialwatch.storage.tables import Head


def onlooker(settings: Settings) -> Service:
    """A service that wakes nobody, and whose SQLite can neither write nor leave its working files behind."""
    service = Service(settings, wake=lambda _: None)
    if not settings.database_url:
        path = _sqlite_file(settings)
        in_use = os.path.lexists(f"{path}-wal")
        query = {"uri": "true", "mode": "ro", "immutable": str(int(not in_use))}
        service.database = Database(URL.create("sqlite", database=f"file:{quote(str(path))}", query=query))
    return service


def check_database(service: Service) -> Iterator[Finding]:
    on_sqlite, path = service.database.is_sqlite, _sqlite_file(service.settings)
    if on_sqlite and not path.exists():
        yield warning(
            f"There is no database at {path}. `trialwatch serve` will make an empty one.",
            "If you meant to use PostgreSQL, set TRIALWATCH_DATABASE_URL.",
        )
        return
    try:
        with service.database.reading() as session:
            yield from _check_file(session, path) if on_sqlite else check_server(session)
            if unready := _unready(session):
                yield unready
                return
            yield fine("Its tables are those of this release.")
            yield check_triggers(session)
            if not on_sqlite:
                yield from check_log_on_postgres(session)
            yield from _check_key(session, service.settings.key_file)
        yield from _check_kinds(service)
        overdue = list(check_backlog(read_backlog(service), service.settings.stall_seconds))
        yield from overdue or [fine("No trial is stalled, and nothing is overdue.")]
    except DBAPIError as error:
        if on_sqlite:
            yield broken(f"{path} cannot be used: {error.orig}.", "Check its permissions, or restore it from a backup.")
        else:
            yield why_unusable(error)


def _sqlite_file(settings: Settings) -> Path:
    return (settings.data_dir / "trialwatch.db").absolute()


def _check_file(session: Session, path: Path) -> Iterator[Finding]:
    session.connection().execute(text("SELECT count(*) FROM sqlite_master"))
    yield fine(f"SQLite opens {path}. The service flushes every commit to the disk.")
    if not os.access(path, os.W_OK):
        yield broken("This user cannot write to it.", "Run this as the service's user, who should own the file.")
    yield from check_private(path, "The database")
    yield warning(
        "Whoever can write to this file can lift the log's guard, the service included.",
        "Have people outside keep the checkpoints that they are sent. PostgreSQL can withhold that power.",
    )


def _check_kinds(service: Service) -> Iterator[Finding]:
    for trial in service.trials():
        try:
            builds_for(service, trial)
        except KindUnavailable as error:
            yield broken(f"A trial cannot be evaluated. {error}", "Until then it allocates nobody.")


def _unready(session: Session) -> Finding | None:
    reached = revision_of(session.connection())
    if reached is None:
        return broken("It has no tables.", "Run `trialwatch migrate`.")
    if reached in revisions()[:-1]:
        return broken("Its tables are of an earlier release.", "Back it up, and run `trialwatch migrate`.")
    if reached not in revisions():
        return broken("It was written by a newer trialwatch.", "Upgrade this one.")
    return None


def _check_key(session: Session, key_file: Path) -> Iterator[Finding]:
    entries = (Log(session, trial).latest("signing_key") for trial in session.exec(select(Head.trial)).all())
    logged = {entry.content()["data"]["key"] for entry in entries if entry}
    if logged and str(signing_key(key_file)) not in logged:
        yield warning(
            "The trials' logs name a signing key that is not the one here.",
            "Unless you are changing the key, put theirs back before a process that signs starts here.",
        )
