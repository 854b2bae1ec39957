"""Admins with accounts of their own. Only the holder of the admin token appoints them, or revokes them."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel
from sqlalchemy import update
from sqlmodel import Session, col, select

from trialwatch.operations.accounts.journal import account_at
from trialwatch.operations.accounts.members import Email
from trialwatch.operations.accounts.one_time_links import keep, send_link
from trialwatch.operations.accounts.recovery import Recovery, offer_recovery
from trialwatch.operations.core.access import Admin
from trialwatch.operations.core.errors import NotFound, Refused
from trialwatch.operations.core.ids import new_id
from trialwatch.operations.core.paging import Page
from trialwatch.operations.core.service import Service
from trialwatch.protocol.fields import Instant, Label, Model
from trialwatch.storage.tables.accounts import Account, Appointment, Link

_WHY = "You are invited to be an admin of trialwatch, who sets up trials and their members. To accept, open this link:"


class NewAdmin(Model):
    name: Label
    email: Email


class AdminRecord(BaseModel):
    name: str
    email: str
    state: Literal["invited", "invitation_expired", "active", "revoked"]
    invited_at: Instant
    accepted_at: Instant | None
    revoked_at: Instant | None


def invite_admin(service: Service, _: Admin, content: object) -> AdminRecord:
    new, now = NewAdmin.parse(content), service.now()
    with service.database.reading() as session:
        if any(post.accepted_at for post in _standing(session, new.email)):
            raise Refused(f"{new.email} is an admin already.")
    post = Appointment(id=new_id("adm"), name=new.name, email=new.email.lower(), invited_at=now)
    link = send_link(service, "admin", post.id, new.email, subject="Invitation to trialwatch", why=_WHY)
    with service.database.writing() as session:
        unanswered = update(Appointment).filter_by(email=post.email, accepted_at=None, revoked_at=None)
        session.connection().execute(unanswered.values(revoked_at=now))
        session.add(post)
        keep(session, link)
        return _record(session, post, now)


def list_admins(service: Service, _: Admin) -> Page[AdminRecord]:
    with service.database.reading() as session:
        posts = session.exec(select(Appointment).order_by(col(Appointment.invited_at))).all()
        return Page(items=[_record(session, post, service.now()) for post in posts], next=None)


def revoke_admin(service: Service, _: Admin, email: str) -> AdminRecord:
    """They keep their account, and any role that they have in a trial."""
    with service.database.writing() as session:
        posts = _standing(session, email)
        if not posts:
            raise NotFound("There is no such admin.")
        # The account first, as accepting locks it first.
        session.connection().execute(update(Account).filter_by(email=email.lower()).values(is_admin=False))
        theirs = update(Appointment).filter_by(email=email.lower(), revoked_at=None)
        session.connection().execute(theirs.values(revoked_at=service.now()))
        session.refresh(posts[0])
        return _record(session, posts[0], service.now())


def recover_admin(service: Service, admin: Admin, email: str, content: object) -> AdminRecord:
    reason = Recovery.parse(content).reason
    with service.database.reading() as session:
        posts, account = _standing(session, email), account_at(session, email)
        if not posts or account is None:
            raise NotFound("No admin has an account at that address.")
        record = _record(session, posts[0], service.now())
    offer_recovery(service, admin, account, reason)
    return record


def _standing(session: Session, email: str) -> list[Appointment]:
    return list(session.exec(select(Appointment).filter_by(email=email.lower(), revoked_at=None)))


def _record(session: Session, post: Appointment, now: datetime) -> AdminRecord:
    link = session.get(Link, ("admin", post.id))
    waiting = "invited" if link and now < link.expires_at else "invitation_expired"
    state = "revoked" if post.revoked_at else "active" if post.accepted_at else waiting
    return AdminRecord.model_validate(post.model_dump() | {"state": state})
