"""Alerts on their way to people."""

from datetime import datetime

from sqlalchemy import BigInteger, Index
from sqlmodel import Field

from trialwatch.ledger.tables.base import Table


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
