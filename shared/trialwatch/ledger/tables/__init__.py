"""The database schema. Every change here needs a migration."""

from trialwatch.ledger.tables import accounts, attestation, duties, feeds, history, redcap, reports, webhooks
from trialwatch.ledger.tables.alerts import Acknowledgement, Delivery, Inbox
from trialwatch.ledger.tables.base import METADATA, Table, key_of
from trialwatch.ledger.tables.chain import Entry, Head
from trialwatch.ledger.tables.derived import Evaluation, LookRecord, ParticipantRecord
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
    "ParticipantRecord",
    "Table",
    "accounts",
    "attestation",
    "duties",
    "feeds",
    "history",
    "key_of",
    "redcap",
    "reports",
    "webhooks",
]
