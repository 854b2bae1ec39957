"""The database schema. Every change here needs a migration."""

from datetime import datetime

from sqlalchemy import BigInteger, Boolean, Index, MetaData, column, true
from sqlalchemy.orm import registry
from sqlmodel import Field, SQLModel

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


def _only_where(flag: str) -> Index:
    condition = column(flag, Boolean) == true()
    return Index(
        f"ix_participant_record_{flag}", "trial", "arrival", postgresql_where=condition, sqlite_where=condition
    )


class Table(SQLModel, registry=registry(metadata=METADATA)):
    """A registry of our own, so that a program that imports trialwatch keeps its tables apart."""


class Head(Table, table=True):
    """A trial, as the end of its chain. Whoever appends locks this row, which keeps the numbering gapless."""

    trial: str = Field(primary_key=True)
    seq: int = Field(sa_type=BigInteger)
    hash: bytes
    recorded_at: datetime
    events: int = Field(default=0, sa_type=BigInteger)
    last_input_seq: int = Field(default=0, sa_type=BigInteger)
    protocol_seq: int = Field(default=1, sa_type=BigInteger)


class Entry(Table, table=True):
    """The log. Triggers refuse UPDATE, DELETE and TRUNCATE. The columns from `kind` on repeat the payload's facts."""

    __table_args__ = (Index(None, "trial", "kind", "seq"), Index(None, "participant_key", "seq"))

    trial: str = Field(primary_key=True, foreign_key="head.trial")
    seq: int = Field(primary_key=True, sa_type=BigInteger)
    format: int
    recorded_at: datetime
    prev: bytes
    digest: bytes
    hash: bytes
    salt: bytes | None
    payload: bytes | None
    kind: str
    actor: str
    ref_key: str | None = Field(unique=True)  # of trial, kind and reference
    participant_key: str | None
    site: str | None
    rule: str | None


class Member(Table, table=True):
    id: str = Field(primary_key=True)
    trial: str = Field(foreign_key="head.trial", index=True)
    name: str
    role: str
    site: str | None
    token_hash: bytes = Field(unique=True)
    added_at: datetime
    revoked_at: datetime | None = None


class Address(Table, table=True):
    """Where a member's alerts go. One worker at a time holds its lease, so a dead address ties up only one."""

    id: str = Field(primary_key=True)
    member: str = Field(foreign_key="member.id", index=True)
    channel: str
    target: str
    secret: str | None = None
    leased_until: datetime


class Inbox(Table, table=True):
    """Which roles an alert is for. The alert itself is the log entry at `seq`."""

    trial: str = Field(primary_key=True, foreign_key="head.trial")
    role: str = Field(primary_key=True)
    seq: int = Field(primary_key=True, sa_type=BigInteger)
    site: str | None


class Delivery(Table, table=True):
    """One alert on its way to one address. `due_at` is null once it has arrived or been given up."""

    __table_args__ = (Index(None, "address", "due_at"),)

    alert: str = Field(primary_key=True)
    address: str = Field(primary_key=True, foreign_key="address.id")
    topic: str
    urgency: str
    raised_at: datetime
    attempts: int = 0
    due_at: datetime | None = Field(index=True)
    delivered_at: datetime | None = None


class Acknowledgement(Table, table=True):
    alert: str = Field(primary_key=True)
    member: str = Field(primary_key=True, foreign_key="member.id")
    at: datetime


class Installation(Table, table=True):
    key: str = Field(primary_key=True)
    value: bytes


# The remaining tables are derived from the log, and can be rebuilt from it.


class Evaluation(Table, table=True):
    """How far a trial has been folded. Whoever evaluates locks this row, before the head's."""

    trial: str = Field(primary_key=True, foreign_key="head.trial")
    cursor: int = Field(default=0, sa_type=BigInteger)
    events: int = Field(default=0, sa_type=BigInteger)
    protocol_seq: int = Field(default=1, sa_type=BigInteger)
    state: bytes = b"{}"
    state_format: int
    due_at: datetime | None = None
    rebuilding_to: int = Field(default=0, sa_type=BigInteger)


class ParticipantRecord(Table, table=True):
    __tablename__ = "participant_record"
    __table_args__ = (
        Index(None, "trial", "due_at", "arrival"),
        _only_where("queried"),
        _only_where("screened"),
    )

    key: str = Field(primary_key=True)
    trial: str = Field(foreign_key="head.trial")
    participant: str
    arrival: int
    site: str | None
    due_at: datetime | None
    queried: bool
    screened: bool
    record: bytes


class LookRecord(Table, table=True):
    __tablename__ = "look_record"

    trial: str = Field(primary_key=True, foreign_key="head.trial")
    rule: str = Field(primary_key=True)
    number: int = Field(primary_key=True)
    record: bytes
