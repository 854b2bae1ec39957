"""Data cuts and reports."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from trialwatch.api import openapi
from trialwatch.api.requests import Caller, JsonBody, TheService
from trialwatch.operations.core.paging import Page
from trialwatch.operations.reporting import library, ordering
from trialwatch.protocol.fields import Label

router = APIRouter(prefix="/v1/trials/{trial}", tags=["Report"])

_CUT = openapi.json_body(
    ordering.NewCut,
    now={"name": "Second DSMB meeting"},
    closed_session={"name": "End of March", "at": "2026-03-31T23:59:59Z", "share": False},
)
_ANALYSIS = openapi.json_body(ordering.NewAnalysis, now={}, earlier_cut={"cut": "End of March", "only": ["primary"]})


@router.post("/cuts", status_code=201, openapi_extra=_CUT)
def name_cut(service: TheService, caller: Caller, body: JsonBody) -> Page[library.ReportRecord]:
    """Statistician or DSMB. Answers with the cut's open and closed reports, which a worker then prepares."""
    return ordering.name_cut(service, caller, body)


@router.post("/analyses", status_code=201, openapi_extra=_ANALYSIS)
def order_analysis(service: TheService, caller: Caller, body: JsonBody) -> library.ReportRecord:
    """Statistician or DSMB. Answers with the report of the protocol's analyses, which a worker then prepares."""
    return ordering.order_analysis(service, caller, body)


@router.post("/safety-summaries", status_code=201)
def order_safety_summary(service: TheService, caller: Caller) -> library.ReportRecord:
    """Safety monitor. Answers with a report of the pooled safety tables as of now, which a worker then prepares."""
    return ordering.order_safety_summary(service, caller)


@router.get("/reports")
def list_reports(
    service: TheService, caller: Caller, search: Annotated[library.ReportSearch, Query()]
) -> Page[library.ReportRecord]:
    """The reports that the caller may read: of named cuts, of looks, and on the protocol's schedule."""
    return library.list_reports(service, caller, search)


@router.get("/reports/{report}")
def read_report(service: TheService, caller: Caller, report: Label) -> library.ReportRecord:
    """Whether it is ready, and the logged hash of each file. This has one that is `on_demand` prepared."""
    return library.read_report(service, caller, report)


@router.get("/reports/{report}/html", response_class=Response)
def read_html(service: TheService, caller: Caller, report: Label) -> Response:
    """One self-contained file. Answers 409 until it is ready, and has one that is `on_demand` prepared."""
    file = library.read_file(service, caller, report, "html")
    return Response(file.content, headers=file.headers)


@router.get("/reports/{report}/pdf", response_class=Response)
def read_pdf(service: TheService, caller: Caller, report: Label) -> Response:
    """The same report, for paper."""
    file = library.read_file(service, caller, report, "pdf")
    return Response(file.content, headers=file.headers)


@router.get("/reports/{report}/json", response_class=Response)
def read_json(service: TheService, caller: Caller, report: Label) -> Response:
    """Of a report of analyses: every value, unrounded, and any data sets."""
    file = library.read_file(service, caller, report, "json")
    return Response(file.content, headers=file.headers)


@router.get("/reports/{report}/txt", response_class=Response)
def read_text(service: TheService, caller: Caller, report: Label) -> Response:
    """Of a report of analyses: its tables as plain text."""
    file = library.read_file(service, caller, report, "txt")
    return Response(file.content, headers=file.headers)


@router.post("/reports/{report}/retry", status_code=202)
def retry_report(service: TheService, caller: Caller, report: Label) -> library.ReportRecord:
    """Statistician or DSMB. Has a failed report prepared again."""
    return ordering.retry(service, caller, report)
