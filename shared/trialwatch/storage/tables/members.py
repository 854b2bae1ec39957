"""Who may use a trial, and where their alerts go."""

from datetime import datetime

from sqlalchemy import false
from sqlmodel import Field

from trialwatch.storage.tables.base import DatabaseTable


class Member(DatabaseTable, table=True):
    id: str = Field(primary_key=True)
    trial: str = Field(foreign_key="head.trial", index=True)
    name: str
    role: str
    site: str | None
    token_hash: bytes = Field(unique=True)
    added_at: datetime
    revoked_at: datetime | None = None
    backup: bool = Field(default=False, sa_column_kwargs={"server_default": false()})


class Address(DatabaseTable, table=True):
    """Where a member's alerts go. One worker at a time holds its lease, so a dead address ties up only one."""

    id: str = Field(primary_key=True)
    member: str = Field(foreign_key="member.id", index=True)
    channel: str
    target: str
    secret: str | None = None
    leased_until: datetime


class Installation(DatabaseTable, table=True):
    key: str = Field(primary_key=True)
    value: bytes
