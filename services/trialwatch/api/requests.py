"""What a route takes from a request: the service, the caller, and a body of bounded size."""

from typing import Annotated

import anyio
from fastapi import Depends, Path, Query, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from trialwatch.operations.core import access
from trialwatch.operations.core.paging import PageRequest
from trialwatch.operations.core.service import Service
from trialwatch.operations.ingest.feeds.imports import check_may_import
from trialwatch.protocol import limits
from trialwatch.protocol.documents import decode, parse_json
from trialwatch.protocol.problems import TooLarge

_SMALL_BYTES = 65_536
_bearer = HTTPBearer(auto_error=False, description="The admin's token, or a member's.")


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


async def _token(credentials: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]) -> str | None:
    return credentials.credentials if credentials else None


TheService = Annotated[Service, Depends(_service)]
Paging = Annotated[PageRequest, Query()]
TrialId = Annotated[str, Path(examples=["select2"])]
Token = Annotated[str | None, Depends(_token)]


def _admin(service: TheService, token: Token) -> access.Admin:
    return access.authenticate_admin(service, token)


def _appointer(service: TheService, token: Token) -> access.Admin:
    return access.authenticate_admin(service, token, to="manage admins")


def _caller(service: TheService, token: Token, trial: TrialId) -> access.Caller:
    return access.authenticate(service, trial, token)


Admin = Annotated[access.Admin, Depends(_admin)]
Appointer = Annotated[access.Admin, Depends(_appointer)]
Caller = Annotated[access.Caller, Depends(_caller)]


# Each body depends on its caller, so that a stranger's is never read.
async def _protocol_body(request: Request, _: Admin) -> bytes:
    return await read_body(request, TooLarge("the protocol", limits.PROTOCOL_BYTES, "shorten it"))


async def _json_body(request: Request, _: Caller) -> object:
    return await _read_json(request)


async def _appointer_body(request: Request, _: Appointer) -> object:
    return await _read_json(request)


def _importer(service: TheService, caller: Caller) -> None:
    check_may_import(service, caller)


async def _file_body(request: Request, _: Annotated[None, Depends(_importer)]) -> bytes:
    return await read_body(request, TooLarge("the file", limits.FILE_BYTES, "split it"))


FileBody = Annotated[bytes, Depends(_file_body)]
ProtocolBody = Annotated[bytes, Depends(_protocol_body)]
JsonBody = Annotated[object, Depends(_json_body)]
AppointerBody = Annotated[object, Depends(_appointer_body)]


async def _read_json(request: Request) -> object:
    body = await request_body(request) or b"{}"  # a route then names the fields that it needs, if any
    if len(body) < _SMALL_BYTES:
        return parse_json(decode(body))
    return await anyio.to_thread.run_sync(lambda: parse_json(decode(body)))


def is_small(request: Request) -> bool:
    declared = request.headers.get("content-length", "")
    return declared.isdecimal() and int(declared) < _SMALL_BYTES and "transfer-encoding" not in request.headers


async def request_body(request: Request) -> bytes:
    return await read_body(request, TooLarge("the request", limits.REQUEST_BYTES, "send it in parts"))


async def read_body(request: Request, too_large: TooLarge) -> bytes:
    declared, body = request.headers.get("content-length", ""), bytearray()
    if declared.isdecimal() and int(declared) > too_large.limit:
        raise too_large
    async for chunk in request.stream():
        body += chunk
        if len(body) > too_large.limit:
            raise too_large
    return bytes(body)


class DrainBeforeRefusing:
    """Discards an unread body, briefly, before a refusal: many clients see only a broken pipe otherwise."""

    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        unread = scope.get("method") == "POST" and (b"expect", b"100-continue") not in scope["headers"]

        async def watch() -> Message:
            nonlocal unread
            message = await receive()
            unread = bool(message.get("more_body"))
            return message

        async def drain_then_send(message: Message) -> None:
            if unread and message["type"] == "http.response.start":
                with anyio.move_on_after(1):
                    while unread:
                        await watch()
            await send(message)

        await self.app(scope, watch, drain_then_send)
