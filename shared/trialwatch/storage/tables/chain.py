"""Each trial's chain of entries."""

from datetime import datetime

from sqlalchemy import BigInteger, Index, column
from sqlmodel import Field

from trialwatch.storage.tables.base import DatabaseTable

_NAMES_A_SITE = column("site").is_not(None)


class Head(DatabaseTable, table=True):
    """A trial, as the end of its chain. Whoever appends locks this row, which keeps the numbering gapless."""

    trial: str = Field(primary_key=True)
    seq: int = Field(sa_type=BigInteger)
    hash: bytes
    recorded_at: datetime
    events: int = Field(default=0, sa_type=BigInteger)
    last_input_seq: int = Field(default=0, sa_type=BigInteger)
    protocol_seq: int = Field(default=1, sa_type=BigInteger)


class Entry(DatabaseTable, table=True):
    """The log. Triggers refuse UPDATE, DELETE and TRUNCATE. The columns from `kind` on repeat the payload's facts."""

    __table_args__ = (
        Index(None, "trial", "kind", "seq"),
        Index(None, "participant_key", "seq"),
        Index("ix_entry_sited", "participant_key", "seq", postgresql_where=_NAMES_A_SITE, sqlite_where=_NAMES_A_SITE),
        Index(None, "actor", "trial", "seq", "kind"),  # the trial is not first, for the reason given at `key_of`
    )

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
