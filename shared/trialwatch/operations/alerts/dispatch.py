"""Delivers messages at least once: send, then record. A duplicate beats a lost alert."""

import json
import logging
import time
from datetime import datetime, timedelta
from typing import cast

from sqlalchemy import ColumnElement, case, literal
from sqlmodel import UTCDateTime, col, select, update

from trialwatch.conduct.outputs import Notice
from trialwatch.delivery.mail import compose
from trialwatch.delivery.message import CheckpointMessage, DeliveryFailed, Message
from trialwatch.delivery.webhook import send_webhook
from trialwatch.ledger.entries import Draft
from trialwatch.operations.alerts.addresses import shared_by
from trialwatch.operations.alerts.outbox import Outgoing, backups, kind_of, named, post, recipients_in
from trialwatch.operations.alerts.raising import raise_alerts
from trialwatch.operations.core.links import console_link
from trialwatch.operations.core.service import CLOCK_SLACK, Service, Transaction, WakeUp
from trialwatch.operations.core.settings import Settings
from trialwatch.protocol.roles import Role
from trialwatch.storage.tables import Address, Delivery, Member

LEASE = timedelta(seconds=30)
FIRST_RETRY = timedelta(seconds=2)
LONGEST_WAIT = timedelta(hours=1)
GIVE_UP_AFTER = timedelta(days=7)
_TURN_SECONDS = 5.0
_ATTEMPTS_BEFORE_TELLING = 8  # about four minutes
_TELL_AGAIN_AFTER = timedelta(hours=1)  # of the same address, however many alerts wait for it

log = logging.getLogger(__name__)


def deliver(service: Service, address_id: str) -> None:
    """Send what is due at one address, unless another worker is doing so.

    A long backlog takes several turns, so that it holds up neither other addresses nor a shutdown.
    """
    turn_ends = time.monotonic() + _TURN_SECONDS
    while claimed := _claim(service, address_id):
        delivery, address, member = claimed
        failure = _withheld(service, address, member) or _send(service, delivery, address, member.trial)
        _record(service, delivery, address, member, failure)
        if time.monotonic() > turn_ends:
            service.wake(WakeUp("deliver", address_id))
            return


def is_due(now: datetime) -> ColumnElement[bool]:
    """Also if it is due later than any back-off would make it, which means that the clock has stepped back."""
    due_at, tries = col(Delivery.due_at), col(Delivery.attempts) - col(Delivery.attempts_before_resending)

    def latest(wait: timedelta) -> ColumnElement[datetime]:
        return literal(now + wait + CLOCK_SLACK, UTCDateTime())

    longest = case({it: latest(_wait_after(it)) for it in range(12)}, value=tries, else_=latest(LONGEST_WAIT))
    return due_at.is_not(None) & ((due_at <= now) | (due_at > longest))


def abandon_deliveries(transaction: Transaction, member: Member) -> None:
    """Stop sending to someone who is revoked. What never reached them must still reach their role."""
    session, lost = transaction.session, set[str]()
    # Locking the addresses first keeps to the order in which a worker takes its locks.
    for address in session.exec(select(Address).where(Address.member == member.id).with_for_update()).all():
        pending = select(Delivery).where(Delivery.address == address.id, col(Delivery.due_at).is_not(None))
        for delivery in session.exec(pending).all():
            delivery.due_at, delivery.failure = None, "the member was revoked"
            transaction.append([_attempt(delivery, address, member, "abandoned")])
            if kind_of(delivery.alert) == "alert":
                lost.add(delivery.alert)
    if lost:
        summary = (
            f"Alerts that had not reached {member.name} when they were revoked: {len(lost)}. See your role's alerts."
        )
        roles: tuple[Role, ...] = (cast(Role, member.role), "statistician")
        raise_alerts(transaction, [Notice("undeliverable", "urgent", roles, summary, site=member.site)])


def attempt_ref(delivery: Delivery, number: int) -> str:
    return f"{delivery.alert} {delivery.address} {number}"


def attempt_kind(message: str) -> str:
    """A checkpoint's attempts have a kind of their own, so that they do not call for another checkpoint."""
    return "checkpoint_delivery" if kind_of(message) == "checkpoint" else "delivery"


def _claim(service: Service, address_id: str) -> tuple[Delivery, Address, Member] | None:
    now = service.now()
    with service.database.writing() as session:
        # A lease that ends impossibly late was taken before the clock stepped back.
        free = (col(Address.leased_until) <= now) | (col(Address.leased_until) > now + LEASE + CLOCK_SLACK)
        leased = update(Address).where(col(Address.id) == address_id, free).values(leased_until=now + LEASE)
        if not session.connection().execute(leased).rowcount:
            return None
        address = session.get_one(Address, address_id)
        member = session.get_one(Member, address.member)
        due = select(Delivery).where(Delivery.address == address_id, is_due(now))
        order = col(Delivery.attempts), col(Delivery.urgency) != "urgent", col(Delivery.raised_at)
        delivery = session.exec(due.order_by(*order).limit(1)).first()
        if delivery is None or member.revoked_at:
            address.leased_until = now
            return None
        # Counted before sending, so that a delivery which kills its worker still backs off.
        delivery.attempts += 1
        delivery.due_at = now + _back_off(delivery)
        return delivery, address, member


def _withheld(service: Service, address: Address, member: Member) -> DeliveryFailed | None:
    """As a failure, it goes on to the role's backups, the statistician hears of it, and it can be sent again."""
    with service.database.reading() as session:
        if any(it.seeing.address.id == address.id for it in shared_by(session, member)):
            return DeliveryFailed("a member who is blinded to it has the same address", retry=False)
    return None


def _send(service: Service, delivery: Delivery, address: Address, trial: str) -> DeliveryFailed | None:
    settings = service.settings
    try:
        message = _message(settings, delivery, trial)
        if address.channel == "webhook":
            send_webhook(message, address.target, address.secret or "")
        else:
            settings.mailer.send(compose(message, settings.mail_from, address.target))
    except DeliveryFailed as failure:
        return failure
    except Exception as error:  # an attempt must be logged, and the lease returned, whatever went wrong
        log.error("sending a message failed with %s", type(error).__name__)
        return DeliveryFailed(f"sending failed ({type(error).__name__})")
    return None


def _message(settings: Settings, delivery: Delivery, trial: str) -> Message | CheckpointMessage:
    kind, details = kind_of(delivery.alert), json.loads(delivery.details or "{}")
    if kind == "checkpoint":
        page = console_link(settings, f"trials/{trial}/inspection/checkpoints")
        return CheckpointMessage(delivery.alert, trial, page, delivery.raised_at, **details)
    alert = details.get("alert", delivery.alert)
    path = f"trials/{trial}/alerts/{alert}"
    link = f"{settings.public_url.rstrip('/')}/v1/{path}"
    page = console_link(settings, f"trials/{trial}/alerts" if details.get("several") else path)
    return Message(delivery.alert, kind, alert, trial, delivery.urgency, link, page, delivery.raised_at)


def _record(service: Service, sent: Delivery, address: Address, member: Member, failure: DeliveryFailed | None) -> None:
    now = service.now()
    with service.writing(member.trial) as transaction:
        transaction.log.lock()
        still_ours = update(Address).filter_by(id=address.id, leased_until=address.leased_until)
        transaction.session.connection().execute(still_ours.values(leased_until=now))
        delivery = transaction.session.get_one(Delivery, (sent.alert, sent.address))
        if failure and (delivery.attempts != sent.attempts or (delivery.delivered_at and not delivery.due_at)):
            # Our lease ran out, and what became of another worker's attempt stands.
            sent.failure = str(failure)
            transaction.append([_attempt(sent, address, member, "failed", attempt_ref(sent, sent.attempts))])
            return
        wanted = delivery.due_at is not None  # its member may have been revoked meanwhile
        in_time = now - (delivery.resent_at or delivery.raised_at) < GIVE_UP_AFTER
        retry = failure is not None and failure.retry and in_time and wanted
        outcome = "delivered" if failure is None else "failed" if retry else "abandoned"
        delivery.due_at = now + _back_off(delivery) if retry else None
        delivery.failure = sent.failure = str(failure) if failure else None
        delivery.delivered_at = delivery.delivered_at if failure else now
        transaction.append([_attempt(sent, address, member, outcome, attempt_ref(sent, sent.attempts))])
        worrying = retry and _tries(delivery) == _ATTEMPTS_BEFORE_TELLING and delivery.urgency == "urgent"
        if wanted and (outcome == "abandoned" or worrying) and kind_of(delivery.alert) == "alert":
            _turn_to_backups(transaction, delivery, member)
            _tell_of_failure(transaction, delivery, address, member)


def _turn_to_backups(transaction: Transaction, failed: Delivery, member: Member) -> None:
    """Send an alert to its role's backups, once it has failed at every address of the role that it was sent to."""
    session, everyone = transaction.session, recipients_in(transaction.session, transaction.trial)
    team = [it for it in everyone if (it.member.role, it.member.site) == (member.role, member.site)]
    addresses = col(Delivery.address).in_([address for it in team for address in it.addresses])
    tried = {
        it.address: it.failure for it in session.exec(select(Delivery).filter_by(alert=failed.alert).where(addresses))
    }
    untried = [it for it in backups(team) if it.addresses and tried.keys().isdisjoint(it.addresses)]
    if untried and all(tried.values()):
        data = {"step": "backup", "role": member.role, "site": member.site, "alerts": [failed.alert]}
        reason = "Nobody else in the role could be reached."
        transaction.append([Draft("escalation", data=data | {"recipients": named(untried)}, reason=reason)])
        post(transaction, [Outgoing(failed.alert, untried, failed.topic, failed.urgency)])


def _tell_of_failure(transaction: Transaction, delivery: Delivery, address: Address, member: Member) -> None:
    now = transaction.now()
    lately = (
        select(Delivery.alert).filter_by(address=address.id).where(col(Delivery.reported_at) > now - _TELL_AGAIN_AFTER)
    )
    if delivery.topic == "undeliverable" or transaction.session.exec(lately.limit(1)).first():
        return
    delivery.reported_at = now
    state = "has not yet reached" if delivery.due_at else "never reached"
    summary = (
        f"Alert {delivery.alert} {state} {member.name} by {address.channel}: {delivery.failure}. "
        "The trial's deliveries list all that failed."
    )
    raise_alerts(transaction, [Notice("undeliverable", "urgent", ("statistician",), summary)])


def _attempt(delivery: Delivery, address: Address, member: Member, outcome: str, ref: str | None = None) -> Draft:
    what = {"alert": delivery.alert, "attempt": delivery.attempts, "outcome": outcome}
    whom = {"recipient": {"id": member.id, "name": member.name}, "channel": address.channel}
    return Draft(attempt_kind(delivery.alert), data=what | whom, reason=delivery.failure, ref=ref)


def _tries(delivery: Delivery) -> int:
    return delivery.attempts - delivery.attempts_before_resending


def _back_off(delivery: Delivery) -> timedelta:
    return _wait_after(_tries(delivery))


def _wait_after(tries: int) -> timedelta:
    return min(FIRST_RETRY * (1 << min(max(tries - 1, 0), 20)), LONGEST_WAIT)
