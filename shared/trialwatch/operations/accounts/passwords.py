"""Passwords, hashed with Argon2id."""

from threading import BoundedSemaphore
from unicodedata import normalize

from argon2 import PasswordHasher
from argon2.exceptions import VerifyMismatchError
from sqlmodel import select

from trialwatch.operations.accounts.journal import changing
from trialwatch.operations.accounts.sessions import person_of
from trialwatch.operations.accounts.throttle import Throttle
from trialwatch.operations.core.access import Caller, Person
from trialwatch.operations.core.errors import NotPermitted
from trialwatch.operations.core.service import Service
from trialwatch.protocol.problems import InvalidInput, Problem
from trialwatch.storage.tables.accounts import Account, Seat

HASHER = PasswordHasher()
SHORTEST, LONGEST = 12, 1000

_AT_ONCE = BoundedSemaphore(2)  # each hash takes 64 MiB


def hash_new_password(password: str, again: str, email: str) -> str:
    if not SHORTEST <= len(password) <= LONGEST:
        raise InvalidInput([Problem(("password",), f"should have {SHORTEST} to {LONGEST:,} characters")])
    if password.strip().lower() == email:
        raise InvalidInput([Problem(("password",), "should not be your e-mail address")])
    if again != password:
        raise InvalidInput([Problem(("again",), "is not the same; type both again")])
    with _AT_ONCE:
        return HASHER.hash(_encoded(password))


def is_password_of(account: Account | None, password: str) -> bool:
    with _AT_ONCE:
        if account is None:
            HASHER.hash(_encoded(password))  # so that the answer takes as long
            return False
        try:
            return HASHER.verify(account.password_hash, _encoded(password))
        except VerifyMismatchError:
            return False


def confirm_identity(service: Service, caller: Caller, user: str, password: str) -> Person:
    """The caller, if these are their own user id and password. Raises `NotPermitted`, in words for them."""
    with service.database.reading() as session:
        account = session.exec(select(Account).join(Seat).where(Seat.member == caller.actor.member)).first()
    if account is None:
        raise NotPermitted("Signing needs an account of your own. Ask the admin to invite you to the console.")
    if not proves_to_be(service, account, user, password):
        raise NotPermitted("That is not your e-mail address and password.")
    return person_of(account)


def proves_to_be(service: Service, account: Account, user: str, password: str) -> bool:
    """Ask again of someone who is already let in. Raises `NotPermitted` after too many wrong tries."""
    throttle = Throttle("signing", account.email)
    number = throttle.count(service)
    proved = is_password_of(account, password) and user.strip().lower() == account.email
    with changing(service) as change:
        if proved:
            throttle.clear(change.session)
        else:
            throttle.log_if_last(change, account, number)
    return proved


def _encoded(password: str) -> bytes:
    # Keyboards differ in how they spell an accent. Anything cut off here was too long to be a password.
    return normalize("NFKC", password[: LONGEST + 1]).encode(errors="surrogatepass")
