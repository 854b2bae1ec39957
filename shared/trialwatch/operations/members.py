"""The people and systems who may use a trial, and where their alerts go."""

import secrets
from typing import Annotated, Self

from pydantic import AfterValidator, BaseModel, Field, model_validator
from sqlmodel import col, select

from trialwatch.conduct.outputs import Notice
from trialwatch.delivery import mail, webhook
from trialwatch.ledger.entries import Draft
from trialwatch.ledger.tables import Address, Member
from trialwatch.operations.access import Caller, new_token, open_to
from trialwatch.operations.alerting import raise_alerts, recipients_in
from trialwatch.operations.dispatch import abandon_deliveries
from trialwatch.operations.errors import NotFound
from trialwatch.operations.paging import Page
from trialwatch.operations.service import Service
from trialwatch.protocol.fields import Instant, Label, Model
from trialwatch.protocol.roles import SEES_SAFETY, UNBLINDED, Role


class NewMember(Model):
    name: Label
    role: Role
    email: Annotated[Label, AfterValidator(mail.check_address)] | None = None
    webhook_url: Annotated[str, Field(max_length=2000), AfterValidator(webhook.check_url)] | None = None
    site: Label | None = Field(default=None, description="Required for the site role, and for no other.")
    backup: bool = Field(
        default=False, description="Is sent only the alerts that the rest of the role leave unanswered."
    )

    @model_validator(mode="after")
    def _site_goes_with_its_role(self) -> Self:
        if (self.role == "site") != (self.site is not None):
            raise ValueError("`site` is required for the site role, and for no other")
        return self


class MemberRecord(BaseModel):
    id: str
    name: str
    role: Role
    site: str | None
    backup: bool
    added_at: Instant
    revoked_at: Instant | None


class Credentials(MemberRecord):
    token: str = Field(description="Shown only this once.")
    webhook_secret: str | None = Field(description="Signs this member's webhooks. Shown only this once.")


@open_to({"admin"}, to="add members")
def add_member(service: Service, caller: Caller, content: object) -> Credentials:
    new, (token, token_hash), now = NewMember.parse(content), new_token(), service.now()
    member = Member(
        id=_new_id("mem"),
        trial=caller.trial,
        name=new.name,
        role=new.role,
        site=new.site,
        backup=new.backup,
        token_hash=token_hash,
        added_at=now,
    )
    secret = new.webhook_url and webhook.new_secret()
    record = {"id": member.id, **new.model_dump(exclude={"webhook_url"}, exclude_defaults=True)}
    record |= {"webhook": webhook.origin_of(new.webhook_url)} if new.webhook_url else {}
    with service.writing(caller.trial) as transaction:
        session = transaction.session
        transaction.append([Draft("member_added", caller.actor, record)])
        if new.role in SEES_SAFETY and any(it.member.role == "dsmb" for it in recipients_in(session, caller.trial)):
            summary = f"{new.name} has been given the {new.role} role, which sees results by arm."
            raise_alerts(transaction, [Notice("unblinding", "routine", ("dsmb",), summary, must_reach_someone=False)])
        session.add(member)
        session.flush()
        for channel, target, key in (("email", new.email, None), ("webhook", new.webhook_url, secret)):
            if target:
                session.add(
                    Address(
                        id=_new_id("adr"),
                        member=member.id,
                        leased_until=now,
                        channel=channel,
                        target=target,
                        secret=key,
                    )
                )
    return Credentials(**_record(member).model_dump(), token=token, webhook_secret=secret)


@open_to({"admin"}, to="revoke members")
def revoke_member(service: Service, caller: Caller, member_id: str, reason: str | None) -> MemberRecord:
    with service.writing(caller.trial) as transaction:
        transaction.log.lock()
        session = transaction.session
        member = session.get(Member, member_id)
        if member is None or member.trial != caller.trial:
            raise NotFound("This trial has no such member.")
        if member.revoked_at is None:
            member.revoked_at = service.now()
            record = {"id": member.id, "name": member.name, "role": member.role}
            transaction.append([Draft("member_revoked", caller.actor, record, reason)])
            abandon_deliveries(transaction, member)
    return _record(member)


@open_to({"admin", *UNBLINDED}, to="list members")
def list_members(service: Service, caller: Caller) -> Page[MemberRecord]:
    with service.database.reading() as session:
        members = session.exec(select(Member).where(Member.trial == caller.trial).order_by(col(Member.added_at)))
        return Page(items=[_record(member) for member in members], next=None)


def _record(member: Member) -> MemberRecord:
    return MemberRecord.model_validate(member, from_attributes=True)


def _new_id(prefix: str) -> str:
    return f"{prefix}_{secrets.token_hex(12)}"
