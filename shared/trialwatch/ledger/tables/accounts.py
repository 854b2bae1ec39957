"""People who sign in to the console."""

from datetime import datetime

from sqlmodel import Field

from trialwatch.ledger.tables.base import Table


class Account(Table, table=True):
    """One person, however many trials they are a member of."""

    id: str = Field(primary_key=True)
    name: str
    email: str = Field(unique=True)  # in lower case; it is their user id
    password_hash: str
    is_admin: bool = False


class Seat(Table, table=True):
    """That a member of a trial is this person."""

    member: str = Field(primary_key=True, foreign_key="member.id")
    account: str = Field(foreign_key="account.id", index=True)


class ConsoleSession(Table, table=True):
    __tablename__ = "console_session"

    secret_hash: bytes = Field(primary_key=True)
    account: str = Field(foreign_key="account.id", index=True)
    began_at: datetime
    seen_at: datetime
