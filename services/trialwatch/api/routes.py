"""The routes under /v1/trials. Each docstring is shown on the OpenAPI page."""

from typing import Annotated

import anyio
from fastapi import APIRouter, Query, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse

from trialwatch.api import openapi
from trialwatch.api.problems import ProblemDocument
from trialwatch.api.requests import Admin, Caller, JsonBody, ProtocolBody, TheService
from trialwatch.conduct.outputs import Decision
from trialwatch.conduct.status import Status
from trialwatch.operations import amendments, audit, inbox, intake, members, progress, steering, trials
from trialwatch.operations.paging import Page, PageRequest
from trialwatch.protocol.fields import Label, Prose

LONGEST_WAIT_SECONDS = 30

Paging = Annotated[PageRequest, Query()]

router = APIRouter(
    prefix="/v1/trials", responses={"4XX": {"model": ProblemDocument, "description": "An RFC 9457 problem document"}}
)


@router.post("", status_code=201, tags=["Set up"], openapi_extra=openapi.PROTOCOL)
def create_trial(service: TheService, admin: Admin, source: ProtocolBody) -> trials.TrialRecord:
    """Admin only. The body is the protocol, as YAML or JSON."""
    return trials.create_trial(service, admin, source)


@router.get("/{trial}", tags=["Set up"])
def read_trial(service: TheService, caller: Caller) -> trials.TrialRecord:
    """The protocol in force, and the key that signs exports."""
    return trials.read_trial(service, caller)


@router.post("/{trial}/members", status_code=201, tags=["Set up"], openapi_extra=openapi.MEMBER)
def add_member(service: TheService, caller: Caller, body: JsonBody) -> members.Credentials:
    """Admin only. The DSMB is told when someone is given a role that sees results by arm."""
    return members.add_member(service, caller, body)


@router.get("/{trial}/members", tags=["Set up"])
def list_members(service: TheService, caller: Caller) -> Page[members.MemberRecord]:
    """Everyone who has had access, for the admin and unblinded roles."""
    return members.list_members(service, caller)


@router.delete("/{trial}/members/{member}", tags=["Set up"])
def revoke_member(
    service: TheService, caller: Caller, member: Label, reason: Prose | None = None
) -> members.MemberRecord:
    """Admin only. The token stops working and alerts stop, at once."""
    return members.revoke_member(service, caller, member, reason)


@router.post("/{trial}/events", status_code=202, tags=["Conduct"], openapi_extra=openapi.EVENTS)
def post_events(service: TheService, caller: Caller, body: JsonBody) -> intake.Receipt:
    """One event or a list, stored whole or not at all. 202 means committed, and sending again is harmless."""
    return intake.post_events(service, caller, body)


@router.post(
    "/{trial}/allocations",
    status_code=201,
    tags=["Conduct"],
    openapi_extra=openapi.ALLOCATION,
    response_model_exclude_none=True,
)
def allocate(service: TheService, caller: Caller, body: JsonBody) -> steering.Assignment:
    """The next participant's arm or dose, or 409 with the reason that none can be given."""
    return steering.allocate(service, caller, body)


@router.post("/{trial}/actions", status_code=201, tags=["Conduct"], openapi_extra=openapi.ACTION)
def act(service: TheService, caller: Caller, body: JsonBody) -> steering.ActionResult:
    """A person's decision, logged under their name and in force when this answers."""
    return steering.act(service, caller, body)


@router.post("/{trial}/rebuild", status_code=202, tags=["Conduct"], openapi_extra=openapi.REBUILD)
def rebuild(service: TheService, caller: Caller, body: JsonBody) -> steering.Rebuild:
    """Statistician only. Derives the trial's state afresh from its log, which clears a mended rule's error."""
    return steering.rebuild(service, caller, body)


@router.post("/{trial}/amendments", status_code=201, tags=["Amend"], openapi_extra=openapi.PROPOSAL)
def propose_amendment(service: TheService, caller: Caller, body: JsonBody) -> amendments.AmendmentRecord:
    """Statistician or data manager. Nothing changes until the sponsor approves."""
    return amendments.propose(service, caller, body)


@router.get("/{trial}/amendments", tags=["Amend"])
def list_amendments(service: TheService, caller: Caller) -> Page[amendments.AmendmentRecord]:
    """Every proposal, with a preview that shows no comparative result."""
    return amendments.list_amendments(service, caller)


@router.post("/{trial}/amendments/{amendment}/approval", status_code=201, tags=["Amend"], openapi_extra=openapi.ANSWER)
def approve_amendment(
    service: TheService, caller: Caller, amendment: Label, body: JsonBody
) -> amendments.AmendmentRecord:
    """Sponsor only. The new version is in force when this answers."""
    return amendments.approve(service, caller, amendment, body)


@router.post("/{trial}/amendments/{amendment}/rejection", status_code=201, tags=["Amend"], openapi_extra=openapi.ANSWER)
def reject_amendment(
    service: TheService, caller: Caller, amendment: Label, body: JsonBody
) -> amendments.AmendmentRecord:
    """Sponsor only."""
    return amendments.reject(service, caller, amendment, body)


@router.get("/{trial}/status", tags=["Monitor"])
async def read_status(
    request: Request,
    service: TheService,
    caller: Caller,
    wait_for: Annotated[int, Query(ge=0, description="Wait up to 30 s for this `sequence` to be evaluated.")] = 0,
) -> Status:
    """Whether enrolment is open, and the running view of each rule that the caller may see."""
    pause = 0.005
    with anyio.move_on_after(LONGEST_WAIT_SECONDS):
        while wait_for and await run_in_threadpool(progress.events_evaluated, service, caller) < wait_for:
            if request.app.state.stopping():
                break
            await anyio.sleep(pause := min(1.3 * pause, 0.2))
    return await run_in_threadpool(progress.read_status, service, caller)


@router.get("/{trial}/decisions", tags=["Monitor"])
def list_decisions(service: TheService, caller: Caller, page: Paging) -> Page[Decision]:
    """The decisions of the rules that the caller may see."""
    return progress.list_decisions(service, caller, page)


@router.get("/{trial}/queries", tags=["Monitor"])
def list_queries(
    service: TheService, caller: Caller, search: Annotated[progress.QuerySearch, Query()]
) -> Page[progress.OpenQuery]:
    """Conflicts, deviations, crossovers, overdue outcomes and other loose ends. A site sees its own."""
    return progress.list_queries(service, caller, search)


@router.get("/{trial}/screening", tags=["Monitor"])
def list_screening(service: TheService, caller: Caller, page: Paging) -> Page[progress.Screened]:
    """Everyone screened, and why those who were not enrolled were not. A site sees its own."""
    return progress.list_screening(service, caller, page)


@router.get("/{trial}/alerts", tags=["Monitor"])
def list_alerts(service: TheService, caller: Caller, page: Paging) -> Page[inbox.Alert]:
    """The alerts for the caller's role."""
    return inbox.list_alerts(service, caller, page)


@router.get("/{trial}/alerts/{alert}", tags=["Monitor"])
def read_alert(service: TheService, caller: Caller, alert: Label) -> inbox.Alert:
    """Where the link in an e-mail or webhook leads."""
    return inbox.read_alert(service, caller, alert)


@router.post("/{trial}/alerts/{alert}/acknowledgement", status_code=201, tags=["Monitor"])
def acknowledge(service: TheService, caller: Caller, alert: Label) -> inbox.Alert:
    """Logs that the caller has seen this alert."""
    return inbox.acknowledge(service, caller, alert)


@router.get("/{trial}/audit", tags=["Inspect"])
def search_log(
    service: TheService, caller: Caller, search: Annotated[audit.AuditSearch, Query()]
) -> Page[audit.AuditEntry]:
    """Unblinded roles only. Reading the log is itself logged."""
    return audit.search_log(service, caller, search)


@router.get("/{trial}/audit/export", tags=["Inspect"], response_class=StreamingResponse)
def export_log(service: TheService, caller: Caller, copy: Annotated[audit.Copy, Query()]) -> StreamingResponse:
    """The log as JSON Lines, for `trialwatch verify`. A `blinded` copy withholds payloads, and still verifies."""
    return StreamingResponse(
        audit.export_log(service, caller, blinded=copy.blinded),
        media_type="application/jsonl",
        headers={"Content-Disposition": f'attachment; filename="{caller.trial}.jsonl"'},
    )
