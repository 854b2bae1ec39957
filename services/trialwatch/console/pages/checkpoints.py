"""The service's latest check of its own log, and the checkpoints that it sent out."""

from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse

from trialwatch.console.visits import InTrial
from trialwatch.operations.audit import checkpoints
from trialwatch.operations.core.paging import PageRequest
from trialwatch.protocol.fields import Label

router = APIRouter(prefix="/checkpoints")

_PAGE = 25


@router.get("")
def list_checkpoints(visit: InTrial, cursor: Label | None = None) -> Response:
    found = checkpoints.read_attestation(visit.service, visit.caller, PageRequest(cursor=cursor, limit=_PAGE))
    return visit.page("inspection/checkpoints.html", attestation=found, cursor=cursor)


@router.post("")
def request_check(visit: InTrial) -> Response:
    checkpoints.request_check(visit.service, visit.caller)
    return visit.go_to(visit.url("inspection", "checkpoints"))


@router.get("/{size}")
def download_checkpoint(visit: InTrial, size: int) -> Response:
    name, note = checkpoints.checkpoint_file(visit.service, visit.caller, size)
    return PlainTextResponse(note, headers={"Content-Disposition": f'attachment; filename="{name}"'})
