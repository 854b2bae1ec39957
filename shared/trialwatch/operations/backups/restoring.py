"""Restores a backup into an empty database, all or nothing, and leaves a mark of it in every trial's log."""

from dataclasses import dataclass, replace
from hashlib import file_digest
from pathlib import Path

from sqlalchemy import delete

from trialwatch.conduct.outputs import Notice
from trialwatch.conduct.panel import SOFTWARE_VERSION
from trialwatch.ledger.backup_file import Label, read_backup
from trialwatch.ledger.entries import Draft, timestamp
from trialwatch.ledger.snapshots import claim_empty, fill
from trialwatch.ledger.tables.accounts import ConsoleSession
from trialwatch.operations.alerting import raise_alerts
from trialwatch.operations.backups.arrival import Arrived, Consent, check_key, check_trial, fault_in, trials_in, within
from trialwatch.operations.duties import bring_forward
from trialwatch.operations.kept_checkpoints import keep_note, kept_note
from trialwatch.operations.service import Service
from trialwatch.reports.wording import when


@dataclass(frozen=True, slots=True)
class Restored:
    label: Label
    rows: int
    trials: list[Arrived]


def restore_backup(service: Service, path: Path, consent: Consent, reason: str | None = None) -> Restored:
    with path.open("rb") as file:
        digest = file_digest(file, "sha256").hexdigest()
        label, snapshot = read_backup(file)
        with claim_empty(service.database) as connection:
            rows = fill(connection, snapshot)
            connection.execute(delete(ConsoleSession))  # or one that has since been ended would work again
            confined = within(service, connection)
            check_key(confined, label.key, consent)
            trials = [_check(confined, trial, label, consent) for trial in trials_in(confined)]
            for arrived in trials:
                _announce(confined, arrived, label, digest, reason)
    for arrived in trials:  # only now, when the log holds any checkpoint that this displaces
        if arrived.lost_checkpoint or not kept_note(service.settings, arrived.trial):
            keep_note(service.settings, arrived.trial, label.checkpoints.get(arrived.trial))
    return Restored(label, rows, trials)


def _check(service: Service, trial: str, label: Label, consent: Consent) -> Arrived:
    """A data folder that outlived the database may hold a later checkpoint, which proves that entries are lost."""
    backed_up, kept = label.checkpoints.get(trial), kept_note(service.settings, trial)
    arrived = check_trial(service, trial, backed_up, consent)
    if kept and kept != backed_up and not arrived.fault and fault_in(service, trial, [kept]):
        return replace(arrived, lost_checkpoint=kept)
    return arrived


def _announce(service: Service, arrived: Arrived, label: Label, digest: str, reason: str | None) -> None:
    data = {
        "taken_at": timestamp(label.taken_at),
        "through_entry": arrived.entries,
        "sha256": digest,
        "software_version": SOFTWARE_VERSION,
        "fault": arrived.fault,
        "lost_checkpoint": arrived.lost_checkpoint,
    }
    summary = (
        f"The trial was restored from a backup taken at {when(label.taken_at)}. Whatever was recorded after that is "
        "missing, including any event, allocation, hold, stop or change of members. Nobody should be enrolled or dosed "
        "on its word until that has been put back. Later checkpoints and exports no longer match the log."
    )
    with service.writing(arrived.trial) as transaction:
        transaction.append([Draft("restore", data=data, reason=reason)])
        raise_alerts(transaction, [Notice("restored", "urgent", ("statistician", "dsmb"), summary)])
        bring_forward(transaction, "attest")  # so that those outside get a checkpoint which does match
