"""A double-blind trial's code lists, and the ways to break its blind."""

from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request, Response

from trialwatch.api import openapi
from trialwatch.api.requests import Caller, JsonBody, TheService, request_body
from trialwatch.operations.core.paging import Page
from trialwatch.operations.unblinding import arms, code_lists, emergency, records, susar
from trialwatch.operations.unblinding.findings import Unblinded

_NO_STORE = {"Cache-Control": "no-store"}


async def _never_cached(response: Response) -> None:
    response.headers.update(_NO_STORE)


def _loader(service: TheService, caller: Caller) -> None:
    code_lists.may_load(service, caller)


async def _list_body(request: Request, _: Annotated[None, Depends(_loader)]) -> bytes:
    return await request_body(request)


router = APIRouter(prefix="/v1/trials/{trial}", tags=["Double-blind trials"], dependencies=[Depends(_never_cached)])

_EMERGENCY = openapi.json_body(
    emergency.UnblindingRequest, emergency={"participant": "P001", "reason": "Anaphylaxis; the antidote depends on it."}
)
_SUSAR = openapi.json_body(
    susar.CaseUnblinding, susar={"participant": "P001", "event": "e4", "reason": "It must be reported within 7 days."}
)
_LIST = {
    "text/csv": {"schema": {"type": "string"}, "example": "participant,arm\nP001,placebo\n"},
    "application/json": {"schema": {"type": "array", "items": {"type": "object"}}},
}


@router.post("/unblindings", status_code=201, openapi_extra=_EMERGENCY, response_model_exclude_none=True)
def unblind(service: TheService, caller: Caller, body: JsonBody) -> Unblinded:
    """The participant's site, in an emergency. It is logged and alerted, and only this answer has the arm."""
    return emergency.unblind(service, caller, body)


@router.post("/case-unblindings", status_code=201, openapi_extra=_SUSAR, response_model_exclude_none=True)
def unblind_case(service: TheService, caller: Caller, body: JsonBody) -> Unblinded:
    """Safety monitor, for a SUSAR only. That person alone then sees the arm with that case."""
    return susar.unblind_case(service, caller, body)


@router.get("/unblindings")
def list_unblindings(service: TheService, caller: Caller) -> Page[records.UnblindingRecord]:
    """Whose blind has been broken, by whom and when. No arm is given."""
    return records.list_unblindings(service, caller)


@router.post("/code-lists", status_code=201, openapi_extra={"requestBody": {"required": True, "content": _LIST}})
def load_code_list(
    service: TheService,
    caller: Caller,
    options: Annotated[code_lists.ListOptions, Query()],
    body: Annotated[bytes, Depends(_list_body)],
) -> code_lists.ListReceipt:
    """Statistician or pharmacist. Rows of `arm` with `participant` or `code`, taken whole or not at all."""
    return code_lists.load_code_list(service, caller, body, options)


@router.get("/arms")
def list_arms(service: TheService, caller: Caller, search: Annotated[arms.ArmSearch, Query()]) -> Page[arms.ArmRecord]:
    """For unblinded roles and the pharmacist; for the others, once the action `unblind` has been signed."""
    return arms.list_arms(service, caller, search)


@router.get("/arms/csv", response_class=Response, responses={200: {"content": {"text/csv": {}}}})
def download_arms(service: TheService, caller: Caller) -> Response:
    """The same list, whole."""
    named = {"Content-Disposition": f'attachment; filename="{caller.trial}-arms.csv"'}
    return Response(arms.arms_as_csv(service, caller), media_type="text/csv", headers=named | _NO_STORE)
