"""Events, allocations and actions."""

from functools import partial

from fastapi import APIRouter, Request
from fastapi.concurrency import run_in_threadpool

from trialwatch.api import openapi
from trialwatch.api.requests import Caller, JsonBody, TheService, Token, TrialId, is_small, request_body
from trialwatch.operations.core import access
from trialwatch.operations.ingest import intake
from trialwatch.operations.ingest.event_requests import post_request
from trialwatch.operations.trials import actions, allocating, rebuilds

router = APIRouter(prefix="/v1/trials/{trial}")


@router.post("/events", status_code=202, tags=["Conduct"], openapi_extra=openapi.EVENTS)
async def post_events(service: TheService, token: Token, trial: TrialId, request: Request) -> intake.Receipt:
    """One event or a list, stored whole or not at all. 202 means committed, and sending again is harmless.

    They may come as CloudEvents, in structured, batch or binary mode.
    """
    admit = partial(access.authenticate, service, trial, token)
    if not is_small(request):  # then a stranger's is never read
        await run_in_threadpool(admit)
    body = await request_body(request)
    # One change of thread, where dependencies and a plain `def` would make three.
    return await run_in_threadpool(lambda: post_request(service, admit(), request.headers, body))


@router.post(
    "/allocations",
    status_code=201,
    tags=["Conduct"],
    openapi_extra=openapi.ALLOCATION,
    response_model_exclude_none=True,
)
def allocate(service: TheService, caller: Caller, body: JsonBody) -> allocating.Assignment:
    """The next participant's arm or dose, or 409 with the reason that none can be given."""
    return allocating.allocate(service, caller, body)


@router.post("/actions", status_code=201, tags=["Conduct"], openapi_extra=openapi.ACTION)
def act(service: TheService, caller: Caller, body: JsonBody) -> actions.ActionResult:
    """A person's decision, logged under their name and in force when this answers."""
    return actions.act(service, caller, body)


@router.post("/rebuild", status_code=202, tags=["Conduct"], openapi_extra=openapi.REBUILD)
def rebuild(service: TheService, caller: Caller, body: JsonBody) -> rebuilds.Rebuild:
    """Statistician only. Derives the trial's state afresh from its log, which clears a mended rule's error."""
    return rebuilds.rebuild(service, caller, body)
