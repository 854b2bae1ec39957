"""Taking a copy of the log, and erasing from it."""

from typing import Annotated

from fastapi import APIRouter, Query
from fastapi.responses import StreamingResponse

from trialwatch.api import openapi
from trialwatch.api.requests import Caller, JsonBody, TheService
from trialwatch.operations.audit import erasure, export, inspection
from trialwatch.operations.core.paging import Page

router = APIRouter(prefix="/v1/trials/{trial}")

_REQUEST = openapi.json_body(
    erasure.ErasureRequest, stray_name={"entry": 57, "reason": "The term holds the participant's name."}
)
_ANSWER = openapi.json_body(erasure.ErasureAnswer, answer={"reason": "I have checked the entry and its correction."})


@router.get("/audit/export", tags=["Inspect"], response_class=StreamingResponse)
def export_log(service: TheService, caller: Caller, copy: Annotated[export.Copy, Query()]) -> StreamingResponse:
    """The log as JSON Lines, for `trialwatch verify`. A `blinded` copy withholds payloads, and still verifies."""
    return StreamingResponse(
        export.export_log(service, caller, blinded=copy.blinded),
        media_type="application/jsonl",
        headers={"Content-Disposition": f'attachment; filename="{caller.trial}.jsonl"'},
    )


@router.get("/audit/package", tags=["Inspect"], response_class=StreamingResponse)
def inspection_package(service: TheService, caller: Caller, copy: Annotated[export.Copy, Query()]) -> StreamingResponse:
    """One zip: the export, the trail as CSV and PDF, every protocol version, the keys, a manifest and instructions."""
    package = inspection.inspection_package(service, caller, blinded=copy.blinded)
    return StreamingResponse(
        package.chunks,
        media_type="application/zip",
        headers={"Content-Disposition": f'attachment; filename="{package.file_name}"'},
    )


@router.get("/erasures", tags=["Inspect"])
def list_erasures(service: TheService, caller: Caller) -> Page[erasure.Erasure]:
    """Every request to erase free text, and what became of it."""
    return erasure.list_erasures(service, caller)


@router.post("/erasures", status_code=201, tags=["Inspect"], openapi_extra=_REQUEST)
def request_erasure(service: TheService, caller: Caller, body: JsonBody) -> erasure.Erasure:
    """Statistician or DSMB, always with a `signature`. Nothing is erased until a second person orders it."""
    return erasure.request_erasure(service, caller, body)


@router.post("/erasures/{request}/order", status_code=201, tags=["Inspect"], openapi_extra=_ANSWER)
def order_erasure(service: TheService, caller: Caller, request: int, body: JsonBody) -> erasure.Erasure:
    """Another statistician or DSMB member, always with a `signature`. The text is gone when this answers."""
    return erasure.order_erasure(service, caller, request, body)


@router.post("/erasures/{request}/rejection", status_code=201, tags=["Inspect"], openapi_extra=_ANSWER)
def decline_erasure(service: TheService, caller: Caller, request: int, body: JsonBody) -> erasure.Erasure:
    """Statistician or DSMB. It also withdraws one's own request."""
    return erasure.decline_erasure(service, caller, request, body)
