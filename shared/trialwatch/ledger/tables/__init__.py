"""The database schema. Every change here needs a migration."""

from trialwatch.ledger.tables import accounts, attestation, feeds, history, jobs, redcap, reports, webhooks
from trialwatch.ledger.tables.alerts import Acknowledgement, Delivery, Inbox
from trialwatch.ledger.tables.base import METADATA, Table, key_of
from trialwatch.ledger.tables.chain import Entry, Head
from trialwatch.ledger.tables.derived import Evaluation, LookRecord, ParticipantRow
from trialwatch.ledger.tables.members import Address, Installation, Member

__all__ = [
    "METADATA",
    "Acknowledgement",
    "Address",
    "Delivery",
    "Entry",
    "Evaluation",
    "Head",
    "Inbox",
    "Installation",
    "LookRecord",
    "Member",
    "ParticipantRow",
    "Table",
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
