"""Creating a trial, and reading its protocol."""

from fastapi import APIRouter

from trialwatch.api import openapi
from trialwatch.api.requests import Admin, Caller, ProtocolBody, TheService
from trialwatch.operations.trials import creating

router = APIRouter()


@router.post("/v1/trials", status_code=201, tags=["Set up"], openapi_extra=openapi.PROTOCOL)
def create_trial(service: TheService, admin: Admin, source: ProtocolBody) -> creating.TrialRecord:
    """Admin only. The body is the protocol, as YAML or JSON."""
    return creating.create_trial(service, admin, source)


@router.get("/v1/trials/{trial}", tags=["Set up"])
def read_trial(service: TheService, caller: Caller) -> creating.TrialRecord:
    """The protocol in force, and the key that signs exports."""
    return creating.read_trial(service, caller)
