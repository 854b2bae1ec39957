"""How one message stands with one address."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Literal, get_args

from pydantic import BaseModel, Field
from sqlalchemy import ColumnElement
from sqlmodel import col, select

from trialwatch.ledger.entries import Sealed
from trialwatch.ledger.log import Log
from trialwatch.operations.alerts.outbox import MessageKind, kind_of
from trialwatch.operations.core.errors import NotFound
from trialwatch.protocol.fields import Instant, is_name
from trialwatch.storage.tables import Address, Delivery, Member

State = Literal["waiting", "delivered", "failing", "abandoned", "cancelled"]
ORDER = col(Delivery.raised_at), col(Delivery.alert), col(Delivery.address)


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


def deliveries_of(log: Log, messages: Sequence[str]) -> defaultdict[str, list[DeliveryRecord]]:
    found = defaultdict[str, list[DeliveryRecord]](list)
    for row in rows_where(log, col(Delivery.alert).in_(messages)):
        found[row[0].alert].append(record_of(*row))
    return found


def entry_of(log: Log, message: str) -> Sealed:
    known = is_name(message) and kind_of(message) in get_args(MessageKind)
    entry = log.get(kind_of(message), message) if known else None
    if entry is None or not entry.content():
        raise NotFound("This trial has no such message.")
    return entry


def rows_where(
    log: Log, *conditions: ColumnElement[bool], limit: int | None = None
) -> Sequence[tuple[Delivery, str, Member]]:
    query = select(Delivery, Address.channel, Member).select_from(Delivery).join(Address).join(Member)
    return log.session.exec(query.where(*conditions).order_by(*ORDER).limit(limit)).all()


def record_of(delivery: Delivery, channel: str, member: Member, history: list[Attempt] | None = None) -> DeliveryRecord:
    return DeliveryRecord(
        message=delivery.alert,
        kind=kind_of(delivery.alert),
        topic=delivery.topic,
        raised_at=delivery.raised_at,
        to=who_is(member),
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


def who_is(member: Member) -> Who:
    return Who(name=member.name, role=member.role, site=member.site)
