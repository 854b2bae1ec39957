"""Writes an alert, with its recipients, in the transaction that gave rise to it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from trialwatch.conduct.outputs import Notice
from trialwatch.ledger.entries import Draft
from trialwatch.operations.alerts.outbox import (
    Outgoing,
    Recipient,
    first_line,
    named,
    new_message_id,
    post,
    recipients_in,
)
from trialwatch.operations.core.service import Transaction
from trialwatch.protocol.roles import Role
from trialwatch.storage.bulk import insert_rows
from trialwatch.storage.tables import Inbox, Member
from trialwatch.storage.tables.alerts import Escalation

# Both may see everything, so falling back on them unblinds nobody.
_FALLBACKS: tuple[Role, ...] = ("dsmb", "statistician")
_AT_SITES = ("site", "pharmacist")
_NEVER_ESCALATED = ("edc", "inspector")  # one is a program, and the other has no part in running the trial


def raise_alerts(transaction: Transaction, notices: Sequence[Notice]) -> None:
    if not notices:
        return
    transaction.log.lock()  # so that nobody is added or revoked between choosing recipients and writing them
    everyone = recipients_in(transaction.session, transaction.trial)
    on_call = first_line(everyone)
    drafts, audiences, messages, escalations = [], [], [], []
    for notice in notices:
        alert, roles = new_message_id("alert"), _audience(notice, everyone)
        chosen = [it for it in on_call if it.member.role in roles and _concerns(notice, it.member)]
        data = {"id": alert, "topic": notice.topic, "urgency": notice.urgency, "about": notice.about}
        whom = {"roles": roles, "recipients": named(chosen)}
        drafts.append(
            Draft("alert", data=data | whom, reason=notice.summary, ref=alert, participant=notice.participant)
        )
        audiences.append([{"role": role, "site": notice.site if role in _AT_SITES else None} for role in roles])
        messages.append(Outgoing(alert, chosen, notice.topic, notice.urgency))
        escalations += _escalations(transaction, alert, notice, chosen)
    entries = zip(transaction.append(drafts), audiences, strict=True)
    inbox = [row | {"trial": transaction.trial, "seq": entry.seq} for entry, rows in entries for row in rows]
    insert_rows(transaction.session, Inbox, inbox)
    insert_rows(transaction.session, Escalation, escalations)
    post(transaction, messages)


def with_sponsor(notice: Notice) -> Notice:
    """What every site is told of enrolment names no rule, and the sponsor needs it to run the trial."""
    is_for_all_sites = notice.topic == "enrolment" and notice.roles == ("site",) and notice.site is None
    return replace(notice, roles=("site", "sponsor")) if is_for_all_sites else notice


def _audience(notice: Notice, everyone: list[Recipient]) -> list[Role]:
    """The roles to tell. An alert that would otherwise reach nobody also goes to the first fallback that can hear."""
    reachable = {it.member.role for it in everyone if it.addresses and _concerns(notice, it.member)}
    roles = list(dict.fromkeys(notice.roles))
    reachable -= {"pharmacist"} if "site" in roles else set()  # who cannot stop a dose that has left the pharmacy
    if notice.must_reach_someone and reachable.isdisjoint(roles):
        roles += [role for role in _FALLBACKS if role in reachable][:1]
    return roles


def _escalations(transaction: Transaction, alert: str, notice: Notice, chosen: list[Recipient]) -> list[dict[str, Any]]:
    """One for each team that must answer. They are due at once, so that the sweeper times them by the protocol."""
    if notice.urgency != "urgent" or not notice.must_reach_someone:
        return []
    common = {"alert": alert, "trial": transaction.trial, "topic": notice.topic}
    times = dict.fromkeys(("raised_at", "stepped_at", "due_at"), transaction.now())
    return [
        {**common, **times, "role": role, "site": site, "stands_in": role not in notice.roles}
        for role, site in {it.team for it in chosen}
        if role not in _NEVER_ESCALATED
    ]


def _concerns(notice: Notice, member: Member) -> bool:
    return notice.site is None or member.site in (None, notice.site)
