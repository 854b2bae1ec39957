"""What a log says is in force: its protocol, its clocks and its signing key."""

from typing import Any

from sqlmodel import col, select

from trialwatch.ledger.entries import Draft
from trialwatch.ledger.log import Log
from trialwatch.operations.core.errors import UNREADABLE
from trialwatch.operations.core.service import Service, Transaction
from trialwatch.protocol.clocks import Clocks
from trialwatch.protocol.problems import InvalidInput
from trialwatch.storage.tables import Entry


def protocol_in_force(log: Log) -> dict[str, Any]:
    entry = log.latest("protocol")
    assert entry is not None  # it is every log's first entry
    data: dict[str, Any] = entry.content()["data"]
    return data


def log_signing_key(service: Service, transaction: Transaction) -> None:
    """Put the key on record, unless it is the one last recorded: so a new key is always a logged rotation."""
    transaction.log.lock()
    key, last = str(service.signer.verifier), transaction.log.latest("signing_key")
    replaces = last and last.content()["data"]["key"]
    if key != replaces:
        transaction.append([Draft("signing_key", data={"key": key, "replaces": replaces})])


def clocks_in_force(service: Service, log: Log) -> Clocks:
    """The defaults if the protocol's own entry is damaged, so that this too is reported and followed up."""
    try:
        return service.latest_protocol(log).clocks
    except (*UNREADABLE, InvalidInput):
        return Clocks()


def protocol_entry(log: Log, version: int) -> int:
    versions = select(col(Entry.seq)).filter_by(trial=log.trial, kind="protocol")
    return sorted(log.session.exec(versions))[version - 1]
