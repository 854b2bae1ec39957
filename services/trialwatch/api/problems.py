"""Errors as RFC 9457 problem documents."""

import json
import logging
from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from trialwatch.operations.accounts.signatures import SignatureNeeded, Statement
from trialwatch.operations.core.errors import (
    UNAVAILABLE,
    AllocationSuspended,
    Clash,
    NotFound,
    NotPermitted,
    Rebuilding,
    Refused,
    Unauthenticated,
)
from trialwatch.operations.pharmacy.dispensing import DoubtfulVisit
from trialwatch.protocol.problems import InvalidInput, Problem, TooLarge, reword
from trialwatch.rules.registry import KindUnavailable

MEDIA_TYPE = "application/problem+json"

_STATUSES = {
    NotPermitted: 403,
    NotFound: 404,
    Refused: 409,
    DoubtfulVisit: 409,
    Rebuilding: 409,
    KindUnavailable: 409,
    AllocationSuspended: 409,
    TooLarge: 413,
}
# It may have gone away during a commit, so nobody knows whether that took effect.
_UNAVAILABLE = (
    "The database cannot be used just now. Reads, events and allocations can simply be sent again. "
    "Before repeating anything else, check whether it took effect."
)

log = logging.getLogger(__name__)


class Fault(BaseModel):
    field: str
    message: str
    line: int | None


class ProblemDocument(BaseModel):
    type: str = "about:blank"
    title: str
    status: int
    detail: str
    errors: list[Fault] = []


class StatementToSign(ProblemDocument):
    statement: Statement
    hash: str


def _described(description: str, *, wait: bool = False) -> dict[str, Any]:
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/ProblemDocument"}}}
    header = {"description": "The seconds to wait.", "required": True, "schema": {"type": "integer", "minimum": 1}}
    return {"description": description, "content": content} | ({"headers": {"Retry-After": header}} if wait else {})


RESPONSES: dict[int | str, dict[str, Any]] = {
    "4XX": _described("An RFC 9457 problem document"),
    429: _described("This token is over its rate limit. Nothing was done; wait, and send it again.", wait=True),
    503: _described(_UNAVAILABLE, wait=True),
}


def answer_with_problems(app: FastAPI) -> None:
    known = (*_STATUSES, *UNAVAILABLE, Unauthenticated, InvalidInput, RequestValidationError, HTTPException)
    for kind in (*known, ClientDisconnect, Exception):
        app.add_exception_handler(kind, answer)


async def answer(request: Request, error: Exception) -> Response:
    if isinstance(error, RequestValidationError):
        error = InvalidInput(Problem(tuple(detail["loc"][1:]), reword(detail)) for detail in error.errors())
    if status := _STATUSES.get(Rebuilding if isinstance(error, Rebuilding) else type(error)):
        return _problem(status, str(error))
    if isinstance(error, UNAVAILABLE):
        log.warning("the database cannot be used (%s)", type(error).__name__)
        return _problem(503, _UNAVAILABLE, {"Retry-After": "5"})
    match error:
        case SignatureNeeded(statement=statement):
            document = StatementToSign(
                title="Signature Required", status=428, detail=str(error), statement=statement, hash=statement.hash
            )
            return Response(json.dumps(document.model_dump()), document.status, media_type=MEDIA_TYPE)
        case Clash():
            return _problem(409, str(error), problems=error.problems)
        case InvalidInput():
            return _problem(422, str(error), problems=error.problems)
        case Unauthenticated():
            return _problem(401, "Send a valid token as `Authorization: Bearer TOKEN`.", {"WWW-Authenticate": "Bearer"})
        case HTTPException():
            return _problem(error.status_code, error.detail, error.headers)
        case ClientDisconnect():
            return _problem(400, "The request ended before its body did.")
    return _problem(500, "This is a fault in trialwatch. The server's log has the details.")


def _problem(
    status: int, detail: str, headers: Mapping[str, str] | None = None, problems: Sequence[Problem] = ()
) -> Response:
    errors = [Fault(field=problem.field, message=problem.message, line=problem.line) for problem in problems]
    document = ProblemDocument(title=HTTPStatus(status).phrase, status=status, detail=detail, errors=errors)
    return Response(json.dumps(document.model_dump()), status, headers, MEDIA_TYPE)
