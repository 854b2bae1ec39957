"""Delivers alerts at least once: send, then record. A duplicate beats a lost alert."""

import logging
from datetime import timedelta
from typing import cast

from sqlmodel import col, select, update

from trialwatch.conduct.outputs import Notice
from trialwatch.delivery.mail import compose
from trialwatch.delivery.message import DeliveryFailed, Message
from trialwatch.delivery.webhook import send_webhook
from trialwatch.ledger.entries import Draft
from trialwatch.ledger.tables import Address, Delivery, Member
from trialwatch.operations.alerting import raise_alerts
from trialwatch.operations.service import Service, Transaction
from trialwatch.protocol.roles import Role

LEASE = timedelta(seconds=30)
FIRST_RETRY = timedelta(seconds=2)
LONGEST_WAIT = timedelta(hours=1)
GIVE_UP_AFTER = timedelta(days=7)
_ATTEMPTS_BEFORE_TELLING = 8  # about four minutes

log = logging.getLogger(__name__)


def deliver(service: Service, address_id: str) -> None:
    """Send whatever is due at one address, unless another worker is doing so."""
    while claimed := _claim(service, address_id):
        delivery, address, member = claimed
        _record(service, delivery, address, member, _send(service, delivery, address, member.trial))


def abandon_deliveries(transaction: Transaction, member: Member) -> None:
    """Stop sending to someone who is revoked. What never reached them must still reach their role."""
    session, lost = transaction.session, set[str]()
    # Locking the addresses first keeps to the order in which a worker takes its locks.
    for address in session.exec(select(Address).where(Address.member == member.id).with_for_update()).all():
        pending = select(Delivery).where(Delivery.address == address.id, col(Delivery.due_at).is_not(None))
        for delivery in session.exec(pending).all():
            delivery.due_at = None
            lost.add(delivery.alert)
            transaction.append([_attempt(delivery, address, member, "abandoned", "the member was revoked")])
    if lost:
        summary = (
            f"Alerts that had not reached {member.name} when they were revoked: {len(lost)}. See your role's alerts."
        )
        roles: tuple[Role, ...] = (cast(Role, member.role), "statistician")
        raise_alerts(transaction, [Notice("undeliverable", "urgent", roles, summary, site=member.site)])


def _claim(service: Service, address_id: str) -> tuple[Delivery, Address, Member] | None:
    now = service.now()
    with service.database.writing() as session:
        # A lease that ends impossibly late was taken before the clock stepped back.
        free = (col(Address.leased_until) <= now) | (col(Address.leased_until) > now + 2 * LEASE)
        leased = update(Address).where(col(Address.id) == address_id, free).values(leased_until=now + LEASE)
        if not session.connection().execute(leased).rowcount:
            return None
        address = session.get_one(Address, address_id)
        member = session.get_one(Member, address.member)
        due = select(Delivery).where(Delivery.address == address_id, col(Delivery.due_at) <= now)
        order = col(Delivery.attempts), col(Delivery.urgency) != "urgent", col(Delivery.raised_at)
        delivery = session.exec(due.order_by(*order).limit(1)).first()
        if delivery is None or member.revoked_at:
            address.leased_until = now
            return None
        # Counted before sending, so that a delivery which kills its worker still backs off.
        delivery.attempts += 1
        delivery.due_at = now + _back_off(delivery.attempts)
        return delivery, address, member


def _send(service: Service, delivery: Delivery, address: Address, trial: str) -> DeliveryFailed | None:
    settings = service.settings
    link = f"{settings.public_url.rstrip('/')}/v1/trials/{trial}/alerts/{delivery.alert}"
    message = Message(delivery.alert, trial, delivery.urgency, link, delivery.raised_at)
    try:
        if address.channel == "webhook":
            send_webhook(message, address.target, address.secret or "")
        else:
            settings.mailer.send(compose(message, settings.mail_from, address.target))
    except DeliveryFailed as failure:
        return failure
    except Exception as error:  # an attempt must be logged, and the lease returned, whatever went wrong
        log.error("sending to address %s failed with %s", address.id, type(error).__name__)
        return DeliveryFailed(f"sending failed ({type(error).__name__})")
    return None


def _record(service: Service, sent: Delivery, address: Address, member: Member, failure: DeliveryFailed | None) -> None:
    now = service.now()
    retry = failure is not None and failure.retry and now - sent.raised_at < GIVE_UP_AFTER
    outcome = "delivered" if failure is None else "failed" if retry else "abandoned"
    with service.writing(member.trial) as transaction:
        transaction.append([_attempt(sent, address, member, outcome, str(failure) if failure else None)])
        transaction.session.get_one(Address, address.id).leased_until = now
        delivery = transaction.session.get_one(Delivery, (sent.alert, sent.address))
        retry = retry and delivery.due_at is not None  # its member may have been revoked meanwhile
        delivery.due_at = now + _back_off(sent.attempts) if retry else None
        delivery.delivered_at = None if failure else now
        worrying = retry and sent.attempts == _ATTEMPTS_BEFORE_TELLING and sent.urgency == "urgent"
        if (outcome == "abandoned" or worrying) and sent.topic != "undeliverable":
            state = "has not yet reached" if retry else "never reached"
            summary = f"Alert {sent.alert} {state} {member.name} by {address.channel}: {failure}."
            raise_alerts(transaction, [Notice("undeliverable", "urgent", ("statistician",), summary)])


def _attempt(delivery: Delivery, address: Address, member: Member, outcome: str, reason: str | None) -> Draft:
    what = {"alert": delivery.alert, "attempt": delivery.attempts, "outcome": outcome}
    whom = {"recipient": {"id": member.id, "name": member.name}, "channel": address.channel}
    return Draft("delivery", data=what | whom, reason=reason)


def _back_off(attempts: int) -> timedelta:
    return min(FIRST_RETRY * (1 << min(attempts - 1, 20)), LONGEST_WAIT)
