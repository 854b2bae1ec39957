"""Each message with all that followed from it: deliveries, reminders and acknowledgements."""

from collections.abc import Sequence

from pydantic import BaseModel, Field
from sqlmodel import col, select

from trialwatch.ledger.entries import Sealed
from trialwatch.ledger.log import Log
from trialwatch.operations.alerts.deliveries.records import (
    Attempt,
    DeliveryRecord,
    Who,
    deliveries_of,
    entry_of,
    record_of,
    rows_where,
    who_is,
)
from trialwatch.operations.alerts.dispatch import attempt_kind, attempt_ref
from trialwatch.operations.alerts.escalation import ANSWERED, Step
from trialwatch.operations.alerts.outbox import MessageKind
from trialwatch.operations.core.access import Caller, log_unblinded_read, open_to
from trialwatch.operations.core.paging import Page, PageRequest, entries_of_kind
from trialwatch.operations.core.service import Service
from trialwatch.protocol.fields import Instant
from trialwatch.protocol.roles import UNBLINDED
from trialwatch.storage.tables import Acknowledgement, Delivery, Member
from trialwatch.storage.tables.alerts import Escalation, EscalationStep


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


@open_to(UNBLINDED, to="read deliveries")
def list_traces(service: Service, caller: Caller, page: PageRequest) -> Page[Trace]:
    with service.reading(caller.trial) as log:
        entries, cursor = entries_of_kind(log, "alert", page)
        traces = traces_of(log, entries)
    log_unblinded_read(service, caller, "deliveries", alerts=[trace.id for trace in traces])
    return Page(items=traces, next=cursor)


@open_to(UNBLINDED, to="read deliveries")
def read_trace(service: Service, caller: Caller, message: str) -> Trace:
    with service.reading(caller.trial) as log:
        (trace,) = traces_of(log, [entry_of(log, message)])
        rows = rows_where(log, col(Delivery.alert) == message)
        trace.deliveries = [record_of(*row, history=_history(log, row[0])) for row in rows]
    log_unblinded_read(service, caller, "deliveries", alerts=[message])
    return trace


def traces_of(log: Log, entries: Sequence[Sealed]) -> list[Trace]:
    session, traces = log.session, {trace.id: trace for trace in map(_bare_trace, entries)}
    for message, records in deliveries_of(log, list(traces)).items():
        traces[message].deliveries = records
    answers = select(Acknowledgement, Member).join(Member).where(col(Acknowledgement.alert).in_(traces))
    for answer, member in session.exec(answers.order_by(col(Acknowledgement.at))):
        traces[answer.alert].acknowledgements.append(Answer(by=who_is(member), at=answer.at))
    for step in session.exec(
        select(EscalationStep).where(col(EscalationStep.alert).in_(traces)).order_by(col(EscalationStep.at))
    ):
        traces[step.alert].steps.append(StepTaken.model_validate(step.model_dump() | {"site": step.site or None}))
    unanswered = select(Escalation).where(col(Escalation.alert).in_(traces), ~ANSWERED)
    for escalation in session.exec(unanswered.order_by(col(Escalation.role), col(Escalation.site))):
        traces[escalation.alert].awaited.append(
            Awaited(role=escalation.role, site=escalation.site or None, next_step_at=escalation.due_at)
        )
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


def _history(log: Log, delivery: Delivery) -> list[Attempt]:
    refs = [attempt_ref(delivery, number + 1) for number in range(delivery.attempts)]
    entries = sorted(log.find(attempt_kind(delivery.alert), refs).values(), key=lambda entry: entry.seq)
    return [
        Attempt(number=it["data"]["attempt"], at=entry.recorded_at, outcome=it["data"]["outcome"], failure=it["reason"])
        for entry in entries
        if (it := entry.content())
    ]
