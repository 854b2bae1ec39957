"""Passwords, hashed with Argon2id."""

from argon2 import PasswordHasher
from argon2.exceptions import VerificationError
from sqlmodel import select

from trialwatch.ledger.tables.accounts import Account, Seat
from trialwatch.operations.access import Caller, Person
from trialwatch.operations.errors import NotPermitted
from trialwatch.operations.service import Service

HASHER = PasswordHasher()


def confirm_identity(service: Service, caller: Caller, user: str, password: str) -> Person:
    """The caller, if these are their own user id and password. Raises `NotPermitted`, in words for them."""
    with service.database.reading() as session:
        account = session.exec(select(Account).join(Seat).where(Seat.member == caller.actor.member)).first()
    try:
        if account and HASHER.verify(account.password_hash, password) and account.email == user.strip().lower():
            return Person(account.id, account.name, account.email, account.is_admin)
    except VerificationError:
        pass
    raise NotPermitted("That is not your e-mail address and password.")
