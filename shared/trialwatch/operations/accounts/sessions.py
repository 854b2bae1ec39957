"""Staying signed in, for a while."""

import secrets
from hashlib import sha256

from trialwatch.ledger.tables.accounts import Account, ConsoleSession
from trialwatch.operations.access import Person
from trialwatch.operations.service import Service


def open_session(service: Service, account: str) -> str:
    """The secret for the browser's cookie. Only its hash is stored."""
    secret, now = secrets.token_urlsafe(32), service.now()
    with service.database.writing() as session:
        session.add(ConsoleSession(secret_hash=_hash(secret), account=account, began_at=now, seen_at=now))
    return secret


def person_with(service: Service, secret: str) -> Person | None:
    with service.database.reading() as session:
        found = session.get(ConsoleSession, _hash(secret))
        account = found and session.get_one(Account, found.account)
    return Person(account.id, account.name, account.email, account.is_admin) if account else None


def _hash(secret: str) -> bytes:
    return sha256(secret.encode()).digest()
