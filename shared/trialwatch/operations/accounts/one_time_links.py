"""Links that work once. Each goes to its owner's mailbox and nowhere else, and only its hash is kept."""

import secrets
from datetime import timedelta
from textwrap import fill
from typing import Literal

from sqlmodel import Session, col, select

from trialwatch.delivery.mail import new_mail
from trialwatch.delivery.message import DeliveryFailed
from trialwatch.operations.core.access import hash_of
from trialwatch.operations.core.errors import NotFound, Refused
from trialwatch.operations.core.links import console_link
from trialwatch.operations.core.service import Service
from trialwatch.reports.wording import when
from trialwatch.storage.bulk import insert_rows
from trialwatch.storage.tables.accounts import Link

Purpose = Literal["member", "admin", "recovery", "demo"]

_LIFETIMES: dict[Purpose, timedelta] = {
    "member": timedelta(days=7),
    "admin": timedelta(days=7),
    "recovery": timedelta(days=1),
    "demo": timedelta(days=7),
}


class DeadLink(NotFound):
    def __init__(self) -> None:
        super().__init__("This link has expired, or has been used or replaced. Sign in, or ask the admin for another.")


def new_link(service: Service, purpose: Purpose, target: str, email: str) -> tuple[Link, str]:
    """What to keep, and the address to open."""
    secret, expires_at = secrets.token_urlsafe(32), service.now() + _LIFETIMES[purpose]
    link = Link(purpose=purpose, target=target, secret_hash=hash_of(secret), email=email.lower(), expires_at=expires_at)
    return link, console_link(service.settings, f"{'demo' if purpose == 'demo' else 'welcome'}?link={secret}")


def send_link(service: Service, purpose: Purpose, target: str, email: str, *, subject: str, why: str) -> Link:
    """Send first and keep afterwards: if the mail cannot be sent, nothing has changed."""
    (link, address), sender = new_link(service, purpose, target, email), service.settings.mail_from
    mail = new_mail(secrets.token_hex(12), sender, email, service.now())
    mail["Subject"] = subject
    warning = f"The link works once, until {when(link.expires_at)}. Do not pass it on to anyone, not even the admin."
    mail.set_content(f"{fill(why)}\n\n{address}\n\n{fill(warning)}\n", cte="7bit")  # any other would fold the link
    try:
        service.settings.mailer.send(mail)
    except DeliveryFailed as failure:
        raise Refused(f"The e-mail could not be sent: {failure}. Try again when that is fixed.") from None
    return link


def keep(session: Session, link: Link) -> None:
    """Any earlier link to the same end stops working."""
    insert_rows(session, Link, [link.model_dump()], replace=True)


def live_link(service: Service, session: Session, secret_hash: bytes, *purposes: Purpose, hold: bool = False) -> Link:
    wanted = select(Link).where(Link.secret_hash == secret_hash, col(Link.purpose).in_(purposes))
    link = session.exec(wanted.with_for_update() if hold else wanted).first()
    if link is None or link.expires_at <= service.now():
        raise DeadLink
    return link
