"""What every table shares."""

from sqlalchemy import MetaData
from sqlalchemy.orm import registry
from sqlmodel import SQLModel

METADATA = MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "ix": "ix_%(table_name)s_%(column_0_N_name)s",
        "uq": "uq_%(table_name)s_%(column_0_N_name)s",
    }
)


def key_of(trial: str, *parts: str) -> str:
    """One column to look a row up by.

    PostgreSQL has no statistics on a new trial and takes it to be tiny. Given `trial = ? AND name = ?` it may then
    use any index that starts with the trial, and read all of it. With one column it has no such choice.
    """
    return " ".join((trial, *parts))


class DatabaseTable(SQLModel, registry=registry(metadata=METADATA)):
    """A registry of our own, so that a program that imports trialwatch keeps its tables apart."""
