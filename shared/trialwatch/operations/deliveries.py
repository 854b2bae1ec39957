"""What became of each message, and sending again those that failed. That an alert exists is a result."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Literal, get_args

from pydantic import BaseModel, Field
from sqlalchemy import ColumnElement, tuple_, update
from sqlmodel import col, func, select

from trialwatch.ledger.entries import Draft, Sealed
from trialwatch.ledger.log import Log
from trialwatch.ledger.tables import Acknowledgement, Address, Delivery, Entry, Member
from trialwatch.ledger.tables.alerts import Chase, ChaseStep
from trialwatch.operations.access import Caller, log_unblinded_read, open_to
from trialwatch.operations.chasing import ANSWERED, Step
from trialwatch.operations.dispatch import attempt_kind, attempt_ref
from trialwatch.operations.errors import NotFound, Refused
from trialwatch.operations.outbox import MessageKind, kind_of
from trialwatch.operations.paging import Page, PageRequest, bad_cursor, numbers_in, split
from trialwatch.operations.service import Service, WakeUp
from trialwatch.protocol.fields import Instant, is_name
from trialwatch.protocol.roles import UNBLINDED, Role

MAY_RESEND: frozenset[Role] = frozenset({"dsmb", "statistician"})

State = Literal["waiting", "delivered", "failing", "abandoned", "cancelled"]

_ORDER = col(Delivery.raised_at), col(Delivery.alert), col(Delivery.address)
_FAILED = col(Delivery.delivered_at).is_(None) & (col(Delivery.due_at).is_(None) | col(Delivery.failure).is_not(None))


class Who(BaseModel):
    name: str
    role: str
    site: str | None


class Attempt(BaseModel):
    number: int
    at: Instant
    outcome: Literal["delivered", "failed", "abandoned"]
    failure: str | None


class DeliveryRecord(BaseModel):
    message: str
    kind: MessageKind
    topic: str
    raised_at: Instant
    to: Who
    channel: str
    state: State = Field(description="`failing` is still being tried; `cancelled` means that its member was revoked.")
    attempts: int
    failure: str | None
    delivered_at: Instant | None
    next_attempt_at: Instant | None
    history: list[Attempt] | None = Field(default=None, description="Given only when one message is read.")

    @property
    def has_failed(self) -> bool:
        return self.state in ("failing", "abandoned")


class Answer(BaseModel):
    by: Who
    at: Instant


class StepTaken(BaseModel):
    step: Step
    at: Instant
    role: str
    site: str | None
    message: str


class Awaited(BaseModel):
    role: str
    site: str | None
    next_step_at: Instant | None = Field(description="Null once the last step has been taken.")


class Trace(BaseModel):
    """A message, and all that followed from it."""

    id: str
    kind: MessageKind
    raised_at: Instant
    topic: str
    urgency: str
    summary: str | None
    deliveries: list[DeliveryRecord]
    acknowledgements: list[Answer]
    steps: list[StepTaken]
    awaited: list[Awaited] = Field(description="The roles that must acknowledge it, and have not.")


class Overview(BaseModel):
    failed: int
    failures: list[DeliveryRecord]
    alerts: Page[Trace]


class Resent(BaseModel):
    resent: int


@open_to(UNBLINDED, to="read deliveries")
def list_traces(service: Service, caller: Caller, page: PageRequest) -> Page[Trace]:
    with service.reading(caller.trial) as log:
        entries, cursor = entries_of_kind(log, "alert", page)
        traces = _traces(log, entries)
    log_unblinded_read(service, caller, "deliveries", alerts=[trace.id for trace in traces])
    return Page(items=traces, next=cursor)


@open_to(UNBLINDED, to="read deliveries")
def list_failures(service: Service, caller: Caller, page: PageRequest) -> Page[DeliveryRecord]:
    with service.reading(caller.trial) as log:
        conditions = [_failed_in(caller.trial), *([_after(log, page.cursor)] if page.cursor else [])]
        found = _rows(log, *conditions, limit=page.limit + 1)
    rows, cursor = split(found, page.limit, lambda row: f"{row[0].alert}-{row[0].address}")
    log_unblinded_read(service, caller, "failed_deliveries")
    return Page(items=[_record(*row) for row in rows], next=cursor)


@open_to(UNBLINDED, to="read deliveries")
def read_overview(service: Service, caller: Caller, page: PageRequest) -> Overview:
    """The oldest failures, and the newest alerts."""
    with service.reading(caller.trial) as log:
        failed = log.session.exec(select(func.count()).select_from(Delivery).where(_failed_in(caller.trial))).one()
        failures = [_record(*row) for row in _rows(log, _failed_in(caller.trial), limit=page.limit)]
        entries, cursor = entries_of_kind(log, "alert", page, newest_first=True)
        traces = _traces(log, entries)
    log_unblinded_read(service, caller, "deliveries", alerts=[trace.id for trace in traces])
    return Overview(failed=failed, failures=failures, alerts=Page(items=traces, next=cursor))


@open_to(UNBLINDED, to="read deliveries")
def read_trace(service: Service, caller: Caller, message: str) -> Trace:
    with service.reading(caller.trial) as log:
        (trace,) = _traces(log, [_entry_of(log, message)])
        rows = _rows(log, col(Delivery.alert) == message)
        trace.deliveries = [_record(*row, history=_history(log, row[0])) for row in rows]
    log_unblinded_read(service, caller, "deliveries", alerts=[message])
    return trace


@open_to(MAY_RESEND, to="send messages again")
def resend(service: Service, caller: Caller, message: str | None = None) -> Resent:
    """Try one message's failed deliveries, or all the trial's, again: at once, and for as long as at first."""
    with service.writing(caller.trial) as transaction:
        transaction.log.lock()
        now, again = transaction.now(), update(Delivery).where(_failed_in(caller.trial))
        if message is not None:
            _entry_of(transaction.log, message)
            again = again.where(col(Delivery.alert) == message)
        again = again.values(due_at=now, resent_at=now, failure=None, attempts_before_resending=Delivery.attempts)
        resent = (
            transaction.session.connection().execute(again.returning(col(Delivery.alert), col(Delivery.address))).all()
        )
        if not resent:
            raise Refused("There is no failed delivery to send again.")
        data = {"messages": sorted({name for name, _ in resent}), "deliveries": len(resent)}
        transaction.append([Draft("resending", caller.actor, data)])
        transaction.wake_ups.update(WakeUp("deliver", address) for _, address in resent)
    return Resent(resent=len(resent))


def entries_of_kind(
    log: Log, kind: str, page: PageRequest, *, newest_first: bool = False
) -> tuple[Sequence[Sealed], str | None]:
    conditions = [col(Entry.kind) == kind]
    if page.cursor:
        (last,) = numbers_in(page.cursor, 1)
        conditions.append(col(Entry.seq) < last if newest_first else col(Entry.seq) > last)
    found = log.read(*conditions, limit=page.limit + 1, backwards=newest_first)
    entries, cursor = split(found, page.limit, lambda entry: entry.seq)
    return [entry for entry in entries if entry.content()], cursor  # the lists must still open on a damaged log


def deliveries_of(log: Log, messages: Sequence[str]) -> defaultdict[str, list[DeliveryRecord]]:
    found = defaultdict[str, list[DeliveryRecord]](list)
    for row in _rows(log, col(Delivery.alert).in_(messages)):
        found[row[0].alert].append(_record(*row))
    return found


def _entry_of(log: Log, message: str) -> Sealed:
    known = is_name(message) and kind_of(message) in get_args(MessageKind)
    entry = log.find(kind_of(message), [message]).get(message) if known else None
    if entry is None or not entry.content():
        raise NotFound("This trial has no such message.")
    return entry


def _failed_in(trial: str) -> ColumnElement[bool]:
    in_use = select(Address.id).join(Member).where(Member.trial == trial, col(Member.revoked_at).is_(None))
    return _FAILED & col(Delivery.address).in_(in_use.correlate(None))


def _after(log: Log, cursor: str) -> ColumnElement[bool]:
    message, _, address = cursor.partition("-")
    last = log.session.get(Delivery, (message, address))
    if last is None or not log.find(kind_of(message), [message]):
        raise bad_cursor()
    return tuple_(*_ORDER) > (last.raised_at, message, address)


def _rows(
    log: Log, *conditions: ColumnElement[bool], limit: int | None = None
) -> Sequence[tuple[Delivery, str, Member]]:
    query = select(Delivery, Address.channel, Member).select_from(Delivery).join(Address).join(Member)
    return log.session.exec(query.where(*conditions).order_by(*_ORDER).limit(limit)).all()


def _record(delivery: Delivery, channel: str, member: Member, history: list[Attempt] | None = None) -> DeliveryRecord:
    return DeliveryRecord(
        message=delivery.alert,
        kind=kind_of(delivery.alert),
        topic=delivery.topic,
        raised_at=delivery.raised_at,
        to=_who(member),
        channel=channel,
        state=_state(delivery, member),
        attempts=delivery.attempts,
        failure=delivery.failure,
        delivered_at=delivery.delivered_at,
        next_attempt_at=delivery.due_at,
        history=history,
    )


def _state(delivery: Delivery, member: Member) -> State:
    if delivery.delivered_at:
        return "delivered"
    if member.revoked_at:
        return "cancelled"
    if delivery.due_at is None:
        return "abandoned"
    return "failing" if delivery.failure else "waiting"


def _who(member: Member) -> Who:
    return Who(name=member.name, role=member.role, site=member.site)


def _history(log: Log, delivery: Delivery) -> list[Attempt]:
    refs = [attempt_ref(delivery, number + 1) for number in range(delivery.attempts)]
    entries = sorted(log.find(attempt_kind(delivery.alert), refs).values(), key=lambda entry: entry.seq)
    return [
        Attempt(number=it["data"]["attempt"], at=entry.recorded_at, outcome=it["data"]["outcome"], failure=it["reason"])
        for entry in entries
        if (it := entry.content())
    ]


def _traces(log: Log, entries: Sequence[Sealed]) -> list[Trace]:
    session, traces = log.session, {trace.id: trace for trace in map(_bare_trace, entries)}
    for message, records in deliveries_of(log, list(traces)).items():
        traces[message].deliveries = records
    answers = select(Acknowledgement, Member).join(Member).where(col(Acknowledgement.alert).in_(traces))
    for answer, member in session.exec(answers.order_by(col(Acknowledgement.at))):
        traces[answer.alert].acknowledgements.append(Answer(by=_who(member), at=answer.at))
    for step in session.exec(select(ChaseStep).where(col(ChaseStep.alert).in_(traces)).order_by(col(ChaseStep.at))):
        traces[step.alert].steps.append(StepTaken.model_validate(step.model_dump() | {"site": step.site or None}))
    unanswered = select(Chase).where(col(Chase.alert).in_(traces), ~ANSWERED)
    for chase in session.exec(unanswered.order_by(col(Chase.role), col(Chase.site))):
        traces[chase.alert].awaited.append(Awaited(role=chase.role, site=chase.site or None, next_step_at=chase.due_at))
    return list(traces.values())


def _bare_trace(entry: Sealed) -> Trace:
    content = entry.content()
    kind, data = content["kind"], content["data"]
    return Trace(
        id=data["id"],
        kind=kind,
        raised_at=entry.recorded_at,
        topic=data.get("topic", kind),
        urgency=data.get("urgency", "routine" if kind == "checkpoint" else "urgent"),
        summary=content["reason"],
        deliveries=[],
        acknowledgements=[],
        steps=[],
        awaited=[],
    )
