"""Taking a copy of the log, and erasing from it."""

from collections.abc import Iterator
from typing import Annotated

from fastapi import APIRouter, Query, Response
from fastapi.responses import StreamingResponse

from trialwatch.console.forms import Form, Typed, number_or_text
from trialwatch.console.pages import checkpoints
from trialwatch.console.visits import InTrial, TrialVisit
from trialwatch.operations.audit import erasure, export, inspection
from trialwatch.operations.core.errors import NotFound

router = APIRouter(prefix="/trials/{trial}/inspection")
router.include_router(checkpoints.router)


@router.get("")
def show(visit: InTrial) -> Response:
    return _page(visit, Form())


@router.get("/package")
def download_package(visit: InTrial, copy: Annotated[export.Copy, Query()]) -> Response:
    package = inspection.inspection_package(visit.service, visit.caller, blinded=copy.blinded)
    return _download(package.chunks, package.file_name, "application/zip")


@router.get("/export")
def download_export(visit: InTrial, copy: Annotated[export.Copy, Query()]) -> Response:
    lines = export.export_log(visit.service, visit.caller, blinded=copy.blinded)
    return _download(lines, f"{visit.caller.trial}{'-blinded' if copy.blinded else ''}.jsonl", "application/jsonl")


@router.post("")
def request_erasure(visit: InTrial, form: Typed) -> Response:
    asked = form.filled("entry", "reason")
    if "entry" in asked:
        asked["entry"] = number_or_text(asked["entry"].replace(",", ""))
    with form.catching():
        erasure.request_erasure(visit.service, visit.caller, form.signed(asked))
        return visit.go_to(visit.url("inspection"), "Your request is logged. A second person must now order it.")
    return _page(visit, form)


@router.get("/erasures/{request}")
def show_request(visit: InTrial, request: int) -> Response:
    return _request_page(visit, request, Form())


@router.post("/erasures/{request}")
def answer_request(visit: InTrial, request: int, form: Typed) -> Response:
    with form.catching():
        if form["answer"] == "order":
            erasure.order_erasure(visit.service, visit.caller, request, form.signed(form.filled("reason")))
            return visit.go_to(visit.url("inspection", "erasures", request), "The text has been erased.")
        erasure.decline_erasure(visit.service, visit.caller, request, form.filled("reason"))
        return visit.go_to(visit.url("inspection"), "The request is declined. Nothing was erased.")
    return _request_page(visit, request, form)


def _page(visit: TrialVisit, form: Form) -> Response:
    return visit.page(
        "inspection/copies.html",
        form=form,
        keys=inspection.signing_keys(visit.service, visit.caller),
        erasures=erasure.list_erasures(visit.service, visit.caller).items,
        may_erase=visit.caller.role in erasure.MAY_ERASE,
    )


def _request_page(visit: TrialVisit, request: int, form: Form) -> Response:
    found = next((it for it in erasure.list_erasures(visit.service, visit.caller).items if it.id == request), None)
    if found is None:
        raise NotFound("Nobody has made such a request.")
    may_erase = visit.caller.role in erasure.MAY_ERASE
    return visit.page("inspection/erasure.html", form=form, erasure=found, may_erase=may_erase)


def _download(chunks: Iterator[bytes], name: str, media_type: str) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return StreamingResponse(chunks, media_type=media_type, headers=headers)
