"""Recommendations, and the sponsor's answers."""

from fastapi import APIRouter

from trialwatch.api import openapi
from trialwatch.api.requests import Caller, JsonBody, TheService
from trialwatch.operations.core.paging import Page
from trialwatch.operations.trials.committee import record, workflow
from trialwatch.operations.trials.committee.advice import Recommendation, SponsorDecision
from trialwatch.protocol.fields import Label

_RECOMMENDATION = openapi.signed_body(
    Recommendation,
    resume={
        "advice": "resume",
        "rule": "sich_large_core",
        "reason": "The board has met, and sees no reason to pause any longer.",
        "minutes": "Closed session: each case was reviewed.",
    },
)
_DECISION = openapi.signed_body(SponsorDecision, accept={"accept": True, "reason": "The steering group agrees."})

router = APIRouter(prefix="/v1/trials/{trial}", tags=["Decide"])


@router.post("/recommendations", status_code=201, openapi_extra=_RECOMMENDATION)
def recommend(service: TheService, caller: Caller, body: JsonBody) -> record.RecommendationRecord:
    """DSMB or safety monitor. The sponsor is alerted, and nothing changes until it accepts."""
    return workflow.recommend(service, caller, body)


@router.get("/recommendations")
def list_recommendations(service: TheService, caller: Caller) -> Page[record.RecommendationRecord]:
    """Each with its answer and signatures. The sponsor sees neither closed minutes nor a comparative rule's name."""
    return record.list_recommendations(service, caller)


@router.post("/recommendations/{recommendation}/decision", status_code=201, openapi_extra=_DECISION)
def decide(service: TheService, caller: Caller, recommendation: Label, body: JsonBody) -> record.RecommendationRecord:
    """Sponsor only. What it accepts is in force when this answers."""
    return workflow.decide(service, caller, recommendation, body)


@router.get("/actions")
def list_actions(service: TheService, caller: Caller) -> Page[record.ActionRecord]:
    """What people have done on their own authority. Blinded roles see their own role's."""
    return record.list_actions(service, caller)
