"""Serious cases."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from trialwatch.api import openapi
from trialwatch.api.requests import Caller, JsonBody, TheService
from trialwatch.operations.core.paging import Page
from trialwatch.operations.safety import case_files, case_sheets, case_steps, worklist
from trialwatch.operations.safety.case_records import CaseFileRecord, CaseRecord
from trialwatch.protocol.case_steps import Answer, Ask, Assess, Note, RecordReport, WithdrawReport
from trialwatch.protocol.fields import Label

router = APIRouter(prefix="/v1/trials/{trial}/cases", tags=["Serious cases"])

_CASE = {"participant": "P001", "event": "e4"}
_ASSESSMENT = openapi.signed_body(Assess, a_susar=_CASE | {"cause": "possible", "expected": False})
_QUESTION = openapi.json_body(Ask, question=_CASE | {"text": "Was the participant admitted to intensive care?"})
_ANSWER = openapi.json_body(Answer, answer=_CASE | {"question": 1, "text": "No, they stayed on the ward."})
_NOTE = openapi.json_body(Note, answer_read=_CASE | {"text": "The answer changes nothing."})
_REPORT = openapi.json_body(
    RecordReport, initial=_CASE | {"kind": "initial", "sent_at": "2026-03-06", "recipients": ["Ethics committee"]}
)
_WITHDRAWAL = openapi.json_body(
    WithdrawReport, mistake=_CASE | {"report": "step_3f9a61c07b2d48e5", "text": "It was recorded on the wrong case."}
)


@router.get("")
def list_cases(
    service: TheService, caller: Caller, search: Annotated[worklist.CaseSearch, Query()]
) -> worklist.CasePage:
    """The safety monitor's worklist, the earliest deadline first."""
    found = worklist.read_worklist(service, caller, search)
    return worklist.CasePage(items=[CaseRecord.of(it) for it in found.cases], next=found.next, deaths=found.deaths)


@router.get("/case")
def read_case(service: TheService, caller: Caller, participant: Label, event: Label) -> CaseFileRecord:
    """One case, by the id of any version of its event, with what each follow-up changed."""
    return CaseFileRecord.model_validate(case_files.read_case(service, caller, participant, event))


@router.get("/sheet", response_class=Response)
def read_sheet(service: TheService, caller: Caller, participant: Label, event: Label) -> Response:
    """The case as a PDF with the CIOMS I items. It has the arm only if the caller may see it for this case."""
    content, headers = case_sheets.sheet_of(service, caller, participant, event)
    return Response(content, headers=headers)


@router.post("/assessments", status_code=201, openapi_extra=_ASSESSMENT)
def assess(service: TheService, caller: Caller, body: JsonBody) -> case_steps.StillDue:
    """Safety monitor only, and always signed. The site's own view is kept beside it."""
    return case_steps.assess(service, caller, body)


@router.post("/questions", status_code=201, openapi_extra=_QUESTION)
def ask(service: TheService, caller: Caller, body: JsonBody) -> case_steps.Asked:
    """Safety monitor only. The participant's site is alerted."""
    return case_steps.ask(service, caller, body)


@router.get("/questions")
def list_questions(
    service: TheService, caller: Caller, search: Annotated[worklist.QuestionSearch, Query()]
) -> Page[worklist.SiteQuestion]:
    """For a site, the EDC or a data manager: what the safety monitor has asked."""
    return worklist.list_questions(service, caller, search)


@router.post("/answers", status_code=201, openapi_extra=_ANSWER)
def answer(service: TheService, caller: Caller, body: JsonBody) -> case_steps.Recorded:
    """By the participant's site, the EDC or a data manager. The safety monitor is alerted."""
    return case_steps.answer(service, caller, body)


@router.post("/notes", status_code=201, openapi_extra=_NOTE)
def add_note(service: TheService, caller: Caller, body: JsonBody) -> case_steps.Recorded:
    """Safety monitor only. It also marks the site's answers as read."""
    return case_steps.add_note(service, caller, body)


@router.post("/reports", status_code=201, openapi_extra=_REPORT)
def record_report(service: TheService, caller: Caller, body: JsonBody) -> case_steps.ReportRecorded:
    """Safety monitor or sponsor. Records a report that was sent by other means: trialwatch sends none."""
    return case_steps.record_report(service, caller, body)


@router.post("/withdrawals", status_code=201, openapi_extra=_WITHDRAWAL)
def withdraw_report(service: TheService, caller: Caller, body: JsonBody) -> case_steps.StillDue:
    """Safety monitor or sponsor. Withdraws a mistaken record of a report, and brings its deadline back."""
    return case_steps.withdraw_report(service, caller, body)
