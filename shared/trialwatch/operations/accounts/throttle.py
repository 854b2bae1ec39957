"""Limits on guessing. They are counted in the database, so every process keeps to the same count."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta
from threading import BoundedSemaphore
from typing import Literal

from sqlalchemy import case, delete, literal
from sqlalchemy.dialects import postgresql, sqlite
from sqlmodel import Session, UTCDateTime, col

from trialwatch.operations.accounts.journal import Change
from trialwatch.operations.core.access import hash_of
from trialwatch.operations.core.errors import NotPermitted, Refused
from trialwatch.operations.core.service import Service
from trialwatch.storage.tables.accounts import Account, Attempts

TRIES = 5
PAUSE_MINUTES = 15

_STRANGERS = BoundedSemaphore(10)


@dataclass(frozen=True, slots=True)
class Throttle:
    """Signing has a count of its own, so that a stranger who knows an address cannot stop its owner from signing."""

    act: Literal["sign_in", "signing"]
    user: str

    def count(self, service: Service) -> int:
        """Which try this is. It is counted before it is checked, so tries made all at once gain nothing."""
        now = service.now()
        until = literal(now + timedelta(minutes=PAUSE_MINUTES), UTCDateTime())
        made, expires_at = col(Attempts.made), col(Attempts.expires_at)
        again = {
            "made": case((expires_at <= now, 1), else_=made + 1),
            "expires_at": case(((expires_at > now) & (made >= TRIES), expires_at), else_=until),
        }
        insert = sqlite.insert if service.database.is_sqlite else postgresql.insert
        first = insert(Attempts).values(key_hash=self._key, made=1, expires_at=until)
        with service.database.writing() as session:
            session.connection().execute(first.on_conflict_do_update(index_elements=["key_hash"], set_=again))
            number = session.get_one(Attempts, self._key).made
        if number > TRIES:
            raise NotPermitted(f"There have been too many wrong tries. Wait {PAUSE_MINUTES} minutes, then try again.")
        return number

    def log_if_last(self, change: Change, account: Account, number: int) -> None:
        if number == TRIES:
            change.log(account, "locked_out", of=self.act, minutes=PAUSE_MINUTES)

    def clear(self, session: Session) -> None:
        session.connection().execute(delete(Attempts).filter_by(key_hash=self._key))

    @property
    def _key(self) -> bytes:
        return hash_of(f"{self.act} {self.user}")


@contextmanager
def among_few() -> Iterator[None]:
    """For slow work that anyone can ask for. A crowd is turned away, or it would take the threads that store events."""
    if not _STRANGERS.acquire(blocking=False):
        raise Refused("Too many people are signing in just now. Try again in a moment.")
    try:
        yield
    finally:
        _STRANGERS.release()
