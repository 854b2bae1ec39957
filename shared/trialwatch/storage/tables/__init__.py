"""The database schema. Every change here needs a migration."""

from trialwatch.storage.tables import accounts, attestation, feeds, history, jobs, redcap, reports, webhooks
from trialwatch.storage.tables.alerts import Acknowledgement, Delivery, Inbox
from trialwatch.storage.tables.base import METADATA, DatabaseTable, key_of
from trialwatch.storage.tables.chain import Entry, Head
from trialwatch.storage.tables.derived import Evaluation, LookRecord, ParticipantRow
from trialwatch.storage.tables.members import Address, Installation, Member

__all__ = [
    "METADATA",
    "Acknowledgement",
    "Address",
    "DatabaseTable",
    "Delivery",
    "Entry",
    "Evaluation",
    "Head",
    "Inbox",
    "Installation",
    "LookRecord",
    "Member",
    "ParticipantRow",
    "accounts",
    "attestation",
    "feeds",
    "history",
    "jobs",
    "key_of",
    "redcap",
    "reports",
    "webhooks",
]
