"""Gives each token its own allowance of requests, and its own queue, without asking the database or Redis."""

import asyncio
import math
from collections.abc import Hashable
from weakref import WeakValueDictionary

from fastapi import HTTPException, Request
from fastapi.security.utils import get_authorization_scheme_param
from starlette.types import ASGIApp, Receive, Scope, Send

from trialwatch.api.problems import answer
from trialwatch.operations.core.access import hash_of
from trialwatch.operations.core.service import Service

AT_ONCE = 16  # of the 40 threads that serve requests

_lanes: WeakValueDictionary[Hashable, asyncio.Semaphore] = WeakValueDictionary()


def spend(service: Service, sender: Hashable) -> None:
    if wait := math.ceil(service.requests.spend(sender)):
        limit = f"{service.settings.rate_limit:g} requests a second"
        detail = f"This sender is over its limit of {limit}. Nothing was done; send it again in {wait} s."
        raise HTTPException(429, detail, {"Retry-After": str(wait)})


def lane_of(sender: Hashable) -> asyncio.Semaphore:
    """A flood waits here, and not in the threads' queue ahead of everyone else. A lane ends with its last request."""
    key = asyncio.get_running_loop(), sender
    lane = _lanes.get(key)
    if lane is None:
        lane = _lanes[key] = asyncio.Semaphore(AT_ONCE)
    return lane


class LimitEachToken:
    """Comes before authentication, so that a request over the limit costs no query."""

    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or not (secret := _secret_in(request := Request(scope))):
            await self.app(scope, receive, send)
            return
        sender = hash_of(secret)
        try:
            spend(request.app.state.service, sender)
        except HTTPException as refusal:
            response = await answer(request, refusal)
            await response(scope, receive, send)
            return
        # Those who wait for an event to be evaluated must not keep out the request that posts it.
        async with lane_of((sender, b"wait_for=" in scope["query_string"])):
            await self.app(scope, receive, send)


def _secret_in(request: Request) -> str | None:
    path = request.scope["path"]
    if request.method == "POST" and path.endswith("/trigger") and "/redcap/" in path:
        return request.query_params.get("key")
    scheme, token = get_authorization_scheme_param(request.headers.get("authorization"))
    return token if scheme.lower() == "bearer" and path.startswith("/v1/") else None
