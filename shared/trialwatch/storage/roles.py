"""The PostgreSQL role that the service runs as. It owns nothing, so it cannot lift the log's guard."""

from typing import cast

import psycopg
from psycopg.sql import SQL, Identifier, Literal
from sqlalchemy import make_url
from sqlalchemy.exc import DBAPIError
from sqlmodel import Session

from trialwatch.storage.database import Database
from trialwatch.storage.tables import METADATA

_WORKING_TABLE = "SELECT, INSERT, UPDATE, DELETE"
_RECORDS = {
    "entry": "SELECT, INSERT, UPDATE (salt, payload)",  # for erasure; a trigger allows no other use
    "head": "SELECT, INSERT, UPDATE",
    "signed_checkpoint": "SELECT, INSERT",
    "alembic_version": "SELECT",
}

# What the role can do to the log, itself or as any role that it may become.
_POWERS = """
    SELECT CASE
        WHEN bool_or(r.rolsuper) THEN 'is a superuser'
        WHEN bool_or(r.oid = c.relowner) THEN 'owns the log'
        WHEN bool_or(r.oid IN (d.datdba, n.nspowner)) THEN 'owns the database or its schema'
        WHEN bool_or(r.rolcreaterole) THEN 'can create roles'
        WHEN bool_or(r.rolname IN ('pg_execute_server_program', 'pg_write_server_files'))
            THEN 'can write to the server''s files'
        WHEN bool_or(has_table_privilege(r.oid, c.oid, 'UPDATE, DELETE, TRUNCATE, TRIGGER'))
            THEN 'has wider rights on the log through another role'
    END
    FROM pg_roles r, pg_database d, pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
    WHERE pg_has_role(%s, r.oid, 'MEMBER') AND d.datname = current_database() AND c.oid = 'entry'::regclass
"""


class UnfitRole(Exception):
    """The service should not, or cannot, run as this role."""


def provide_service_role(owner: Database, service_url: str) -> str:
    """Give the URL's user just what the service needs, making the role if there is none. Returns its name."""
    url = make_url(service_url)
    if not url.username:
        raise UnfitRole("it names no user")
    with owner.writing() as session:
        connection = cast(psycopg.Connection, session.connection().connection.driver_connection)
        try:
            connection.execute("LOCK alembic_version IN SHARE ROW EXCLUSIVE MODE")  # two grants at once would clash
            if url.database != connection.info.dbname:
                raise UnfitRole("it names another database than the owner's URL does")
            _create_if_absent(connection, url.username, url.password)
            _grant(connection, url.username)
            power = power_over_log(session, url.username)
        except psycopg.errors.InsufficientPrivilege as error:
            raise UnfitRole(f"the owner may not set up {url.username} ({error.diag.message_primary})") from None
        if power:
            raise UnfitRole(f"{url.username} {power}, and so could alter the log; name a role with no other rights")
    _try_out(service_url)
    return url.username


def power_over_log(session: Session, role: str) -> str | None:
    """What would let this role alter the log, such as "is a superuser"."""
    power: str | None = session.connection().exec_driver_sql(_POWERS, (role,)).scalar_one()
    return power


def _create_if_absent(connection: psycopg.Connection, role: str, password: str | None) -> None:
    if connection.execute("SELECT FROM pg_roles WHERE rolname = %s", [role]).rowcount:
        return
    # Hashed here, because the server may log the statement.
    hashed = password and connection.pgconn.encrypt_password(password.encode(), role.encode()).decode()
    connection.execute(SQL("CREATE ROLE {} LOGIN PASSWORD {}").format(Identifier(role), Literal(hashed or None)))


def _grant(connection: psycopg.Connection, role: str) -> None:
    database, schema = connection.execute("SELECT current_database(), current_schema()").fetchall()[0]
    to = Identifier(role)
    statements = [
        SQL("GRANT CONNECT ON DATABASE {} TO {}").format(Identifier(database), to),
        SQL("GRANT USAGE ON SCHEMA {} TO {}").format(Identifier(schema), to),
        SQL("GRANT USAGE ON ALL SEQUENCES IN SCHEMA {} TO {}").format(Identifier(schema), to),
    ]
    for table, rights in (dict.fromkeys(METADATA.tables, _WORKING_TABLE) | _RECORDS).items():
        statements += [
            SQL("REVOKE ALL ON {} FROM {}").format(Identifier(table), to),
            SQL("GRANT {} ON {} TO {}").format(SQL(rights), Identifier(table), to),
        ]
    connection.execute(SQL("; ").join(statements))


def _try_out(service_url: str) -> None:
    service = Database(service_url)
    try:
        if not service.is_migrated():
            raise UnfitRole("its role does not see the owner's tables; give both the same server and search_path")
    except DBAPIError as error:
        raise UnfitRole(f"its role cannot connect: {error.orig}") from None
    finally:
        service.close()
