"""Connecting REDCap, and its Data Entry Trigger."""

from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request

from trialwatch.api import openapi
from trialwatch.api.requests import Caller, JsonBody, TheService, read_body
from trialwatch.operations.core.paging import Page
from trialwatch.operations.ingest.redcap import connections, trigger
from trialwatch.protocol import limits
from trialwatch.protocol.fields import Prose
from trialwatch.protocol.problems import TooLarge

router = APIRouter(prefix="/v1/trials/{trial}", tags=["Connect"])

_CONNECTION = openapi.json_body(
    connections.NewConnection, connection={"url": "https://redcap.example.org/api/", "token": "0" * 32}
)
_DELETION = openapi.json_body(connections.Deletion, renamed={"record": "17", "reason": "Renamed to 017 in REDCap."})
_FORM = {"schema": {"type": "object", "properties": {"project_id": {"type": "string"}, "record": {"type": "string"}}}}
_TRIGGER = {"requestBody": {"content": {"application/x-www-form-urlencoded": _FORM}}, "security": []}


def _key(service: TheService, trial: str, source: str, key: Annotated[str, Query()] = "") -> str:
    trigger.check_trigger_key(service, trial, source, key)
    return key


Key = Annotated[str, Depends(_key)]


async def _form(request: Request, _: Key) -> bytes:
    return await read_body(request, TooLarge("the trigger", limits.MEGABYTE, "send only REDCap's own fields"))


@router.get("/redcap")
def list_redcap_connections(service: TheService, caller: Caller) -> Page[connections.ConnectionRecord]:
    """Each connection and how far it has got, without its secrets."""
    return connections.list_connections(service, caller)


@router.put("/redcap/{source}", openapi_extra=_CONNECTION)
def connect_redcap(service: TheService, caller: Caller, source: str, body: JsonBody) -> connections.Connected:
    """Admin only. Checks the project, the token's rights and the mapping, and gives the trigger's address once."""
    return connections.connect(service, caller, source, body)


@router.delete("/redcap/{source}")
def disconnect_redcap(
    service: TheService, caller: Caller, source: str, reason: Prose | None = None
) -> connections.ConnectionRecord:
    """Admin only. What has been fetched stays."""
    return connections.disconnect(service, caller, source, reason)


@router.post("/redcap/{source}/reconcile", status_code=202)
def reconcile_with_redcap(service: TheService, caller: Caller, source: str) -> connections.ConnectionRecord:
    """Have every record fetched and compared now."""
    return connections.reconcile_now(service, caller, source)


@router.post("/redcap/{source}/deletions", status_code=202, openapi_extra=_DELETION)
def confirm_redcap_deletion(
    service: TheService, caller: Caller, source: str, body: JsonBody
) -> connections.ConnectionRecord:
    """The data manager confirms that a missing record is gone, and its events are retracted."""
    return connections.confirm_deletion(service, caller, source, body)


@router.post("/redcap/{source}/trigger", openapi_extra=_TRIGGER)
def take_redcap_trigger(
    service: TheService, trial: str, source: str, key: Key, body: Annotated[bytes, Depends(_form)]
) -> dict[str, bool]:
    """For REDCap itself. The key in the address stands in for a token."""
    return {"noted": trigger.take_trigger(service, trial, source, key, body)}
