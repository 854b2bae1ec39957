"""Taking a copy of the log."""

from typing import Annotated

from fastapi import APIRouter, Query
from fastapi.responses import StreamingResponse

from trialwatch.api.requests import Caller, TheService
from trialwatch.operations import audit

router = APIRouter(prefix="/v1/trials/{trial}")


@router.get("/audit/export", tags=["Inspect"], response_class=StreamingResponse)
def export_log(service: TheService, caller: Caller, copy: Annotated[audit.Copy, Query()]) -> StreamingResponse:
    """The log as JSON Lines, for `trialwatch verify`. A `blinded` copy withholds payloads, and still verifies."""
    return StreamingResponse(
        audit.export_log(service, caller, blinded=copy.blinded),
        media_type="application/jsonl",
        headers={"Content-Disposition": f'attachment; filename="{caller.trial}.jsonl"'},
    )
