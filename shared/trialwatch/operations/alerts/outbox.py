"""Who can be reached, and putting messages on their way to them."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, cast

from sqlmodel import Session, col, select

from trialwatch.operations.core.ids import new_id
from trialwatch.operations.core.service import Transaction, WakeUp
from trialwatch.storage.bulk import insert_rows
from trialwatch.storage.tables import Address, Delivery, Member

MessageKind = Literal["alert", "reminder", "escalation", "checkpoint"]  # each is also the kind of its log entry


@dataclass(slots=True)
class Recipient:
    member: Member
    addresses: list[str] = field(default_factory=list)

    @property
    def team(self) -> tuple[str, str]:
        """Those who answer for one another: a role, or the members of one site."""
        return self.member.role, self.member.site or ""


def recipients_in(session: Session, trial: str) -> list[Recipient]:
    query = select(Member, Address.id).outerjoin(Address).order_by(col(Member.added_at), col(Member.id))
    found: dict[str, Recipient] = {}
    for member, address in session.exec(query.where(Member.trial == trial, col(Member.revoked_at).is_(None))):
        found.setdefault(member.id, Recipient(member)).addresses += [address] if address else []
    return list(found.values())


def backups(people: Sequence[Recipient]) -> list[Recipient]:
    """Those who are held in reserve. A backup is not, if nobody else in their team has an address."""
    covered = {it.team for it in people if it.addresses and not it.member.backup}
    return [it for it in people if it.member.backup and it.team in covered]


def first_line(people: Sequence[Recipient]) -> list[Recipient]:
    in_reserve = {it.member.id for it in backups(people)}
    return [it for it in people if it.member.id not in in_reserve]


def named(people: Iterable[Recipient]) -> list[dict[str, str]]:
    return [{"id": it.member.id, "name": it.member.name} for it in people]


def new_message_id(kind: MessageKind) -> str:
    """It starts with its kind, which `kind_of` reads back."""
    return new_id(kind)


def kind_of(message: str) -> MessageKind:
    return cast(MessageKind, message.partition("_")[0])


@dataclass(frozen=True, slots=True)
class Outgoing:
    id: str
    to: Sequence[Recipient]
    topic: str
    urgency: str
    details: Mapping[str, object] = field(default_factory=dict)


def post(transaction: Transaction, messages: Iterable[Outgoing]) -> None:
    now = transaction.now()
    deliveries: list[dict[str, Any]] = [
        {"alert": message.id, "address": address, "topic": message.topic, "urgency": message.urgency}
        | {"raised_at": now, "due_at": now, "attempts": 0, "details": json.dumps(message.details)}
        for message in messages
        for recipient in message.to
        for address in recipient.addresses
    ]
    insert_rows(transaction.session, Delivery, deliveries)
    transaction.wake_ups.update(WakeUp("deliver", delivery["address"]) for delivery in deliveries)
