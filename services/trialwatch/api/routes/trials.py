"""Creating a trial, and reading its protocol."""

from fastapi import APIRouter

from trialwatch.api import openapi
from trialwatch.api.requests import Admin, Caller, ProtocolBody, TheService
from trialwatch.operations import trials

router = APIRouter()


@router.post("/v1/trials", status_code=201, tags=["Set up"], openapi_extra=openapi.PROTOCOL)
def create_trial(service: TheService, admin: Admin, source: ProtocolBody) -> trials.TrialRecord:
    """Admin only. The body is the protocol, as YAML or JSON."""
    return trials.create_trial(service, admin, source)


@router.get("/v1/trials/{trial}", tags=["Set up"])
def read_trial(service: TheService, caller: Caller) -> trials.TrialRecord:
    """The protocol in force, and the key that signs exports."""
    return trials.read_trial(service, caller)
