"""Accounts for `trialwatch demo`, which skip the invitation and the second factor. No route can make one."""

from sqlmodel import Session, select

from trialwatch.ledger.log import Log
from trialwatch.operations.accounts.invitations import give_seat
from trialwatch.operations.accounts.journal import Change, account_at, changing
from trialwatch.operations.accounts.one_time_links import keep, live_link, new_link
from trialwatch.operations.accounts.passwords import hash_new_password
from trialwatch.operations.accounts.sessions import let_in, person_of
from trialwatch.operations.core.access import Person, hash_of
from trialwatch.operations.core.errors import Refused
from trialwatch.operations.core.ids import new_id
from trialwatch.operations.core.service import Service
from trialwatch.storage.tables import Head, Member
from trialwatch.storage.tables.accounts import Account, Appointment, Seat


def demo_sign_in(service: Service, member_id: str | None, name: str, email: str, password: str) -> str:
    """Seat this person as a member of a practice trial, or with None make them an admin. Gives a link that signs in.

    Called again for the same address, it adds a seat to the same account, and only the newest link works.
    """
    password_hash = hash_new_password(password, password, email)
    with changing(service) as change:
        session = change.session
        new = Account(id=new_id("acc"), name=name, email=email.lower(), password_hash=password_hash)
        account = account_at(session, email) or new
        _refuse_if_real(account)
        account.password_hash = password_hash
        session.add(account)
        session.flush()
        if member_id is None:
            _appoint(change, account)
        else:
            _seat(change, account, session.get_one(Member, member_id))
        link, address = new_link(service, "demo", account.id, email)
        keep(session, link)
    return address


def whose_demo_link(service: Service, secret: str) -> Person:
    with service.database.reading() as session:
        return person_of(session.get_one(Account, live_link(service, session, hash_of(secret), "demo").target))


def use_demo_link(service: Service, secret: str) -> str:
    """A new session's secret."""
    with changing(service) as change:
        link = live_link(service, change.session, hash_of(secret), "demo", hold=True)
        account = change.hold(link.target)
        _refuse_if_real(account)
        change.session.delete(link)
        return let_in(change, account, "demo")


def _seat(change: Change, account: Account, member: Member) -> None:
    _refuse_unless_practice(change.service, change.session, member.trial)
    seat = change.session.get(Seat, member.id)
    if seat is None:
        give_seat(change, member, account, demo=True)
    elif seat.account != account.id:
        raise Refused(f"{member.name} has another account.")


def _appoint(change: Change, account: Account) -> None:
    for trial in change.session.exec(select(Head.trial)).all():  # an admin is let into every one
        _refuse_unless_practice(change.service, change.session, trial)
    if not account.is_admin:
        account.is_admin, now = True, change.service.now()
        post = Appointment(id=new_id("adm"), name=account.name, email=account.email, invited_at=now, accepted_at=now)
        change.session.add(post)


def _refuse_if_real(account: Account) -> None:
    if account.totp_key or account.subject:
        raise Refused(f"{account.email} is a real person's account, so it can have no demo link.")


def _refuse_unless_practice(service: Service, session: Session, trial: str) -> None:
    if not service.latest_protocol(Log(session, trial)).practice_seed:
        raise Refused(f"Trial {trial} has no `practice_seed`, so no demo account may be let into it.")
