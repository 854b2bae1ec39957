"""Who may use a trial."""

from fastapi import APIRouter

from trialwatch.api import openapi
from trialwatch.api.requests import Caller, JsonBody, TheService
from trialwatch.operations.accounts import members
from trialwatch.operations.core.paging import Page
from trialwatch.protocol.fields import Label, Prose

router = APIRouter(prefix="/v1/trials/{trial}")


@router.post("/members", status_code=201, tags=["Set up"], openapi_extra=openapi.MEMBER)
def add_member(service: TheService, caller: Caller, body: JsonBody) -> members.Credentials:
    """Admin only. The DSMB is told when someone is given a role that sees results by arm."""
    return members.add_member(service, caller, body)


@router.get("/members", tags=["Set up"])
def list_members(service: TheService, caller: Caller) -> Page[members.MemberRecord]:
    """Everyone who has had access, for the admin and unblinded roles."""
    return members.list_members(service, caller)


@router.delete("/members/{member}", tags=["Set up"])
def revoke_member(
    service: TheService, caller: Caller, member: Label, reason: Prose | None = None
) -> members.MemberRecord:
    """Admin only. The token stops working and alerts stop, at once."""
    return members.revoke_member(service, caller, member, reason)
