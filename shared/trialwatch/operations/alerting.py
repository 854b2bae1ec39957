"""Writes an alert, with its recipients, in the transaction that gave rise to it."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass, field

from sqlmodel import Session, col, select

from trialwatch.conduct.outputs import Notice
from trialwatch.ledger.database import insert_rows
from trialwatch.ledger.entries import Draft
from trialwatch.ledger.tables import Address, Delivery, Inbox, Member
from trialwatch.operations.service import Transaction, WakeUp
from trialwatch.protocol.roles import Role

# Both may see everything, so falling back on them unblinds nobody.
_FALLBACKS: tuple[Role, ...] = ("dsmb", "statistician")


@dataclass(slots=True)
class Recipient:
    member: Member
    addresses: list[str] = field(default_factory=list)


def recipients_in(session: Session, trial: str) -> list[Recipient]:
    query = select(Member, Address.id).outerjoin(Address).order_by(col(Member.added_at), col(Member.id))
    found: dict[str, Recipient] = {}
    for member, address in session.exec(query.where(Member.trial == trial, col(Member.revoked_at).is_(None))):
        found.setdefault(member.id, Recipient(member)).addresses += [address] if address else []
    return list(found.values())


def raise_alerts(transaction: Transaction, notices: Sequence[Notice]) -> None:
    if not notices:
        return
    transaction.log.lock()  # so that nobody is added or revoked between choosing recipients and writing them
    everyone, now = recipients_in(transaction.session, transaction.trial), transaction.now()
    drafts, audiences, deliveries = [], [], []
    for notice in notices:
        alert, roles = f"alert_{secrets.token_hex(12)}", _audience(notice, everyone)
        chosen = [it for it in everyone if it.member.role in roles and _concerns(notice, it.member)]
        data: dict[str, object] = {
            "id": alert,
            "topic": notice.topic,
            "urgency": notice.urgency,
            "about": notice.about,
            "roles": roles,
        }
        data["recipients"] = [{"id": it.member.id, "name": it.member.name} for it in chosen]
        drafts.append(Draft("alert", data=data, reason=notice.summary, ref=alert, participant=notice.participant))
        audiences.append([{"role": role, "site": notice.site if role == "site" else None} for role in roles])
        delivery = {"alert": alert, "topic": notice.topic, "urgency": notice.urgency, "raised_at": now, "due_at": now}
        deliveries += [delivery | {"address": address, "attempts": 0} for it in chosen for address in it.addresses]
    entries = zip(transaction.append(drafts), audiences, strict=True)
    inbox = [row | {"trial": transaction.trial, "seq": entry.seq} for entry, rows in entries for row in rows]
    insert_rows(transaction.session, Inbox, inbox)
    insert_rows(transaction.session, Delivery, deliveries)
    transaction.wake_ups.update(WakeUp("deliver", str(delivery["address"])) for delivery in deliveries)


def _audience(notice: Notice, everyone: list[Recipient]) -> list[Role]:
    """The roles to tell. An alert that would otherwise reach nobody also goes to the first fallback that can hear."""
    reachable = {it.member.role for it in everyone if it.addresses and _concerns(notice, it.member)}
    roles = list(dict.fromkeys(notice.roles))
    if notice.must_reach_someone and reachable.isdisjoint(roles):
        roles += [role for role in _FALLBACKS if role in reachable][:1]
    return roles


def _concerns(notice: Notice, member: Member) -> bool:
    return notice.site is None or member.site in (None, notice.site)
