"""The alerts addressed to the caller's role, and their acknowledgement."""

from collections.abc import Sequence
from typing import Any

from pydantic import BaseModel, Field
from sqlmodel import col, or_, select
from sqlmodel.sql.expression import SelectOfScalar

from trialwatch.conduct.outputs import Urgency
from trialwatch.ledger.entries import Draft, Sealed
from trialwatch.ledger.log import Log
from trialwatch.ledger.tables import Acknowledgement, Entry, Inbox
from trialwatch.operations.access import Caller, log_unblinded_read, open_to
from trialwatch.operations.errors import NotFound
from trialwatch.operations.paging import Page, PageRequest, bad_cursor, split
from trialwatch.operations.service import Service
from trialwatch.protocol.fields import Instant
from trialwatch.protocol.roles import ROLES


class Alert(BaseModel):
    id: str
    raised_at: Instant
    topic: str
    urgency: Urgency
    summary: str
    about: dict[str, Any] = Field(description="The decision's id, or the adverse event, behind the alert.")
    acknowledged_at: Instant | None = Field(description="When the caller acknowledged it.")


@open_to(ROLES, to="read alerts")
def list_alerts(service: Service, caller: Caller, page: PageRequest) -> Page[Alert]:
    with service.reading(caller.trial) as log:
        last = _find(log, caller, page.cursor) if page.cursor else None
        if page.cursor and last is None:
            raise bad_cursor()
        seqs = log.session.exec(_theirs(caller).where(Inbox.seq > (last.seq if last else 0)).limit(page.limit + 1))
        found = _alerts(log, caller, log.read(col(Entry.seq).in_(seqs.all())))
    items, cursor = split(found, page.limit, lambda alert: alert.id)
    _note_reading(service, caller, items)
    return Page(items=list(items), next=cursor)


@open_to(ROLES, to="read alerts")
def read_alert(service: Service, caller: Caller, alert_id: str) -> Alert:
    with service.reading(caller.trial) as log:
        (alert,) = _alerts(log, caller, [_get(log, caller, alert_id)])
    _note_reading(service, caller, [alert])
    return alert


@open_to(ROLES, to="acknowledge alerts")
def acknowledge(service: Service, caller: Caller, alert_id: str) -> Alert:
    member = caller.actor.member
    assert member is not None  # only the admin has none
    with service.writing(caller.trial) as transaction:
        transaction.log.lock()
        _get(transaction.log, caller, alert_id)
        if transaction.session.get(Acknowledgement, (alert_id, member)) is None:
            (entry,) = transaction.append([Draft("acknowledgement", caller.actor, {"alert": alert_id})])
            transaction.session.add(Acknowledgement(alert=alert_id, member=member, at=entry.recorded_at))
    return read_alert(service, caller, alert_id)


def _theirs(caller: Caller) -> SelectOfScalar[int]:
    for_their_site = or_(col(Inbox.site).is_(None), Inbox.site == caller.site)
    query = select(Inbox.seq).filter_by(trial=caller.trial, role=caller.role)
    return query.where(for_their_site).order_by(col(Inbox.seq))


def _find(log: Log, caller: Caller, alert_id: str) -> Sealed | None:
    entry = log.find("alert", [alert_id]).get(alert_id)
    return entry if entry and log.session.exec(_theirs(caller).where(Inbox.seq == entry.seq)).first() else None


def _get(log: Log, caller: Caller, alert_id: str) -> Sealed:
    if entry := _find(log, caller, alert_id):
        return entry
    raise NotFound("You have no such alert.")


def _alerts(log: Log, caller: Caller, entries: list[Sealed]) -> list[Alert]:
    contents = [(entry.recorded_at, entry.content()) for entry in entries]
    ids = [content["data"]["id"] for _, content in contents]
    theirs = select(Acknowledgement.alert, Acknowledgement.at).where(Acknowledgement.member == caller.actor.member)
    acknowledged = dict(log.session.exec(theirs.where(col(Acknowledgement.alert).in_(ids))).all())
    return [
        Alert(**content["data"], raised_at=at, summary=content["reason"], acknowledged_at=acknowledged.get(alert_id))
        for alert_id, (at, content) in zip(ids, contents, strict=True)
    ]


def _note_reading(service: Service, caller: Caller, alerts: Sequence[Alert]) -> None:
    if alerts and caller.sees_closed_results:
        log_unblinded_read(service, caller, "alerts", alerts=[alert.id for alert in alerts])
