"""Feeds that other systems push: their secrets, their streams, and which messages have come."""

from datetime import datetime

from sqlmodel import Field

from trialwatch.storage.tables.base import DatabaseTable


class WebhookSecret(DatabaseTable, table=True):
    """Stored as it is, because checking a signature needs it. One that has been replaced has an end."""

    id: str = Field(primary_key=True)
    trial: str = Field(foreign_key="head.trial", index=True)
    source: str
    secret: str
    made_at: datetime
    expires_at: datetime | None = None


class SeenMessage(DatabaseTable, table=True):
    """Kept for good, so that no message is ever too old to be known again."""

    key: bytes = Field(primary_key=True)  # a hash of the trial and the message's id
    digest: bytes


class Stream(DatabaseTable, table=True):
    """A trial whose Redis stream is read."""

    trial: str = Field(primary_key=True, foreign_key="head.trial")
    member: str = Field(foreign_key="member.id")
    started_at: datetime
    joined: bool = False  # its consumer group has been made, so if that is gone, Redis has lost data
    error: str | None = None
