"""Follows up urgent alerts that nobody has acknowledged: a repeat, then the backup, then someone outside the role."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from datetime import datetime, timedelta
from typing import Literal

from sqlalchemy import ColumnElement, exists, update
from sqlmodel import Session, col, func, select

from trialwatch.conduct.outputs import Notice
from trialwatch.ledger.entries import Draft
from trialwatch.operations.alerts.outbox import (
    MessageKind,
    Outgoing,
    Recipient,
    backups,
    first_line,
    named,
    new_message_id,
    post,
    recipients_in,
)
from trialwatch.operations.alerts.raising import raise_alerts
from trialwatch.operations.core.in_force import clocks_in_force
from trialwatch.operations.core.service import CLOCK_SLACK, Service, Transaction
from trialwatch.protocol.clocks import Clocks
from trialwatch.protocol.roles import Role
from trialwatch.reports.wording import when, words
from trialwatch.storage.bulk import insert_rows
from trialwatch.storage.tables import Acknowledgement, Member
from trialwatch.storage.tables.alerts import Escalation, EscalationStep

Step = Literal["repeat", "backup", "last"]

# These tell of other alerts. Given a last step, they could raise one another for ever.
_SECOND_HAND = ("unanswered", "undeliverable")

_BY_THE_TEAM = (col(Member.role) == Escalation.role) & (func.coalesce(Member.site, "") == Escalation.site)
ANSWERED: ColumnElement[bool] = exists().where(
    col(Acknowledgement.alert) == Escalation.alert,
    col(Member.id) == Acknowledgement.member,
    _BY_THE_TEAM | col(Escalation.stands_in),
)


def trials_to_escalate(session: Session, now: datetime) -> Sequence[str]:
    due = col(Escalation.due_at).is_not(None) & ((col(Escalation.due_at) <= now) | _timed_by_a_later_clock(now))
    return session.exec(select(Escalation.trial).where(due).distinct()).all()


def escalate(service: Service, trial: str) -> None:
    """Take the steps that are due. Under the log's lock, so a second scheduler finds that they have been taken."""
    with service.writing(trial) as transaction:
        transaction.log.lock()
        session, clocks, now = transaction.session, clocks_in_force(service, transaction.log), transaction.now()
        mistimed = update(Escalation).filter_by(trial=trial).where(_timed_by_a_later_clock(now))
        session.connection().execute(mistimed.values(stepped_at=now, due_at=now))
        # A step that is nearly due goes with one that is, so an import's alerts share their reminders.
        soon = now + min(clocks.repeat_alert, clocks.escalate_alert) / 2
        near = col(Escalation.trial) == trial, col(Escalation.due_at) <= soon
        session.connection().execute(update(Escalation).where(*near, ANSWERED).values(due_at=None))
        teams: defaultdict[tuple[str, str], list[Escalation]] = defaultdict(list)
        for waiting in session.exec(
            select(Escalation).where(*near).order_by(col(Escalation.raised_at), col(Escalation.alert))
        ):
            waiting.due_at = due_at = waiting.stepped_at + _wait(clocks, waiting)
            if due_at <= soon:
                teams[waiting.role, waiting.site].append(waiting)
        everyone, exhausted = recipients_in(session, trial), list[Escalation]()
        for team, escalations in teams.items():
            if any(it.due_at and it.due_at <= now for it in escalations):
                _step_up(transaction, clocks, escalations, [it for it in everyone if it.team == team and it.addresses])
                exhausted += [it for it in escalations if it.step == "last" and it.topic not in _SECOND_HAND]
        raise_alerts(transaction, list(_tell_others(exhausted)))


def _timed_by_a_later_clock(now: datetime) -> ColumnElement[bool]:
    return (col(Escalation.due_at) > now) & (col(Escalation.stepped_at) > now + CLOCK_SLACK)


def _wait(clocks: Clocks, waiting: Escalation) -> timedelta:
    return clocks.escalate_alert if waiting.step else clocks.repeat_alert


def _step_up(transaction: Transaction, clocks: Clocks, escalations: list[Escalation], team: list[Recipient]) -> None:
    """Move each of a team's escalations to its next step, passing over a step that would reach nobody."""
    people: dict[Step, list[Recipient]] = {"repeat": first_line(team), "backup": backups(team), "last": team}
    following: dict[str | None, Step] = {None: "repeat" if team else "last"}
    following["repeat"] = "backup" if people["backup"] else "last"
    taken: defaultdict[Step, list[Escalation]] = defaultdict(list)
    now = transaction.now()
    for waiting in escalations:
        step = following.get(waiting.step, "last")
        waiting.step, waiting.stepped_at = step, now
        waiting.due_at = None if step == "last" else now + _wait(clocks, waiting)
        taken[step].append(waiting)
    for step, together in taken.items():
        _send_one_message(transaction, step, together, people[step])


def _send_one_message(transaction: Transaction, step: Step, escalations: list[Escalation], to: list[Recipient]) -> None:
    kind: MessageKind = "reminder" if step == "repeat" else "escalation"
    message, first, alerts = new_message_id(kind), escalations[0], [it.alert for it in escalations]
    data = {"id": message, "step": step, "role": first.role, "site": first.site or None, "alerts": alerts}
    reason = _unanswered(escalations)
    (entry,) = transaction.append([Draft(kind, data=data | {"recipients": named(to)}, reason=reason, ref=message)])
    taken = {"message": message, "role": first.role, "site": first.site, "step": step, "at": entry.recorded_at}
    insert_rows(transaction.session, EscalationStep, [taken | {"alert": alert} for alert in alerts])
    post(transaction, [Outgoing(message, to, kind, "urgent", {"alert": first.alert, "several": len(alerts) > 1})])


def _tell_others(exhausted: list[Escalation]) -> Iterator[Notice]:
    """That an alert exists is a result, so only those who may see everything hear that it went unanswered."""
    for role in sorted({it.role for it in exhausted}):
        told: Role = "dsmb" if role == "statistician" else "statistician"
        summary = _unanswered([it for it in exhausted if it.role == role])
        yield Notice("unanswered", "urgent", (told,), f"{summary} Reach them some other way.")


def _unanswered(escalations: Collection[Escalation]) -> str:
    first, count = min(escalations, key=lambda it: it.raised_at), len({it.alert for it in escalations})
    sites = ", ".join(sorted({it.site for it in escalations}))
    who = f"at site {sites}" if first.site else f"in the {words(first.role)} role"
    what = "an urgent alert, raised" if count == 1 else f"{count:,} urgent alerts, the first raised"
    return f"Nobody {who} has acknowledged {what} on {when(first.raised_at)}."
