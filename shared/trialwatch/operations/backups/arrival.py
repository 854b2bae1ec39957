"""What a restore and a move share: the checks on data that have been loaded, and are not yet committed."""

from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace

from sqlalchemy import Connection

from trialwatch.ledger.entries import Draft
from trialwatch.ledger.verification import Broken
from trialwatch.operations.audit.attestation import catch_up_with_strays, stored_notes
from trialwatch.operations.audit.log_check import check_log
from trialwatch.operations.core.errors import UNREADABLE
from trialwatch.operations.core.service import Service
from trialwatch.protocol.problems import InvalidInput
from trialwatch.storage.snapshots import Uncommitted


@dataclass(frozen=True, slots=True)
class Consent:
    """What the operator has chosen to let pass."""

    new_key: bool = False
    damaged: Collection[str] = ()  # trials whose logs may fail their check


@dataclass(frozen=True, slots=True)
class Arrived:
    """One trial's log, as it was found."""

    trial: str
    entries: int
    fault: str | None
    lost_checkpoint: str | None = None  # one that the data folder kept, of entries which this log lacks


def within(service: Service, connection: Connection) -> Service:
    """The service, confined to this transaction. It wakes nobody: the sweeper will find the work."""
    confined = Service(service.settings, lambda _: None, service.now)
    confined.database.close()
    confined.database = Uncommitted(connection)
    return confined


def check_key(service: Service, last_used: str | None, consent: Consent) -> None:
    """A missing key would be replaced without a word, and nobody outside would trust the next checkpoint."""
    expected = [last_used] if last_used else []
    for trial in service.trials():
        with service.reading(trial) as log, suppress(*UNREADABLE):
            expected += [entry.content()["data"]["key"]] if (entry := log.latest("signing_key")) else []
    path = service.settings.key_file
    if not expected or consent.new_key or (path.exists() and str(service.signer.verifier) in expected):
        return
    raise InvalidInput(
        f"{path} {'holds another key' if path.exists() else 'is missing'}. Put there the signing key whose public "
        f"half is {expected[0]}; or, if that is lost, give --new-key"
    )


def check_trial(service: Service, trial: str, note: str | None, consent: Consent) -> Arrived:
    with service.writing(trial) as transaction:
        fault, entries = catch_up_with_strays(transaction), transaction.log.lock().seq
        if fault:
            transaction.append([Draft("log_check", data={"passed": False, "size": entries}, reason=fault)])
    fault = fault or fault_in(service, trial, [note] if note else [])
    if fault and trial not in consent.damaged:
        raise InvalidInput(
            f"the log of trial {trial} fails its check: {fault}. To take it as it is, give --accept-damaged {trial}"
        )
    return Arrived(trial, entries, fault)


def fault_in(service: Service, trial: str, notes: Iterable[str]) -> str | None:
    """The service's own check of a log, against these checkpoints as well as those in the database."""
    with service.writing(trial) as transaction:
        head = replace(transaction.log.lock())
    try:
        check_log(service, trial, head, [*notes, *stored_notes(service, trial)])
    except Broken as broken:
        return str(broken)
    return None
