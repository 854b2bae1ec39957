"""Sending a browser to the identity provider, and letting it in when it comes back."""

import secrets
from datetime import timedelta

from sqlmodel import select

from trialwatch.operations.accounts.identity_provider import Provider
from trialwatch.operations.accounts.journal import changing
from trialwatch.operations.accounts.sessions import forget_expired, let_in
from trialwatch.operations.accounts.setting_up import finish
from trialwatch.operations.accounts.throttle import among_few
from trialwatch.operations.core.access import hash_of
from trialwatch.operations.core.errors import NotPermitted
from trialwatch.operations.core.service import Service
from trialwatch.storage.tables.accounts import Account, Errand

_PATIENCE = timedelta(minutes=10)


def send_to_provider(service: Service, browser: str, destination: str, link: str | None = None) -> str:
    """Where the browser is to go. With a `link`, the identity is for the account that the link sets up."""
    state, nonce, verifier = (secrets.token_urlsafe(32) for _ in range(3))
    with among_few():
        address = Provider(service.settings).address_to_sign_in(state, nonce, verifier)
    errand = Errand(
        state_hash=hash_of(state),
        browser_hash=hash_of(browser),
        nonce=nonce,
        verifier=verifier,
        destination=destination,
        link_hash=hash_of(link) if link else None,
        expires_at=service.now() + _PATIENCE,
    )
    forget_expired(service)
    with service.database.writing() as session:
        session.add(errand)
    return address


def return_from_provider(service: Service, browser: str, state: str, code: str) -> tuple[str, str]:
    """A new session's secret, and where its owner was going."""
    with service.database.writing() as session:
        errand = session.get(Errand, hash_of(state), with_for_update=True)
        if errand is None or errand.browser_hash != hash_of(browser) or errand.expires_at <= service.now():
            raise NotPermitted("This sign-in took too long, or began in another browser. Start again.")
        session.delete(errand)
    if not code:
        raise NotPermitted("The identity provider did not sign you in.")
    with among_few():
        identity = Provider(service.settings).identify(code, errand.nonce, errand.verifier, service.now())
    if errand.link_hash:
        return finish(service, errand.link_hash, browser, identity), errand.destination
    with changing(service) as change:
        theirs = select(Account).where(Account.issuer == identity.issuer, Account.subject == identity.subject)
        account = change.session.exec(theirs.with_for_update(key_share=True)).first()
        if account is None:
            raise NotPermitted("No account here goes with that identity. Use the link in your invitation first.")
        return let_in(change, account, "provider"), errand.destination
