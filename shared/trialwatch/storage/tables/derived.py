"""What is derived from the log, and can be rebuilt from it."""

from datetime import datetime

from sqlalchemy import BigInteger, Boolean, Index, column, true
from sqlmodel import Field

from trialwatch.storage.tables.base import DatabaseTable

_REPORT_IS_DUE = column("report_due_at").is_not(None)


def _only_where(flag: str) -> Index:
    condition = column(flag, Boolean) == true()
    return Index(
        f"ix_participant_record_{flag}", "trial", "arrival", postgresql_where=condition, sqlite_where=condition
    )


class Evaluation(DatabaseTable, table=True):
    """How far a trial has been folded. Whoever evaluates locks this row, before the head's."""

    trial: str = Field(primary_key=True, foreign_key="head.trial")
    cursor: int = Field(default=0, sa_type=BigInteger)
    events: int = Field(default=0, sa_type=BigInteger)
    protocol_seq: int = Field(default=1, sa_type=BigInteger)
    state: bytes = b"{}"
    state_format: int
    due_at: datetime | None = None
    rebuilding_to: int = Field(default=0, sa_type=BigInteger)


class ParticipantRow(DatabaseTable, table=True):
    __tablename__ = "participant_record"
    __table_args__ = (
        Index(None, "trial", "due_at", "arrival"),
        Index(None, "trial", "enrolled_at"),
        Index(None, "trial", "site", "arrival"),
        Index(
            "ix_participant_record_report_due",
            "trial",
            "report_due_at",
            "arrival",
            postgresql_where=_REPORT_IS_DUE,
            sqlite_where=_REPORT_IS_DUE,
        ),
        _only_where("serious"),
        _only_where("queried"),
        _only_where("screened"),
    )

    key: str = Field(primary_key=True)
    trial: str = Field(foreign_key="head.trial")
    participant: str
    arrival: int
    site: str | None
    enrolled_at: datetime | None
    due_at: datetime | None
    queried: bool
    query_kinds: str  # a word for each open query
    serious: bool  # a serious adverse event has been reported
    report_due_at: datetime | None
    screened: bool
    record: bytes


class LookRecord(DatabaseTable, table=True):
    __tablename__ = "look_record"

    trial: str = Field(primary_key=True, foreign_key="head.trial")
    rule: str = Field(primary_key=True)
    number: int = Field(primary_key=True)
    record: bytes


class ShelfRecord(DatabaseTable, table=True):
    """One item of a mapping that has outgrown the trial's saved state."""

    __tablename__ = "shelf_record"

    trial: str = Field(primary_key=True, foreign_key="head.trial")
    shelf: str = Field(primary_key=True)
    key: bytes = Field(primary_key=True)
    record: bytes
