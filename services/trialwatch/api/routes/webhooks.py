"""Webhooks and streams from other systems."""

from collections.abc import AsyncIterator
from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Request
from fastapi.concurrency import run_in_threadpool

from trialwatch.api import openapi, rate_limits
from trialwatch.api.requests import Caller, JsonBody, TheService, Token, request_body
from trialwatch.operations.core import access
from trialwatch.operations.core.errors import Unauthenticated
from trialwatch.operations.core.paging import Page
from trialwatch.operations.ingest.webhooks import messages, secrets, streams
from trialwatch.operations.ingest.webhooks.signing import Claim
from trialwatch.protocol.fields import Prose

router = APIRouter(prefix="/v1/trials/{trial}", tags=["Connect"])

# The same words whatever was wrong, so that a stranger does not learn which trials and sources exist.
_STRANGER = (
    "Send an edc token as `Authorization: Bearer TOKEN`, or sign the body with this source's secret: "
    "`webhook-id`, `webhook-signature`, and a `webhook-timestamp` within five minutes of now."
)


_MESSAGE = openapi.or_cloudevents(
    {"application/json": {"schema": {}}, "application/xml": {"schema": {"type": "string"}}}
)
_SECRET = openapi.json_body(secrets.SecretRequest, rotate={"overlap_hours": 24, "reason": "The yearly change."})
_STREAM = openapi.json_body(streams.StreamRequest, switch_on={"member": "mem_0123456789abcdef01234567"})


async def _authentic(
    service: TheService, token: Token, trial: str, source: str, request: Request
) -> tuple[access.Caller, bytes]:
    """A signature covers the body, so that has to be read, but only once the headers leave no other doubt."""
    if token:
        return await run_in_threadpool(access.authenticate, service, trial, token), await request_body(request)
    try:
        claim = await run_in_threadpool(Claim.of, service, trial, source, request.headers)
        body = await request_body(request)
        return await run_in_threadpool(claim.verify, service, body), body
    except Unauthenticated:
        raise HTTPException(401, _STRANGER, {"WWW-Authenticate": "Bearer"}) from None


async def _in_turn(
    service: TheService, token: Token, source: str, message: Annotated[tuple[access.Caller, bytes], Depends(_authentic)]
) -> AsyncIterator[tuple[access.Caller, bytes]]:
    """A signed message counts only once it is verified, or a forger could use up the true sender's allowance."""
    if token:
        yield message
        return
    sender = message[0].trial, source
    rate_limits.spend(service, sender)
    async with rate_limits.lane_of(sender):
        yield message


Authentic = Annotated[tuple[access.Caller, bytes], Depends(_in_turn)]


@router.post("/sources/{source}/messages", status_code=202, openapi_extra=_MESSAGE)
def post_message(service: TheService, source: str, request: Request, message: Authentic) -> messages.MessageReceipt:
    """JSON or ODM for a source's mapping, plain or as CloudEvents, with an edc token or a Standard Webhooks signature.

    202 means committed. What cannot be read is quarantined, and a `webhook-id` that has come before changes nothing.
    """
    caller, body = message
    return messages.post_message(service, caller, source, request.headers, body, request.headers.get("webhook-id"))


@router.get("/webhooks")
def list_webhooks(service: TheService, caller: Caller) -> Page[secrets.WebhookRecord]:
    """Each source's address, and whether it has a secret. For the admin and data managers."""
    return secrets.list_webhooks(service, caller)


@router.post("/sources/{source}/secret", status_code=201, openapi_extra=_SECRET)
def make_secret(service: TheService, caller: Caller, source: str, body: JsonBody) -> secrets.NewSecret:
    """Admin only. A secret to sign with, shown only this once. Earlier ones work until the overlap ends."""
    return secrets.make_secret(service, caller, source, body)


@router.delete("/sources/{source}/secret")
def remove_secret(
    service: TheService, caller: Caller, source: str, reason: Prose | None = None
) -> secrets.WebhookRecord:
    """Admin only. Every secret of this source stops working at once."""
    return secrets.remove_secret(service, caller, source, reason)


@router.get("/stream")
def read_stream(service: TheService, caller: Caller) -> streams.StreamRecord:
    """Whether the trial's Redis stream is read, and under which key. For the admin and data managers."""
    return streams.read_stream(service, caller)


@router.post("/stream", openapi_extra=_STREAM)
def start_stream(service: TheService, caller: Caller, body: JsonBody) -> streams.StreamRecord:
    """Admin only. From now on, whoever can write to the stream posts as this edc member."""
    return streams.start_stream(service, caller, body)


@router.delete("/stream")
def stop_stream(service: TheService, caller: Caller, reason: Prose | None = None) -> streams.StreamRecord:
    """Admin only. Entries wait in Redis until it is switched on again."""
    return streams.stop_stream(service, caller, reason)
