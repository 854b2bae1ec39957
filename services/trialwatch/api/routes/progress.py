"""How a trial stands."""

from typing import Annotated

import anyio
from fastapi import APIRouter, Query, Request
from fastapi.concurrency import run_in_threadpool

from trialwatch.api.requests import Caller, Paging, TheService
from trialwatch.conduct.outputs import Decision
from trialwatch.conduct.status import Status
from trialwatch.operations.core.paging import Page
from trialwatch.operations.trials import dosing, progress

LONGEST_WAIT_SECONDS = 30

router = APIRouter(prefix="/v1/trials/{trial}")


@router.get("/status", tags=["Monitor"])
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


@router.get("/decisions", tags=["Monitor"])
def list_decisions(service: TheService, caller: Caller, page: Paging) -> Page[Decision]:
    """The decisions of the rules that the caller may see."""
    return progress.list_decisions(service, caller, page)


@router.get("/dosing-holds", tags=["Monitor"])
def list_dosing_holds(service: TheService, caller: Caller) -> Page[dosing.HoldOnDosing]:
    """Who must be given no study treatment for now. A site sees its own participants."""
    return dosing.list_holds(service, caller)


@router.get("/queries", tags=["Monitor"])
def list_queries(
    service: TheService, caller: Caller, search: Annotated[progress.QuerySearch, Query()]
) -> Page[progress.OpenQuery]:
    """Conflicts, deviations, crossovers, overdue outcomes and other data queries. A site sees its own."""
    return progress.list_queries(service, caller, search)


@router.get("/screening", tags=["Monitor"])
def list_screening(service: TheService, caller: Caller, page: Paging) -> Page[progress.Screened]:
    """Everyone screened, and why those who were not enrolled were not. A site sees its own."""
    return progress.list_screening(service, caller, page)
