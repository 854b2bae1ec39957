"""Delivers alerts at least once: send, then record. A duplicate beats a lost alert."""

import logging
from datetime import timedelta

from sqlmodel import col, select, update

from trialwatch.conduct.outputs import Notice
from trialwatch.delivery.mail import compose
from trialwatch.delivery.message import DeliveryFailed, Message
from trialwatch.delivery.webhook import send_webhook
from trialwatch.ledger.entries import Draft
from trialwatch.ledger.tables import Address, Delivery, Member
from trialwatch.operations.alerting import raise_alerts
from trialwatch.operations.service import Service

LEASE = timedelta(seconds=30)
FIRST_RETRY = timedelta(seconds=2)
LONGEST_WAIT = timedelta(hours=1)
GIVE_UP_AFTER = timedelta(days=7)

log = logging.getLogger(__name__)


def deliver(service: Service, address_id: str) -> None:
    """Send whatever is due at one address, unless another worker is doing so."""
    while claimed := _claim(service, address_id):
        delivery, address, member = claimed
        _record(service, delivery, address, member, _send(service, delivery, address, member.trial))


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
        if member.revoked_at:
            session.connection().execute(update(Delivery).filter_by(address=address_id).values(due_at=None))
        due = select(Delivery).where(Delivery.address == address_id, col(Delivery.due_at) <= now)
        order = col(Delivery.attempts), col(Delivery.urgency) != "urgent", col(Delivery.raised_at)
        delivery = session.exec(due.order_by(*order).limit(1)).first()
        if delivery is None:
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
        data: dict[str, object] = {
            "alert": sent.alert,
            "recipient": {"id": member.id, "name": member.name},
            "channel": address.channel,
        }
        data |= {"attempt": sent.attempts, "outcome": outcome}
        transaction.append([Draft("delivery", data=data, reason=str(failure) if failure else None)])
        transaction.session.get_one(Address, address.id).leased_until = now
        delivery = transaction.session.get_one(Delivery, (sent.alert, sent.address))
        delivery.due_at = now + _back_off(sent.attempts) if retry else None
        delivery.delivered_at = None if failure else now
        if outcome == "abandoned" and sent.topic != "undeliverable":
            summary = f"Alert {sent.alert} never reached {member.name} by {address.channel}: {failure}."
            raise_alerts(transaction, [Notice("undeliverable", "urgent", ("statistician",), summary)])


def _back_off(attempts: int) -> timedelta:
    return min(FIRST_RETRY * (1 << min(attempts - 1, 20)), LONGEST_WAIT)
