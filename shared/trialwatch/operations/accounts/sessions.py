"""Staying signed in, for a while."""

import secrets
from datetime import timedelta

from sqlalchemy import delete, update
from sqlmodel import Session, col

from trialwatch.operations.accounts.journal import Change, changing
from trialwatch.operations.core.access import Person, hash_of
from trialwatch.operations.core.service import Service
from trialwatch.storage.tables.accounts import Account, Attempts, ConsoleSession, Errand

_NOTED_EVERY = timedelta(minutes=1)  # so that reading a page is seldom a write


def begin_session(change: Change, account: str) -> str:
    """The secret for the browser's cookie. Only its hash is stored."""
    secret, now = secrets.token_urlsafe(32), change.service.now()
    change.session.add(ConsoleSession(secret_hash=hash_of(secret), account=account, began_at=now, seen_at=now))
    return secret


def let_in(change: Change, account: Account, method: str) -> str:
    """Log a sign-in, and give the new session's secret."""
    change.log(account, "sign_in", method=method)
    return begin_session(change, account.id)


def person_with(service: Service, secret: str) -> Person | None:
    now, settings = service.now(), service.settings
    with service.database.reading() as session:
        found = session.get(ConsoleSession, hash_of(secret))
        if found is None:
            return None
        account = session.get_one(Account, found.account)
    if now - found.seen_at >= timedelta(minutes=settings.session_idle_minutes):
        return None
    if now - found.began_at >= timedelta(hours=settings.session_hours):
        return None
    if now - found.seen_at >= _NOTED_EVERY:
        with service.database.writing() as session:
            seen = update(ConsoleSession).filter_by(secret_hash=found.secret_hash).values(seen_at=now)
            session.connection().execute(seen)
    return person_of(account)


def sign_out(service: Service, secret: str) -> None:
    if person := person_with(service, secret):
        with changing(service) as change:
            account = change.hold(person.account)
            change.session.connection().execute(delete(ConsoleSession).filter_by(secret_hash=hash_of(secret)))
            change.log(account, "sign_out")


def end_sessions(session: Session, account: str) -> None:
    session.connection().execute(delete(ConsoleSession).filter_by(account=account))


def forget_expired(service: Service) -> None:
    now = service.now()
    oldest = now - timedelta(hours=service.settings.session_hours)
    with service.database.writing() as session:
        session.connection().execute(delete(Attempts).where(col(Attempts.expires_at) <= now))
        session.connection().execute(delete(Errand).where(col(Errand.expires_at) <= now))
        session.connection().execute(delete(ConsoleSession).where(col(ConsoleSession.began_at) <= oldest))


def person_of(account: Account) -> Person:
    return Person(account.id, account.name, account.email, account.is_admin)
