"""A participant's timeline."""

from fastapi import APIRouter

from trialwatch.api.requests import Caller, TheService
from trialwatch.operations.data_entry import timeline
from trialwatch.protocol.fields import Label

router = APIRouter(prefix="/v1/trials/{trial}")


@router.get("/timeline", tags=["Monitor"])
def read_timeline(service: TheService, caller: Caller, participant: Label) -> timeline.Timeline:
    """One participant's doses, adverse events, laboratory results and vital signs. A site sees its own participants."""
    return timeline.read_timeline(service, caller, participant)
