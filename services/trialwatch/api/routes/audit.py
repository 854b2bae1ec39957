"""Reading the log."""

from typing import Annotated

from fastapi import APIRouter, Query

from trialwatch.api.requests import Caller, TheService
from trialwatch.operations.paging import Page
from trialwatch.operations.trail import search as searching

router = APIRouter(prefix="/v1/trials/{trial}")


@router.get("/audit", tags=["Inspect"])
def search_log(
    service: TheService, caller: Caller, search: Annotated[searching.AuditSearch, Query()]
) -> Page[searching.AuditEntry]:
    """Unblinded roles only. Reading the log is itself logged."""
    return searching.search_log(service, caller, search)
