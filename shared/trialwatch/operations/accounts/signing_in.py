"""Signing in with a password and a code."""

from trialwatch.operations.accounts.authenticator import step_of
from trialwatch.operations.accounts.journal import account_at, changing
from trialwatch.operations.accounts.passwords import is_password_of
from trialwatch.operations.accounts.sessions import forget_expired, let_in
from trialwatch.operations.accounts.throttle import Throttle, among_few
from trialwatch.operations.core.errors import NotPermitted
from trialwatch.operations.core.service import Service


def sign_in(service: Service, email: str, password: str, code: str) -> str:
    """A new session's secret. A refusal never says which part was wrong, or whether the address has an account."""
    email = email.strip().lower()
    throttle = Throttle("sign_in", email)
    with among_few():
        forget_expired(service)
        number = throttle.count(service)
        with service.database.reading() as session:
            found = account_at(session, email) if email.isprintable() else None
        proved_hash = found.password_hash if is_password_of(found, password) and found else None
    if found:
        with changing(service) as change:
            account = change.hold(found.id)  # its password may have changed, or its code been used, meanwhile
            step = step_of(code, account.totp_key, service.now()) if account.totp_key else None
            if account.password_hash == proved_hash and step and step > account.totp_step:
                account.totp_step = step
                throttle.clear(change.session)
                return let_in(change, account, "password")
            change.log(account, "sign_in_failed")
            throttle.log_if_last(change, account, number)
    raise NotPermitted("That e-mail address, password and code do not go together. Each code works only once.")
