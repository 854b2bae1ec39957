"""The service's checks of its own log and the checkpoints it signed, for those who may see everything."""

from pydantic import BaseModel, Field
from sqlmodel import col, select

from trialwatch.delivery.message import checkpoint_file_name
from trialwatch.ledger.entries import Draft, Sealed
from trialwatch.ledger.log import Log
from trialwatch.operations.alerts.deliveries.records import DeliveryRecord, deliveries_of
from trialwatch.operations.core.access import Caller, log_unblinded_read, open_to
from trialwatch.operations.core.errors import NotFound
from trialwatch.operations.core.job_queue import bring_forward
from trialwatch.operations.core.paging import Page, PageRequest, entries_of_kind, numbers_in, split
from trialwatch.operations.core.service import Service
from trialwatch.protocol.fields import Instant
from trialwatch.protocol.roles import UNBLINDED
from trialwatch.storage.tables.attestation import SignedCheckpoint
from trialwatch.storage.tables.jobs import Job

_LARGEST_SIZE = 2**63 - 1


class LogCheck(BaseModel):
    at: Instant
    passed: bool
    size: int = Field(description="How many entries the log had.")
    fault: str | None


class CheckpointRecord(BaseModel):
    id: str
    signed_at: Instant
    size: int = Field(description="How many entries it covers.")
    key: str
    note: str = Field(description="Saved as a file, this is what `trialwatch verify --checkpoint` reads.")
    deliveries: list[DeliveryRecord]


class CheckPlan(BaseModel):
    requested: bool = Field(description="Someone has asked for a check, and it has not yet finished.")
    next_at: Instant | None


class Attestation(BaseModel):
    latest: LogCheck | None
    plan: CheckPlan
    key: str
    checkpoints: Page[CheckpointRecord]


@open_to(UNBLINDED, to="read the log's checks")
def list_checks(service: Service, caller: Caller, page: PageRequest) -> Page[LogCheck]:
    with service.reading(caller.trial) as log:
        entries, cursor = entries_of_kind(log, "log_check", page)
    log_unblinded_read(service, caller, "log_checks")
    return Page(items=[_check(entry) for entry in entries], next=cursor)


@open_to(UNBLINDED, to="read checkpoints")
def list_checkpoints(service: Service, caller: Caller, page: PageRequest) -> Page[CheckpointRecord]:
    with service.reading(caller.trial) as log:
        found = _checkpoints(log, page, newest_first=False)
    log_unblinded_read(service, caller, "checkpoints")
    return found


@open_to(UNBLINDED, to="read checkpoints")
def read_attestation(service: Service, caller: Caller, page: PageRequest) -> Attestation:
    """The latest check, the next, and the checkpoints with the newest first."""
    with service.reading(caller.trial) as log:
        latest, plan, found = log.latest("log_check"), _plan(log), _checkpoints(log, page, newest_first=True)
    log_unblinded_read(service, caller, "checkpoints")
    key = str(service.signer.verifier)
    return Attestation(latest=_check(latest) if latest else None, plan=plan, key=key, checkpoints=found)


@open_to(UNBLINDED, to="read checkpoints")
def checkpoint_file(service: Service, caller: Caller, size: int) -> tuple[str, bytes]:
    """A name, and the same bytes as were mailed."""
    with service.database.reading() as session:
        found = session.get(SignedCheckpoint, (caller.trial, size)) if 0 < size <= _LARGEST_SIZE else None
    if found is None:
        raise NotFound("No checkpoint of that size was signed.")
    log_unblinded_read(service, caller, "checkpoint", size=size)
    return checkpoint_file_name(caller.trial, size), found.note.encode()


@open_to(UNBLINDED, to="ask for a check of the log")
def request_check(service: Service, caller: Caller) -> CheckPlan:
    with service.writing(caller.trial) as transaction:
        transaction.append([Draft("check_requested", caller.actor)])
        bring_forward(transaction, "attest")
        return _plan(transaction.log)


def _plan(log: Log) -> CheckPlan:
    asked, checked = log.latest("check_requested"), log.latest("log_check")
    requested = asked is not None and (checked is None or checked.seq < asked.seq)
    return CheckPlan(requested=requested, next_at=log.session.get_one(Job, (log.trial, "attest")).due_at)


def _check(entry: Sealed) -> LogCheck:
    content = entry.content()
    return LogCheck(at=entry.recorded_at, fault=content["reason"], **content["data"])


def _checkpoints(log: Log, page: PageRequest, *, newest_first: bool) -> Page[CheckpointRecord]:
    size = col(SignedCheckpoint.size)
    query = select(SignedCheckpoint).filter_by(trial=log.trial).order_by(size.desc() if newest_first else size)
    if page.cursor:
        (last,) = numbers_in(page.cursor, 1)
        query = query.where(size < last if newest_first else size > last)
    signed, cursor = split(log.session.exec(query.limit(page.limit + 1)).all(), page.limit, lambda it: it.size)
    sent = deliveries_of(log, [it.id for it in signed])
    return Page(items=[CheckpointRecord(**it.model_dump(), deliveries=sent[it.id]) for it in signed], next=cursor)
