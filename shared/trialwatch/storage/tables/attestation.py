"""What the service has signed."""

from datetime import datetime

from sqlalchemy import BigInteger
from sqlmodel import Field

from trialwatch.storage.tables.base import DatabaseTable


class SignedCheckpoint(DatabaseTable, table=True):
    """Kept apart from the log, so that it outlasts a log that is cut short."""

    __tablename__ = "signed_checkpoint"

    trial: str = Field(primary_key=True, foreign_key="head.trial")
    size: int = Field(primary_key=True, sa_type=BigInteger)
    id: str
    signed_at: datetime
    key: str
    note: str
