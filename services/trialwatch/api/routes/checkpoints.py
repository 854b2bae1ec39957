"""Signed checkpoints, and the service's checks of its own log."""

from fastapi import APIRouter
from fastapi.responses import PlainTextResponse

from trialwatch.api.requests import Caller, Paging, TheService
from trialwatch.operations.audit import checkpoints
from trialwatch.operations.core.paging import Page

router = APIRouter(prefix="/v1/trials/{trial}")


@router.get("/checkpoints", tags=["Inspect"])
def list_checkpoints(service: TheService, caller: Caller, page: Paging) -> Page[checkpoints.CheckpointRecord]:
    """The checkpoints that were signed, and whom they reached."""
    return checkpoints.list_checkpoints(service, caller, page)


@router.get("/checkpoints/{size}", tags=["Inspect"], response_class=PlainTextResponse)
def download_checkpoint(service: TheService, caller: Caller, size: int) -> PlainTextResponse:
    """The checkpoint of this many entries, as a file for `trialwatch verify --checkpoint`."""
    name, note = checkpoints.checkpoint_file(service, caller, size)
    return PlainTextResponse(note, headers={"Content-Disposition": f'attachment; filename="{name}"'})


@router.get("/log-checks", tags=["Inspect"])
def list_log_checks(service: TheService, caller: Caller, page: Paging) -> Page[checkpoints.LogCheck]:
    """Each time that the service verified its own log, and what it found."""
    return checkpoints.list_checks(service, caller, page)


@router.post("/log-checks", status_code=202, tags=["Inspect"])
def request_log_check(service: TheService, caller: Caller) -> checkpoints.CheckPlan:
    """Has the log checked now. If it is whole, a checkpoint is signed and sent."""
    return checkpoints.request_check(service, caller)
