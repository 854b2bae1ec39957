"""The tab's first page. It asks for only what the role may read, as every refusal is logged."""

from fastapi import APIRouter, Response

from trialwatch.console.pages.feeds import wording
from trialwatch.console.visits import InTrial
from trialwatch.operations.ingest.feeds import imports, mass_changes, quarantined
from trialwatch.operations.ingest.redcap import connections
from trialwatch.operations.ingest.webhooks import secrets, streams
from trialwatch.operations.trials.progress import read_status

router = APIRouter()

_RECENT = 8
_SEES_WEBHOOKS = ("admin", "data_manager")


@router.get("")
def show(visit: InTrial) -> Response:
    service, caller, role = visit.service, visit.caller, visit.caller.role
    recent = imports.BatchSearch(kind="import", limit=_RECENT)
    redcap = connections.list_connections(service, caller).items if role in connections.READERS else None
    webhooks = secrets.list_webhooks(service, caller).items if role in _SEES_WEBHOOKS else []
    held = mass_changes.list_holds(service, caller).items if role in mass_changes.READERS else []
    return visit.page(
        "feeds/sources.html",
        sources=read_status(service, caller).feeds,
        redcap=None if redcap is None else {it.source: it for it in redcap},
        webhooks={it.source: it for it in webhooks},
        stream=streams.read_stream(service, caller) if role in _SEES_WEBHOOKS else None,
        holds={it.source: it for it in held},
        recent=imports.list_batches(service, caller, recent).items if role in imports.READERS else None,
        reads_quarantine=role in quarantined.READERS,
        say=wording,
    )
