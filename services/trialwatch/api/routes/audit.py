"""Reading the log. All of it is for unblinded roles only, and each read is itself logged."""

from typing import Annotated

from fastapi import APIRouter, Query

from trialwatch.api import openapi
from trialwatch.api.requests import Caller, JsonBody, TheService
from trialwatch.operations.audit.trail import decisions, entries, participants, past, reviews
from trialwatch.operations.audit.trail import search as searching
from trialwatch.operations.core.paging import Page
from trialwatch.protocol.fields import Label

router = APIRouter(prefix="/v1/trials/{trial}", tags=["Inspect"])


@router.get("/audit")
def search_log(
    service: TheService, caller: Caller, search: Annotated[searching.AuditSearch, Query()]
) -> Page[entries.AuditEntry]:
    """Unblinded roles only. Reading the log is itself logged."""
    return searching.search_log(service, caller, search)


@router.get("/audit/entries/{seq}")
def read_entry(service: TheService, caller: Caller, seq: int) -> entries.WholeEntry:
    """One entry, with its hashes, its signature, and any order under which it was erased."""
    return entries.read_entry(service, caller, seq)


@router.get("/audit/participant")
def read_history(service: TheService, caller: Caller, id: Label) -> participants.History:
    """Each value's old and new state, who changed it, when and why; and what became of each alert."""
    return participants.read_history(service, caller, id)


@router.get("/audit/decision")
def trace_decision(service: TheService, caller: Caller, id: Label) -> decisions.Provenance:
    """A decision's cause, protocol version, successor and alerts."""
    return decisions.trace_decision(service, caller, id)


@router.get("/audit/decision/participants")
def list_counted(
    service: TheService, caller: Caller, request: Annotated[decisions.CountedRequest, Query()]
) -> decisions.CountedPage:
    """The participants whom a decision counted, with their events as they stood then."""
    return decisions.list_counted(service, caller, request)


@router.get("/audit/day")
def read_standing(
    service: TheService, caller: Caller, date: Annotated[str, Query(description="In UTC, as in 2026-03-01.")]
) -> past.Standing:
    """The trial as it stood at the end of a day: its status, its decisions, and who held which rights."""
    return past.read_standing(service, caller, {"date": date})


@router.post("/audit/reviews", status_code=201, openapi_extra=openapi.signed_body(reviews.Review))
def record_review(service: TheService, caller: Caller, body: JsonBody) -> entries.AuditEntry:
    """Logs that the caller has reviewed the trail for a period, with their findings. It may carry a `signature`."""
    return reviews.record_review(service, caller, body)
