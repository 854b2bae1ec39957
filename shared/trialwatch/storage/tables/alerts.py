"""Alerts on their way to people."""

from datetime import datetime

from sqlalchemy import BigInteger, Index
from sqlmodel import Field

from trialwatch.storage.tables.base import DatabaseTable


class Inbox(DatabaseTable, table=True):
    """Which roles an alert is for. The alert itself is the log entry at `seq`."""

    trial: str = Field(primary_key=True, foreign_key="head.trial")
    role: str = Field(primary_key=True)
    seq: int = Field(primary_key=True, sa_type=BigInteger)
    site: str | None


class Delivery(DatabaseTable, table=True):
    """One message on its way to one address. `due_at` is null once it has arrived or been given up."""

    __table_args__ = (
        Index(None, "address", "due_at"),
        Index(None, "address", "delivered_at"),
        Index(None, "address", "reported_at"),
    )

    alert: str = Field(primary_key=True)  # the message's id, which begins with its kind
    address: str = Field(primary_key=True, foreign_key="address.id")
    topic: str
    urgency: str
    raised_at: datetime
    attempts: int = 0
    due_at: datetime | None = Field(index=True)
    delivered_at: datetime | None = None
    details: str | None = None  # JSON: what a reminder or a checkpoint has to say
    failure: str | None = None  # why the last attempt failed
    reported_at: datetime | None = None  # when the statistician was told of that
    resent_at: datetime | None = None
    attempts_before_resending: int = Field(default=0, sa_column_kwargs={"server_default": "0"})


class Acknowledgement(DatabaseTable, table=True):
    alert: str = Field(primary_key=True)
    member: str = Field(primary_key=True, foreign_key="member.id")
    at: datetime


class Escalation(DatabaseTable, table=True):
    """An alert that a role, or one site, must acknowledge. `due_at` is null once there is no more to do."""

    __tablename__ = "chase"

    alert: str = Field(primary_key=True)
    role: str = Field(primary_key=True)
    site: str = Field(primary_key=True)  # empty for other roles
    trial: str = Field(foreign_key="head.trial")
    topic: str
    stands_in: bool  # the role was told only because the alert's own could not be
    raised_at: datetime
    step: str | None = None  # the last one taken
    stepped_at: datetime
    due_at: datetime | None = Field(index=True)


class EscalationStep(DatabaseTable, table=True):
    """That a reminder or an escalation was, among others, about this alert."""

    __tablename__ = "chase_step"

    alert: str = Field(primary_key=True)
    message: str = Field(primary_key=True)
    role: str
    site: str
    step: str
    at: datetime
