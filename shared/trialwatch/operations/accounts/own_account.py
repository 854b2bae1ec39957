"""What someone who has signed in can see of their own account, and change."""

from dataclasses import dataclass

from sqlalchemy import delete
from sqlmodel import col, select

from trialwatch.ledger.entries import Draft
from trialwatch.ledger.log import Log
from trialwatch.operations.accounts.journal import Change, changing, seats_of
from trialwatch.operations.accounts.passwords import hash_new_password, proves_to_be
from trialwatch.operations.accounts.sessions import begin_session, end_sessions
from trialwatch.operations.core.access import Person, actor_of, as_admin, new_token
from trialwatch.operations.core.errors import NotFound, Unauthenticated
from trialwatch.operations.core.paging import Page, split
from trialwatch.operations.core.service import Service
from trialwatch.protocol.fields import is_name
from trialwatch.protocol.problems import InvalidInput, Problem
from trialwatch.storage.tables import Head
from trialwatch.storage.tables.accounts import Account, Link

_TRIALS_A_PAGE = 40


@dataclass(frozen=True, slots=True)
class Place:
    trial: str
    title: str
    role: str
    site: str | None = None
    double_blind: bool = False


def places_of(service: Service, person: Person) -> list[Place]:
    with service.database.reading() as session:
        seats = seats_of(session, person.account)
        return [_place(service, Log(session, it.trial), it.role, it.site) for it in seats]


def all_trials(service: Service, person: Person, after: str = "") -> Page[Place]:
    as_admin(person, to="list every trial")
    with service.database.reading() as session:
        later = select(Head.trial).where(Head.trial > (after if is_name(after) else ""))
        found = session.exec(later.order_by(col(Head.trial)).limit(_TRIALS_A_PAGE + 1)).all()
        trials, cursor = split(list(found), _TRIALS_A_PAGE, str)
        return Page(items=[_place(service, Log(session, trial), "admin") for trial in trials], next=cursor)


def change_password(service: Service, person: Person, current: str, password: str, again: str) -> str:
    """Ends every session of theirs, and gives the secret of a new one."""
    proved = _prove(service, person, current, field="current")
    password_hash = hash_new_password(password, again, person.email)
    with changing(service) as change:
        # Someone who is sent a recovery link that they did not ask for changes their password, and must then be safe.
        change.session.connection().execute(delete(Link).filter_by(purpose="recovery", target=person.account))
        account = _still(change, proved)
        account.password_hash = password_hash
        end_sessions(change.session, account.id)
        change.log(account, "password_changed")
        return begin_session(change, account.id)


def make_token(service: Service, person: Person, trial: str, password: str) -> str:
    """An API token for their role in one trial, in place of any before. It outlives a session, hence the password."""
    proved = _prove(service, person, password, field="token_password")
    with changing(service) as change:
        seats = seats_of(change.session, _still(change, proved).id)
        member = next((member for member in seats if member.trial == trial), None)
        if member is None:
            raise NotFound("You are a member of no such trial.")
        change.within(trial).append([Draft("token_made", actor_of(member), {"user": person.email})])
        token, member.token_hash = new_token()
    return token


def _prove(service: Service, person: Person, password: str, field: str) -> Account:
    with service.database.reading() as session:
        account = session.get_one(Account, person.account)
    if not proves_to_be(service, account, person.email, password):
        with changing(service) as change:
            change.log(account, "password_refused")
        raise InvalidInput([Problem((field,), "is not your password")])
    return account


def _still(change: Change, proved: Account) -> Account:
    """The account, unless it was recovered or its password changed while that password was being checked."""
    account = change.hold(proved.id)
    if account.password_hash != proved.password_hash:
        raise Unauthenticated
    return account


def _place(service: Service, log: Log, role: str, site: str | None = None) -> Place:
    protocol = service.latest_protocol(log)
    return Place(log.trial, protocol.title, role, site, protocol.is_double_blind)
