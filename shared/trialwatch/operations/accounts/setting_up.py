"""Following a link to set up an account: first a password, then an authenticator or a provider's identity."""

from dataclasses import dataclass
from typing import Any

from sqlalchemy.exc import IntegrityError
from sqlmodel import Session

from trialwatch.operations.accounts import authenticator
from trialwatch.operations.accounts.identity_provider import Identity
from trialwatch.operations.accounts.invitations import Offer, offer_in, take_up
from trialwatch.operations.accounts.journal import account_at, changing
from trialwatch.operations.accounts.one_time_links import DeadLink, live_link
from trialwatch.operations.accounts.passwords import hash_new_password
from trialwatch.operations.accounts.recovery import recover
from trialwatch.operations.accounts.sessions import let_in
from trialwatch.operations.core.access import hash_of
from trialwatch.operations.core.errors import Refused
from trialwatch.operations.core.ids import new_id
from trialwatch.operations.core.service import Service
from trialwatch.protocol.problems import InvalidInput, Problem
from trialwatch.storage.tables.accounts import Account, Link

_HAS_ACCOUNT = "You have an account already. Sign in to accept this invitation."


@dataclass(frozen=True, slots=True)
class Welcome:
    email: str
    offer: Offer | None  # a recovery offers nothing new
    must_sign_in: bool
    totp_key: str | None  # once this browser has chosen a password


def read_link(service: Service, secret: str, browser: str) -> Welcome:
    """Changes nothing, since mail scanners open links too."""
    with service.database.reading() as session:
        return _welcome(session, _link(service, session, hash_of(secret)), browser)


def choose_password(service: Service, secret: str, browser: str, password: str, again: str) -> None:
    welcome = read_link(service, secret, browser)
    if welcome.must_sign_in:
        raise Refused(_HAS_ACCOUNT)
    password_hash = hash_new_password(password, again, welcome.email)
    with service.database.writing() as session:
        link = _link(service, session, hash_of(secret), hold=True)
        link.browser_hash, link.password_hash, link.totp_key = hash_of(browser), password_hash, authenticator.new_key()


def finish(service: Service, link_hash: bytes, browser: str, proof: str | Identity) -> str:
    """Use the link up, given an authenticator's code or a provider's identity. Gives a new session's secret."""
    try:
        with changing(service) as change:
            link = _link(service, change.session, link_hash, hold=True)
            welcome = _welcome(change.session, link, browser)
            if welcome.must_sign_in:
                raise Refused(_HAS_ACCOUNT)
            if welcome.totp_key is None:
                raise Refused("Choose your password first, in this browser.")
            credentials = _second_factor(service, welcome.totp_key, proof)
            credentials["password_hash"] = link.password_hash
            if welcome.offer:
                account = Account(id=new_id("acc"), name=welcome.offer.name, email=link.email, **credentials)
                change.session.add(account)
                change.session.flush()
                take_up(change, link, account)
            else:
                account = change.hold(link.target).sqlmodel_update(credentials)
                recover(change, link, account)
            return let_in(change, account, "provider" if account.subject else "password")
    except IntegrityError:
        raise Refused("That identity or e-mail address belongs to an account already.") from None


def finish_with_code(service: Service, secret: str, browser: str, code: str) -> str:
    return finish(service, hash_of(secret), browser, code)


def _second_factor(service: Service, key: str, proof: str | Identity) -> dict[str, Any]:
    if isinstance(proof, Identity):
        return {"totp_key": None, "issuer": proof.issuer, "subject": proof.subject}
    step = authenticator.step_of(proof, key, service.now())
    if step is None:
        raise InvalidInput([Problem(("code",), "is not what the app should show now; check your phone's clock")])
    return {"totp_key": key, "totp_step": step, "issuer": None, "subject": None}


def _link(service: Service, session: Session, secret_hash: bytes, *, hold: bool = False) -> Link:
    return live_link(service, session, secret_hash, "member", "admin", "recovery", hold=hold)


def _welcome(session: Session, link: Link, browser: str) -> Welcome:
    key = link.totp_key if link.browser_hash == hash_of(browser) else None
    if link.purpose == "recovery":
        return Welcome(link.email, None, False, key)
    offer = offer_in(session, link)
    if offer is None:
        raise DeadLink
    return Welcome(link.email, offer, account_at(session, link.email) is not None, key)
