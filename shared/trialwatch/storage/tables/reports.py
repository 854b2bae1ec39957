"""The reports that are made of data cuts. The cuts themselves, and the files' hashes, are in the log."""

from datetime import datetime

from sqlalchemy import BigInteger, Index
from sqlmodel import Field

from trialwatch.storage.tables.base import DatabaseTable


class Report(DatabaseTable, table=True):
    """One report of one cut. `readers` lists roles, each with a space on either side."""

    __table_args__ = (Index(None, "trial", "cut_seq", "id"),)

    key: str = Field(primary_key=True)
    trial: str = Field(foreign_key="head.trial")
    id: str
    cut_seq: int = Field(sa_type=BigInteger)  # the entry that records the cut
    cut: str
    cut_at: datetime
    occasion: str
    kind: str
    site: str | None
    readers: str
    closed: bool
    state: str
    failure: str | None = None
    job: str = Field(default="report", sa_column_kwargs={"server_default": "report"})  # that prepares it
    progress: str | None = None


class ReportFile(DatabaseTable, table=True):
    __tablename__ = "report_file"

    report: str = Field(primary_key=True, foreign_key="report.key")
    format: str = Field(primary_key=True)
    content: bytes
