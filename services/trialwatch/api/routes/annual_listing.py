"""The listings of the annual safety report (DSUR)."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from trialwatch.api.requests import Caller, TheService
from trialwatch.operations.reporting import annual

router = APIRouter(prefix="/v1/trials/{trial}/annual-listing", tags=["Report"])


@router.get("/pdf", response_class=Response)
def read_annual_listings(service: TheService, caller: Caller, wanted: Annotated[annual.Wanted, Query()]) -> Response:
    """Safety monitor, sponsor or unblinded. Exposure, the period's serious reactions, and all serious events."""
    file = annual.read_listing(service, caller, wanted, "pdf")
    return Response(file.content, headers=file.headers)


@router.get("/csv", response_class=Response)
def read_annual_table(service: TheService, caller: Caller, wanted: Annotated[annual.WantedTable, Query()]) -> Response:
    """One of those three tables. Each read is logged, and nothing is sent to a regulator."""
    file = annual.read_listing(service, caller, wanted, wanted.table)
    return Response(file.content, headers=file.headers)
