"""The service checks its own log, and sends signed checkpoints to people outside the database."""

import logging
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta

from sqlmodel import col, select

from trialwatch.conduct.outputs import Notice
from trialwatch.ledger.checkpoints import Checkpoint
from trialwatch.ledger.entries import Draft
from trialwatch.ledger.log import Log
from trialwatch.ledger.verification import Broken
from trialwatch.operations.alerts.outbox import Outgoing, first_line, named, new_message_id, post, recipients_in
from trialwatch.operations.alerts.raising import raise_alerts
from trialwatch.operations.audit.kept_checkpoints import keep_note, kept_note
from trialwatch.operations.audit.log_check import check_log
from trialwatch.operations.core.errors import UNREADABLE
from trialwatch.operations.core.in_force import clocks_in_force, log_signing_key
from trialwatch.operations.core.service import Service, Transaction
from trialwatch.protocol.roles import UNBLINDED
from trialwatch.storage.tables import Entry
from trialwatch.storage.tables.attestation import SignedCheckpoint

_FIRST_AFTER = timedelta(hours=1)  # a new trial has no members yet to send anything to
_OWN_KINDS = ("log_check", "checkpoint", "checkpoint_delivery")

logger = logging.getLogger(__name__)


def attest(service: Service, trial: str) -> datetime | None:
    now = service.now()
    with service.reading(trial) as log:
        interval = clocks_in_force(service, log).checkpoint
        if not any(log.latest(kind) for kind in ("log_check", "check_requested", "signature")):
            if interval is None:
                return None
            began = log.session.exec(select(Entry.recorded_at).filter_by(trial=trial, seq=1)).first()
            if began and began <= now < (first := began + min(interval, _FIRST_AFTER)):
                return first
    _check_and_sign(service, trial)
    return now + interval if interval else None


def _check_and_sign(service: Service, trial: str) -> None:
    earlier = _earlier_notes(service, trial)  # read before the head, so that none can be newer than it
    with service.writing(trial) as transaction:
        if fault := catch_up_with_strays(transaction):
            _report(transaction, fault)
            return
        with suppress(*UNREADABLE):  # a damaged key entry is for the check to report
            log_signing_key(service, transaction)
        head = replace(transaction.log.lock())
    try:
        tree = check_log(service, trial, head, earlier)
    except Broken as broken:
        with service.writing(trial) as transaction:
            _report(transaction, str(broken))
        return
    note = service.signer.sign(tree)
    with service.writing(trial) as transaction:
        transaction.append([Draft("log_check", data={"passed": True, "size": tree.size})])
        if _has_news(transaction.log, tree):
            _send(transaction, tree, note, str(service.signer.verifier))
    keep_note(service.settings, trial, note)


def catch_up_with_strays(transaction: Transaction) -> str | None:
    """Entries beyond the head stop anything from being logged, even an alert about them. So move the head."""
    head = transaction.log.lock()
    strays = transaction.log.read(col(Entry.seq) > head.seq, limit=1, backwards=True)
    if not strays:
        return None
    fault = f"entries {head.seq + 1} to {strays[0].seq} lay beyond the log's recorded end, so the database was altered"
    head.seq, head.hash, head.recorded_at = strays[0].seq, strays[0].hash, strays[0].recorded_at
    return fault


def _earlier_notes(service: Service, trial: str) -> list[str]:
    """Every copy that the service has: whoever alters the log may overlook one."""
    kept = kept_note(service.settings, trial)
    return ([kept] if kept else []) + stored_notes(service, trial)


def stored_notes(service: Service, trial: str) -> list[str]:
    """The checkpoints that the database itself holds."""
    with service.reading(trial) as log:
        notes = list(log.session.exec(select(SignedCheckpoint.note).filter_by(trial=trial)))
        with suppress(*UNREADABLE):
            notes += (entry.content()["data"]["note"] for entry in log.of_kind("checkpoint"))
    return notes


def _report(transaction: Transaction, fault: str) -> None:
    """Log every failed check, but alert only when the fault is not the one already reported."""
    logger.error("the log of trial %s failed its check", transaction.trial)  # the fault can give away its length
    size, last, known = transaction.log.lock().seq, transaction.log.latest("log_check"), None
    with suppress(*UNREADABLE):
        known = last and last.content()["reason"]
    transaction.append([Draft("log_check", data={"passed": False, "size": size}, reason=fault)])
    if fault != known:
        summary = (
            f"The trial's log failed its check: {fault}. No checkpoint is sent while it fails. Keep those you have."
        )
        raise_alerts(transaction, [Notice("log_damaged", "urgent", ("statistician", "dsmb", "inspector"), summary)])


def _last_signed(log: Log) -> SignedCheckpoint | None:
    newest_first = select(SignedCheckpoint).filter_by(trial=log.trial).order_by(col(SignedCheckpoint.size).desc())
    return log.session.exec(newest_first.limit(1)).first()


def _has_news(log: Log, tree: Checkpoint) -> bool:
    last = _last_signed(log)
    since = col(Entry.seq) > (last.size if last else 0), col(Entry.seq) <= tree.size
    return bool(log.read(*since, col(Entry.kind).not_in(_OWN_KINDS), limit=1))


def _send(transaction: Transaction, tree: Checkpoint, note: str, key: str) -> None:
    """Only to the unblinded: a log's size hints at entries that others may not know of."""
    log, message = transaction.log, new_message_id("checkpoint")
    everyone = first_line(recipients_in(transaction.session, tree.trial))
    witnesses = [it for it in everyone if it.member.role in UNBLINDED and it.addresses]
    held = _key_held_outside(log)
    details = {"size": tree.size, "note": note, "key": key, "replaced_key": None if held == key else held}
    data = details | {"id": message, "recipients": named(witnesses)}
    (entry,) = transaction.append([Draft("checkpoint", data=data, ref=message)])
    transaction.session.add(
        SignedCheckpoint(trial=tree.trial, size=tree.size, id=message, signed_at=entry.recorded_at, key=key, note=note)
    )
    post(transaction, [Outgoing(message, witnesses, "checkpoint", "routine", details)])


def _key_held_outside(log: Log) -> str:
    """The key of the last checkpoint, or else the one given out when the trial was created."""
    if last := _last_signed(log):
        return last.key
    (first,) = log.read(col(Entry.kind) == "signing_key", limit=1)
    return str(first.content()["data"]["key"])
