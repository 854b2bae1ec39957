"""The kits of a double-blind trial: the pharmacist's lists and stock, and dispensing."""

from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request, Response

from trialwatch.api import openapi
from trialwatch.api.requests import Caller, JsonBody, TheService, request_body
from trialwatch.operations.core.paging import Page
from trialwatch.operations.pharmacy import changes, dispensing, lists, reading
from trialwatch.protocol.fields import Label

router = APIRouter(prefix="/v1/trials/{trial}", tags=["Kits"])

_BYTES = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
_LIST = {"requestBody": {"required": True, "content": _BYTES}}
_MOVE = openapi.json_body(changes.Move, shipment={"kits": ["0101 to 0140", "0152"], "site": "01"})
_MARKING = openapi.json_body(changes.Marking, recall={"batch": "B17", "mark": "quarantined", "reason": "Recalled."})
_REDATING = openapi.json_body(
    changes.Redating, extension={"batch": "B17", "expiry": "2029-03-31", "reason": "Retested."}
)
_VISIT = openapi.json_body(dispensing.VisitRequest, visit={"participant": "P001", "visit": "week 4"})
_FAULT = openapi.json_body(dispensing.FaultReport, damaged={"participant": "P001", "kit": "0117", "fault": "damaged"})
_LATE = openapi.json_body(
    dispensing.LateRecord,
    after_a_restore={"participant": "P001", "visit": "week 4", "kit": "0123", "reason": "From the site's log."},
)


def _uploader(service: TheService, caller: Caller) -> None:
    lists.check_may_change(service, caller)


async def _list_body(request: Request, _: Annotated[None, Depends(_uploader)]) -> bytes:
    return await request_body(request)


@router.post("/kits", status_code=201, openapi_extra=_LIST)
def add_kit_list(
    service: TheService,
    caller: Caller,
    options: Annotated[lists.ListOptions, Query()],
    body: Annotated[bytes, Depends(_list_body)],
) -> lists.ListReceipt:
    """Pharmacist. The body is a kit list as CSV, .xlsx or JSON. It is added whole, or refused by row."""
    return lists.add_kit_list(service, caller, body, options)


@router.get("/kits")
def list_kits(
    service: TheService, caller: Caller, search: Annotated[reading.KitSearch, Query()]
) -> Page[reading.KitRecord]:
    """Pharmacist and unblinded roles. Each kit with its arm, in order of number."""
    return reading.list_kits(service, caller, search)


@router.get("/kits/stock")
def read_stock(service: TheService, caller: Caller) -> reading.StockReport:
    """Pharmacist and unblinded roles. How many kits each site holds of each arm."""
    return reading.read_stock(service, caller)


@router.get("/kits/accountability", response_class=Response)
def download_accountability(service: TheService, caller: Caller) -> Response:
    """Pharmacist and unblinded roles. Every kit, and what became of it, as CSV."""
    headers = {"Content-Disposition": f'attachment; filename="{caller.trial}-kits.csv"'}
    return Response(reading.accountability_csv(service, caller), media_type="text/csv", headers=headers)


@router.post("/kits/moves", status_code=201, openapi_extra=_MOVE)
def move_kits(service: TheService, caller: Caller, body: JsonBody) -> changes.ChangeReceipt:
    """Central pharmacist. Records which site holds these kits."""
    return changes.move_kits(service, caller, body)


@router.post("/kits/markings", status_code=201, openapi_extra=_MARKING)
def mark_kits(service: TheService, caller: Caller, body: JsonBody) -> changes.ChangeReceipt:
    """Pharmacist. Takes kits out of stock, or puts them back."""
    return changes.mark_kits(service, caller, body)


@router.post("/kits/expiries", status_code=201, openapi_extra=_REDATING)
def redate_kits(service: TheService, caller: Caller, body: JsonBody) -> changes.ChangeReceipt:
    """Pharmacist. Corrects or extends the expiry of these kits."""
    return changes.redate_kits(service, caller, body)


@router.post("/kits/replacements", status_code=201, openapi_extra=_FAULT)
def replace_kit(service: TheService, caller: Caller, body: JsonBody) -> dispensing.Reported:
    """Site, EDC or pharmacist. Reports a kit as unfit and, if it had been given, gives another of the same arm."""
    return dispensing.replace_kit(service, caller, body)


@router.post("/kits/given", status_code=201, openapi_extra=_LATE)
def record_given(service: TheService, caller: Caller, body: JsonBody) -> dispensing.Given:
    """Pharmacist. Records a kit that was given and is not in the log, as after a restore."""
    return dispensing.record_given(service, caller, body)


@router.post("/dispensings", status_code=201, openapi_extra=_VISIT)
def dispense(service: TheService, caller: Caller, body: JsonBody) -> dispensing.Given:
    """Site, EDC or pharmacist. The kit for a later visit, or 409 if none can be given."""
    return dispensing.dispense(service, caller, body)


@router.get("/dispensings")
def list_given(service: TheService, caller: Caller, participant: Label) -> dispensing.Dispensed:
    """Site, EDC or pharmacist. One participant's kit for each visit, with no arm."""
    return dispensing.list_given(service, caller, participant)


@router.get("/arm")
def look_up_arm(
    service: TheService, caller: Caller, asked: Annotated[reading.ArmQuestion, Query()]
) -> reading.ArmAnswer:
    """Pharmacist. The arm behind a randomisation number. Each look-up is logged."""
    return reading.look_up_arm(service, caller, asked)
