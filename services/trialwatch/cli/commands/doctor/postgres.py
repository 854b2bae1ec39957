"""What only a PostgreSQL server can get wrong."""

from collections.abc import Iterator
from typing import Any

from sqlalchemy import text
from sqlalchemy.exc import DBAPIError
from sqlmodel import Session

from trialwatch.cli.commands.doctor.findings import Finding, broken, fine, warning
from trialwatch.operations.core.service import real_time
from trialwatch.storage.roles import power_over_log

_DURABILITY = ("fsync", "synchronous_commit", "full_page_writes")
_SKEW_SECONDS, _GROSS_SKEW_SECONDS = 2, 30
_CHECK_THE_URL = "Check TRIALWATCH_DATABASE_URL. In a password, write @ as %40, / as %2F and % as %25."
# The driver's own words are never shown: a password with a stray @ in it comes back as part of a host's name.
_CAUSES = {
    "password": ("PostgreSQL refused the login.", _CHECK_THE_URL),
    "pg_hba.conf": ("PostgreSQL does not admit this user from here.", "Add a line to its pg_hba.conf."),
    "permission denied": ("The role lacks a right that the service needs.", "Run `trialwatch migrate` as the owner."),
    "too many": ("PostgreSQL has no connection to spare.", "Raise its max_connections, or run fewer processes."),
    'role "': ("PostgreSQL has no such role, or it may not log in.", _CHECK_THE_URL),
    'database "': ("PostgreSQL has no such database.", "Create it, or correct TRIALWATCH_DATABASE_URL."),
    "resolve": ("PostgreSQL's host name is not known.", _CHECK_THE_URL),
    "refused": ("Nothing listens at PostgreSQL's address.", "Start it, or correct TRIALWATCH_DATABASE_URL."),
    "timeout": ("PostgreSQL did not answer in time.", "Check its host and port, and any firewall on the way."),
    "ssl": ("TLS to PostgreSQL could not be set up.", "Check sslmode and sslrootcert in TRIALWATCH_DATABASE_URL."),
}


def why_unusable(error: DBAPIError) -> Finding:
    said = str(error.orig).lower()
    unknown = f"PostgreSQL cannot be used ({type(error.orig).__name__}).", f"Read its log. {_CHECK_THE_URL}"
    return broken(*next((cause for sign, cause in _CAUSES.items() if sign in said), unknown))


def check_server(session: Session) -> Iterator[Finding]:
    yield fine(f"PostgreSQL {_setting(session, 'server_version').split()[0]} answers.")
    if _setting(session, "transaction_read_only") == "on":
        yield broken("It is read-only, as a standby is.", "Point TRIALWATCH_DATABASE_URL at one that takes writes.")
    if off := [name for name in _DURABILITY if _setting(session, name) == "off"]:
        yield broken(
            f"A crash could lose events that were acknowledged, because these are off: {', '.join(off)}.",
            "Turn them on, for the server and for this database and role.",
        )
    else:
        yield fine(f"Commits are durable: {', '.join(_DURABILITY)} are on.")
    yield _clock(session)


def check_log_on_postgres(session: Session) -> Iterator[Finding]:
    if not _ask(session, "SELECT has_table_privilege('entry', 'INSERT')"):
        yield broken("This role cannot add to the log.", "Run `trialwatch migrate` with TRIALWATCH_OWNER_DATABASE_URL.")
    if power := power_over_log(session, _ask(session, "SELECT session_user")):
        yield warning(
            f"This role {power}, so the service could alter the log.",
            "Give it as TRIALWATCH_OWNER_DATABASE_URL to `trialwatch migrate` alone, and name a new role in "
            "TRIALWATCH_DATABASE_URL.",
        )
    else:
        yield fine("This role cannot alter the log, or lift its guard.")


def _clock(session: Session) -> Finding:
    before = real_time()
    theirs = _ask(session, "SELECT clock_timestamp()")
    skew = max(before - theirs, theirs - real_time()).total_seconds()  # so that a slow answer is not taken for skew
    if skew < _SKEW_SECONDS:
        return fine(f"Its clock is within {_SKEW_SECONDS} s of this machine's.")
    return (warning if skew < _GROSS_SKEW_SECONDS else broken)(
        f"Its clock and this machine's are {skew:,.0f} s apart. The log's times and deadlines come from this one.",
        "Keep both right with NTP.",
    )


def _setting(session: Session, name: str) -> str:
    return str(_ask(session, "SELECT current_setting(:name)", name=name))


def _ask(session: Session, query: str, **values: str) -> Any:
    return session.connection().execute(text(query), values).scalar_one()
