"""Restores a backup into an empty database, all or nothing, marks it in every trial's log, and holds enrolment."""

from contextlib import suppress
from dataclasses import dataclass, replace
from hashlib import file_digest
from pathlib import Path

from sqlalchemy import delete
from sqlmodel import col

from trialwatch.conduct.kit_entries import KitRecount
from trialwatch.conduct.outputs import Notice
from trialwatch.conduct.runner import SOFTWARE_VERSION
from trialwatch.ledger.backup_file import Label, read_backup
from trialwatch.ledger.entries import SYSTEM, Draft, timestamp
from trialwatch.ledger.log import Log
from trialwatch.operations.alerts.raising import raise_alerts
from trialwatch.operations.audit.kept_checkpoints import keep_note, kept_note
from trialwatch.operations.backups.arrival import Arrived, Consent, check_key, check_trial, fault_in, within
from trialwatch.operations.core.errors import UNREADABLE
from trialwatch.operations.core.job_queue import bring_forward
from trialwatch.operations.core.logged import action_draft, seed_draft
from trialwatch.operations.core.logged_kits import kit_draft
from trialwatch.operations.core.service import Service
from trialwatch.protocol.actions import Action
from trialwatch.reports.wording import when
from trialwatch.storage.snapshots import claim_empty, fill
from trialwatch.storage.tables import Entry
from trialwatch.storage.tables.accounts import ConsoleSession

_MISSING = (
    "Whatever was recorded after that is missing, including any event, allocation, hold, stop or change of members, "
    "and must be put back. Later checkpoints and exports no longer match the log."
)
_HELD = "Enrolment is on hold until the DSMB resumes it, and allocations will then be drawn from a new seed."
_FOR_SITES = (
    "Enrolment is on hold until the DSMB resumes it. Report again everything that you have reported since then. "
    "For anyone who was allocated since then, report the enrolment as it was given; do not ask again."
)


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
            trials = [_check(confined, trial, label, consent) for trial in confined.trials()]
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


def _has_closed(log: Log) -> bool:
    """For good. The log is asked, as the saved state may be behind it or from another release; in doubt, no."""
    with suppress(*UNREADABLE):
        actions = log.read(col(Entry.kind) == "action", col(Entry.participant_key).is_(None))
        return any(it.content().get("data", {}).get("action") in ("stop", "close", "lock") for it in actions)
    return False


def _announce(service: Service, arrived: Arrived, label: Label, digest: str, reason: str | None) -> None:
    data = {
        "taken_at": timestamp(label.taken_at),
        "through_entry": arrived.entries,
        "sha256": digest,
        "software_version": SOFTWARE_VERSION,
        "fault": arrived.fault,
        "lost_checkpoint": arrived.lost_checkpoint,
    }
    news = f"The trial was restored from a backup taken at {when(label.taken_at)}."
    with service.writing(arrived.trial) as transaction:
        held = not _has_closed(transaction.log)
        transaction.append([Draft("restore", data=data | {"held": held}, reason=reason)])
        if held:  # the old seed would give the next participants the very draws that sites have already seen
            transaction.append([action_draft(Action(action="hold", reason=f"{news} {_HELD}"), SYSTEM), seed_draft()])
        if transaction.log.latest("kit_list"):  # kits are still given after enrolment has closed
            transaction.append([kit_draft(KitRecount())])
        summary = f"{news} {_MISSING} {_HELD}" if held else f"{news} {_MISSING}"
        notices = [Notice("restored", "urgent", ("statistician", "dsmb"), summary)]
        if held:
            notices.append(Notice("restored", "urgent", ("site",), f"{news} {_FOR_SITES}", must_reach_someone=False))
        raise_alerts(transaction, notices)
        bring_forward(transaction, "attest")  # so that those outside get a checkpoint which does match
