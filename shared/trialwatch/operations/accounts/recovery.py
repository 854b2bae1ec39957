"""The way back after a lost password or authenticator. It takes both an admin and the owner's mailbox."""

from trialwatch.ledger.entries import Draft
from trialwatch.operations.accounts.journal import Change, account_at, changing, seats_of
from trialwatch.operations.accounts.members import MemberRecord, read_member, tell_dsmb
from trialwatch.operations.accounts.one_time_links import keep, send_link
from trialwatch.operations.accounts.sessions import end_sessions
from trialwatch.operations.accounts.throttle import Throttle
from trialwatch.operations.alerts.addresses import refuse_shared_mailbox
from trialwatch.operations.core.access import Admin, Caller, new_token, open_to
from trialwatch.operations.core.errors import Refused
from trialwatch.operations.core.service import Service
from trialwatch.protocol.fields import Model, Prose, format_instant
from trialwatch.reports.wording import words
from trialwatch.storage.tables import Member
from trialwatch.storage.tables.accounts import Account, Link

_WHY = (
    "An admin has been told that you cannot sign in to trialwatch. If you did not ask for this, tell the admin and "
    "leave the link alone. To choose a new password and set up your sign-in again, open it:"
)


class Recovery(Model):
    reason: Prose


@open_to({"admin"}, to="send recovery links")
def recover_member(service: Service, caller: Caller, member_id: str, content: object) -> MemberRecord:
    reason, member = Recovery.parse(content).reason, read_member(service, caller, member_id)
    if member.state == "revoked":
        raise Refused(f"{member.name} has been revoked.")
    with service.database.reading() as session:
        account = account_at(session, member.email) if member.email else None
        refuse_shared_mailbox(session, session.get_one(Member, member.id))
    if account is None:
        raise Refused(f"{member.name} has no account yet. Send an invitation instead.")
    offer_recovery(service, caller.actor, account, reason, asked_in=caller.trial)
    return member


def offer_recovery(service: Service, admin: Admin, account: Account, reason: str, asked_in: str | None = None) -> None:
    """Nothing changes until the link is used, so an admin alone can neither take an account nor shut its owner out."""
    link = send_link(
        service, "recovery", account.id, account.email, subject="Recover your trialwatch account", why=_WHY
    )
    record = {"name": account.name, "user": account.email, "expires": format_instant(link.expires_at)}
    with changing(service) as change:
        keep(change.session, link)
        trials = {member.trial for member in seats_of(change.session, account.id)}
        for trial in sorted(trials | {asked_in} if asked_in else trials):
            change.within(trial).append([Draft("recovery_offered", admin, record, reason)])


def recover(change: Change, link: Link, account: Account) -> None:
    """Shut out whoever had the account before, and tell each board that it may be in other hands."""
    change.session.delete(link)
    end_sessions(change.session, account.id)
    Throttle("sign_in", account.email).clear(change.session)
    Throttle("signing", account.email).clear(change.session)
    change.log(account, "account_recovered")
    for member in seats_of(change.session, account.id):
        _, member.token_hash = new_token()
        summary = (
            f"The account of {member.name} ({words(member.role)}) has a new password and sign-in, set through a link "
            f"sent to {account.email}. Check with them, other than by e-mail, that this was their doing."
        )
        tell_dsmb(change.within(member.trial), member, summary)
