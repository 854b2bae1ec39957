"""Who is calling, what they may do, and what they may see. Access is per trial, and denied by default."""

import hmac
import secrets
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import wraps
from hashlib import sha256
from typing import Concatenate, Literal, ParamSpec, TypeVar, cast

import sqlalchemy
from sqlalchemy import bindparam
from sqlmodel import Session, col, select

from trialwatch.ledger.entries import Actor, Draft
from trialwatch.operations.core.errors import NotFound, NotPermitted, Unauthenticated
from trialwatch.operations.core.service import Service
from trialwatch.protocol.fields import is_name
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.roles import Role
from trialwatch.storage.tables import Head, Installation, Member
from trialwatch.storage.tables.accounts import Seat

Admin = Actor
ADMIN = Actor("admin", "admin")
_ADMIN_TOKEN_HASH = "admin_token_hash"
_ADMITTED = (
    sqlalchemy.select(col(Member.id), col(Member.name), col(Member.role), col(Member.site), col(Head.protocol_seq))
    .join(Head)
    .where(col(Member.token_hash) == bindparam("hash"), col(Member.trial) == bindparam("of"))
    .where(col(Member.revoked_at).is_(None))
)

P = ParamSpec("P")
R = TypeVar("R")


@dataclass(frozen=True, slots=True)
class Person:
    """Someone who has signed in to the console."""

    account: str
    name: str
    email: str
    is_admin: bool


@dataclass(frozen=True, slots=True)
class Caller:
    """Someone who has been let into one trial."""

    protocol: Protocol
    actor: Actor
    site: str | None = None
    in_console: bool = False

    @property
    def trial(self) -> str:
        return self.protocol.id

    @property
    def role(self) -> Role | Literal["admin"]:
        return cast(Role | Literal["admin"], self.actor.role)

    @property
    def visible_rules(self) -> list[str]:
        """Every result that leaves the service belongs to one of these rules."""
        return [name for name in self.protocol.rules if self.role in self.protocol.audience_of(name)]

    @property
    def sees_closed_results(self) -> bool:
        return any(map(self.protocol.is_closed, self.visible_rules))


def new_token() -> tuple[str, bytes]:
    """A token, and the hash under which it is stored."""
    token = f"tw_{secrets.token_urlsafe(32)}"
    return token, hash_of(token)


def first_admin_token(service: Service) -> str | None:
    """Make the admin token if none is set or stored. This is the only time that it can be shown."""
    if service.settings.admin_token:
        return None
    with service.database.writing() as session:
        if session.get(Installation, _ADMIN_TOKEN_HASH):
            return None
        token, hashed = new_token()
        session.add(Installation(key=_ADMIN_TOKEN_HASH, value=hashed))
    return token


def authenticate_admin(service: Service, token: str | None, to: str = "create a trial") -> Admin:
    with service.database.reading() as session:
        member = _member_with(token, session)
        if member is None and token and _is_admin_token(token, service, session):
            return ADMIN
    if member is None or member.revoked_at:
        raise Unauthenticated
    log_refusal(service, member.trial, actor_of(member), to)
    raise NotPermitted(f"Only the admin may {to}.")


def as_admin(person: Person, to: str) -> Admin:
    if not person.is_admin:
        raise NotPermitted(f"Only an admin may {to}.")
    return Actor(person.name, "admin")


def authenticate(service: Service, trial: str, token: str | None) -> Caller:
    if token and is_name(trial) and (it := service.database.glance(_ADMITTED, hash=hash_of(token), of=trial)):
        return Caller(service.protocol_of(trial, it.protocol_seq), Actor(it.name, it.role, it.id), it.site)
    with service.reading(trial) as log:
        member = _member_with(token, log.session)
        if member is None and not (token and _is_admin_token(token, service, log.session)):
            raise Unauthenticated
        head = log.session.get(Head, trial) if is_name(trial) else None
        protocol = service.protocol(log, head.protocol_seq) if head else None
    if member is None:
        if protocol is None:
            raise NotFound("There is no such trial.")
        return Caller(protocol, ADMIN)
    if member.revoked_at:
        log_refusal(service, member.trial, actor_of(member), "use a revoked token")
        raise Unauthenticated
    if protocol:
        log_refusal(service, trial, actor_of(member), f"use a token of trial {member.trial}")
    raise NotPermitted("This token is for another trial.")


def admit(service: Service, person: Person, trial: str) -> Caller:
    """Let someone who has signed in to the console into one trial. A membership there outranks being an admin."""
    with service.reading(trial) as log:
        head = log.session.get(Head, trial) if is_name(trial) else None
        if head is None:
            raise NotFound("You are a member of no such trial.")
        protocol = service.protocol(log, head.protocol_seq)
        theirs = select(Member).join(Seat).where(Seat.account == person.account, Member.trial == trial)
        member = log.session.exec(theirs.where(col(Member.revoked_at).is_(None))).first()
    if member:
        return Caller(protocol, actor_of(member), member.site, in_console=True)
    if person.is_admin:
        return Caller(protocol, Actor(person.name, "admin"), in_console=True)
    log_refusal(service, trial, Actor(person.name, "stranger"), "open the console")
    raise NotFound("You are a member of no such trial.")


def open_to(
    roles: Collection[str], to: str
) -> Callable[[Callable[Concatenate[Service, Caller, P], R]], Callable[Concatenate[Service, Caller, P], R]]:
    """Let only these roles call an operation, and log every refusal, also those that it makes itself."""

    def guard(operation: Callable[Concatenate[Service, Caller, P], R]) -> Callable[Concatenate[Service, Caller, P], R]:
        @wraps(operation)
        def guarded(service: Service, caller: Caller, /, *args: P.args, **kwargs: P.kwargs) -> R:
            try:
                if caller.role not in roles:
                    raise NotPermitted(f"The {caller.role} role may not {to}.")
                return operation(service, caller, *args, **kwargs)
            except NotPermitted as refusal:
                log_refusal(service, caller.trial, caller.actor, to, str(refusal))
                raise

        return guarded

    return guard


def log_unblinded_read(service: Service, caller: Caller, what: str, **details: object) -> None:
    """Call this before answering: if the read cannot be logged, it must not happen."""
    with service.writing(caller.trial) as transaction:
        transaction.append([Draft("unblinded_read", caller.actor, {"read": what, **details})])


def log_refusal(service: Service, trial: str, actor: Actor, attempt: str, why: str | None = None) -> None:
    if (repeats := service.refusals.note((trial, actor, attempt))) is not None:
        with service.writing(trial) as transaction:
            transaction.append([Draft("refusal", actor, {"attempt": attempt, **repeats}, why)])


def _member_with(token: str | None, session: Session) -> Member | None:
    return session.exec(select(Member).where(Member.token_hash == hash_of(token))).first() if token else None


def _is_admin_token(token: str, service: Service, session: Session) -> bool:
    if configured := service.settings.admin_token:
        return hmac.compare_digest(hash_of(token), hash_of(configured.get_secret_value()))
    stored = session.get(Installation, _ADMIN_TOKEN_HASH)
    return stored is not None and hmac.compare_digest(hash_of(token), stored.value)


def actor_of(member: Member) -> Actor:
    return Actor(member.name, member.role, member.id)


def hash_of(secret: str) -> bytes:
    """How a secret of our own making is stored. It is too random to need a slow hash."""
    return sha256(secret.encode(errors="surrogateescape")).digest()
