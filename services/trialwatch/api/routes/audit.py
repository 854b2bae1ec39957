"""Reading the log."""

from typing import Annotated

from fastapi import APIRouter, Query

from trialwatch.api.requests import Caller, TheService
from trialwatch.operations import audit
from trialwatch.operations.paging import Page

router = APIRouter(prefix="/v1/trials/{trial}")


@router.get("/audit", tags=["Inspect"])
def search_log(
    service: TheService, caller: Caller, search: Annotated[audit.AuditSearch, Query()]
) -> Page[audit.AuditEntry]:
    """Unblinded roles only. Reading the log is itself logged."""
    return audit.search_log(service, caller, search)
