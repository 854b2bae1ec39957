"""Proposing and approving a new version of the protocol."""

from fastapi import APIRouter

from trialwatch.api import openapi
from trialwatch.api.requests import Caller, JsonBody, TheService
from trialwatch.operations.core.paging import Page
from trialwatch.operations.trials.amendments import answering, proposing, records
from trialwatch.protocol.fields import Label

router = APIRouter(prefix="/v1/trials/{trial}")

_REASON = {"reason": "The ethics committee has given its opinion."}
_SIGNATURE = {"user": "sponsor@example.org", "password": "the signer's own", "statement": "the hash from the 428"}
_APPROVAL = openapi.json_body(answering.Approval, unsigned=_REASON, signed=_REASON | {"signature": _SIGNATURE})


@router.post("/amendments", status_code=201, tags=["Amend"], openapi_extra=openapi.PROPOSAL)
def propose_amendment(service: TheService, caller: Caller, body: JsonBody) -> records.AmendmentRecord:
    """Statistician or data manager. Nothing changes until the sponsor approves."""
    return proposing.propose(service, caller, body)


@router.get("/amendments", tags=["Amend"])
def list_amendments(service: TheService, caller: Caller) -> Page[records.AmendmentRecord]:
    """Every proposal, with a preview that shows no comparative result."""
    return records.list_amendments(service, caller)


@router.post("/amendments/{amendment}/approval", status_code=201, tags=["Amend"], openapi_extra=_APPROVAL)
def approve_amendment(service: TheService, caller: Caller, amendment: Label, body: JsonBody) -> records.AmendmentRecord:
    """Sponsor only. The new version is in force when this answers. A 428 holds the statement to sign."""
    return answering.approve(service, caller, amendment, body)


@router.post("/amendments/{amendment}/rejection", status_code=201, tags=["Amend"], openapi_extra=openapi.ANSWER)
def reject_amendment(service: TheService, caller: Caller, amendment: Label, body: JsonBody) -> records.AmendmentRecord:
    """Sponsor only."""
    return answering.reject(service, caller, amendment, body)
