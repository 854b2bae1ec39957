"""Data from other systems: how each source stands, and what waits for a person."""

from fastapi import APIRouter

from trialwatch.console.pages.feeds import connections, imports, quarantine, sources

router = APIRouter()
for part in (sources, connections, imports, quarantine):
    router.include_router(part.router, prefix="/trials/{trial}/feeds")
