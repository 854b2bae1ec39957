"""Inviting people to the console."""

from fastapi import APIRouter

from trialwatch.api import openapi
from trialwatch.api.requests import Appointer, AppointerBody, Caller, JsonBody, TheService
from trialwatch.operations.accounts import admins, invitations, recovery
from trialwatch.operations.accounts.members import MemberRecord
from trialwatch.operations.core.paging import Page
from trialwatch.protocol.fields import Label

router = APIRouter(prefix="/v1", tags=["Set up"])

_ADMIN = openapi.json_body(admins.NewAdmin, admin={"name": "Trials unit admin", "email": "admin@example.org"})
_RECOVERY = openapi.json_body(recovery.Recovery, lost_phone={"reason": "Lost their phone; confirmed by a call."})


@router.post("/trials/{trial}/members/{member}/invitation", status_code=201)
def invite_member(service: TheService, caller: Caller, member: Label) -> MemberRecord:
    """Admin only. E-mails the member a link to the console, in place of any earlier one. The link is never returned."""
    return invitations.invite_member(service, caller, member)


@router.post("/trials/{trial}/members/{member}/recovery", status_code=201, openapi_extra=_RECOVERY)
def recover_member(service: TheService, caller: Caller, member: Label, body: JsonBody) -> MemberRecord:
    """Admin only. E-mails a link that replaces a lost password or authenticator. Logged in each of their trials."""
    return recovery.recover_member(service, caller, member, body)


@router.post("/admins", status_code=201, openapi_extra=_ADMIN)
def invite_admin(service: TheService, admin: Appointer, body: AppointerBody) -> admins.AdminRecord:
    """Admin token only. E-mails an invitation to be an admin in the console."""
    return admins.invite_admin(service, admin, body)


@router.get("/admins")
def list_admins(service: TheService, admin: Appointer) -> Page[admins.AdminRecord]:
    """Admin token only. Everyone who has been invited to be an admin."""
    return admins.list_admins(service, admin)


@router.delete("/admins/{email}")
def revoke_admin(service: TheService, admin: Appointer, email: Label) -> admins.AdminRecord:
    """Admin token only. Their rights as an admin end at once; any role in a trial stays."""
    return admins.revoke_admin(service, admin, email)


@router.post("/admins/{email}/recovery", status_code=201, openapi_extra=_RECOVERY)
def recover_admin(service: TheService, admin: Appointer, email: Label, body: AppointerBody) -> admins.AdminRecord:
    """Admin token only. E-mails a link that replaces a lost password or authenticator."""
    return admins.recover_admin(service, admin, email, body)
