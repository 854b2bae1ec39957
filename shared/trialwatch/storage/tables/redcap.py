"""Connections to REDCap, and how far each has got."""

from datetime import datetime

from sqlmodel import Field

from trialwatch.storage.tables.base import DatabaseTable


class RedcapConnection(DatabaseTable, table=True):
    __tablename__ = "redcap_connection"

    trial: str = Field(primary_key=True, foreign_key="head.trial")
    source: str = Field(primary_key=True)
    url: str
    token: str = Field(repr=False)
    trigger_hash: bytes = Field(repr=False)
    project_id: int
    project_title: str
    reads_log: bool
    has_groups: bool
    connected_by: str
    connected_at: datetime
    revision: str  # changes whenever a person acts, so that a fetch which began before is thrown away
    mapping: str | None = None  # a digest of the mapping at the last full comparison
    columns: str = ""  # those that it fetched, with spaces between
    triggered_at: datetime | None = None
    reconciled_at: datetime | None = None
    compared_at: datetime | None = None
    failures: int = 0
    error: str | None = None
    retry_at: datetime | None = None


class RedcapRecord(DatabaseTable, table=True):
    """What was last handed on of a record. It holds none of its values."""

    __tablename__ = "redcap_record"

    key: str = Field(primary_key=True)
    feed: str = Field(index=True)  # the trial and the source
    record: str
    seen_at: datetime
    participant: str | None = None
    digest: str | None = None
    log_mark: str | None = None  # the newest entry of REDCap's log that has been credited
    deleted: bool = False
    doubt: str | None = None  # why it waits for a person


class RedcapHint(DatabaseTable, table=True):
    """A record that is to be fetched. A later hint changes the stamp, and so outlives a fetch that is under way."""

    __tablename__ = "redcap_hint"

    key: str = Field(primary_key=True)
    feed: str = Field(index=True)
    record: str
    stamp: str
    since: datetime  # the change was made after this
    triggered: bool
    username: str | None = None


class RedcapServer(DatabaseTable, table=True):
    """The requests made of one host, by every worker for every trial."""

    __tablename__ = "redcap_server"

    host: str = Field(primary_key=True)
    counted_until: datetime
    requests: int
