"""The slow work that each trial has coming."""

from datetime import datetime

from sqlmodel import Field

from trialwatch.storage.tables.base import DatabaseTable


class Job(DatabaseTable, table=True):
    """`due_at` is null when nothing is planned. A lease that has run out shows that its worker died."""

    __tablename__ = "duty"

    trial: str = Field(primary_key=True, foreign_key="head.trial")
    name: str = Field(primary_key=True)
    due_at: datetime | None = Field(index=True)
    leased_until: datetime | None = Field(default=None, index=True)
