"""The routes under /v1. Each one's docstring is shown on the OpenAPI page."""

from fastapi import APIRouter

from trialwatch.api.problems import RESPONSES
from trialwatch.api.routes import (
    accounts,
    alerts,
    amendments,
    annual_listing,
    audit,
    cases,
    checkpoints,
    committee,
    conduct,
    feeds,
    inspection,
    kits,
    members,
    progress,
    redcap,
    reports,
    timeline,
    trials,
    unblinding,
    webhooks,
)

router = APIRouter(responses=RESPONSES)
for area in (
    trials,
    members,
    accounts,
    conduct,
    kits,
    feeds,
    redcap,
    webhooks,
    committee,
    cases,
    amendments,
    unblinding,
    progress,
    timeline,
    alerts,
    reports,
    annual_listing,
    audit,
    checkpoints,
    inspection,
):
    router.include_router(area.router)
