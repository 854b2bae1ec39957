"""The schema's revisions, and the way from one to the next."""

from importlib.resources import files

from sqlalchemy import Connection, DateTime, MetaData, create_engine, inspect, text
from sqlmodel import UTCDateTime

_MIGRATIONS = files("trialwatch.storage") / "migrations"
_MIGRATION_LOCK = 0x747269616C  # any number will do, so long as every process uses the same


def revisions() -> list[str]:
    """Oldest first. Each script's name begins with its revision."""
    return sorted(script.name[:4] for script in (_MIGRATIONS / "versions").iterdir() if script.name[:4].isdigit())


def revision_of(connection: Connection) -> str | None:
    if not inspect(connection).has_table("alembic_version"):
        return None
    return connection.execute(text("SELECT version_num FROM alembic_version")).scalar()


def lock_schema(connection: Connection) -> None:
    """Keep other migrations out until the transaction ends. On SQLite, any writer does so."""
    if connection.dialect.name == "postgresql":
        connection.execute(text("SELECT pg_advisory_xact_lock(:key)"), {"key": _MIGRATION_LOCK})


def upgrade(connection: Connection, revision: str = "head") -> None:
    """Migrate within the caller's transaction."""
    from alembic import command  # slow to import, and most processes never need it
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(_MIGRATIONS).replace("%", "%%"))
    lock_schema(connection)
    command.upgrade(config, revision)


def tables_at(revision: str) -> MetaData:
    """The tables as that revision had them. The models know only today's, so the migrations are asked."""
    tables, scratch = MetaData(), create_engine("sqlite://")
    with scratch.begin() as connection:
        upgrade(connection, revision)
        tables.reflect(connection, only=lambda name, _: name != "alembic_version")
    scratch.dispose()
    for table in tables.tables.values():
        for column in table.columns:
            column.type = UTCDateTime() if isinstance(column.type, DateTime) else column.type.as_generic()
    return tables
