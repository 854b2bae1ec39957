"""The safety monitor's worklist, one serious case, and the questions that sites answer."""

from collections.abc import Callable
from typing import Literal
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Response

from trialwatch.conduct.cases.case import Case
from trialwatch.console.forms import Form, NothingChosen, Typed, number_or_text
from trialwatch.console.pages.entry.controls import Control
from trialwatch.console.visits import InTrial, TrialVisit
from trialwatch.operations.safety import case_files, case_sheets, case_steps, worklist
from trialwatch.operations.trials import actions
from trialwatch.protocol.adverse_events.causality import CAUSES, rules_out
from trialwatch.protocol.calendar import day_of
from trialwatch.protocol.fields import Label
from trialwatch.protocol.problems import InvalidInput, Problem
from trialwatch.reports import case_wording

router = APIRouter(prefix="/trials/{trial}")

_PAGE = 50
_LISTS: dict[worklist.Show, str] = {
    "open": "Needs attention",
    "overdue": "Overdue",
    "due": "Report due",
    "unassessed": "Not assessed",
    "follow_up": "Follow-up arrived",
    "answered": "Site has answered",
    "untold": "Recipients to tell",
    "all": "All",
}
_EXPECTED = {"yes": True, "no": False}

About = dict[str, object]


@router.get("/cases")
def list_cases(visit: InTrial, show: worklist.Show = "open", cursor: Label | None = None) -> Response:
    search = worklist.CaseSearch(show=show, cursor=cursor, limit=_PAGE)
    found = worklist.read_worklist(visit.service, visit.caller, search)
    return visit.page("cases/list.html", worklist=found, lists=_LISTS, show=show, cursor=cursor, say=case_wording)


@router.get("/cases/case")
def show_case(visit: InTrial, participant: Label, event: Label) -> Response:
    return _show_case(visit, None, participant, event)


@router.post("/cases/case")
def take_step(visit: InTrial, form: Typed, participant: Label, event: Label) -> Response:
    with form.catching():
        if form["step"] not in _STEPS:
            raise NothingChosen
        notice = _STEPS[form["step"]](visit, form, {"participant": participant, "event": form["version"] or event})
        return visit.go_to(visit.url("cases", "case", participant=participant, event=event), notice)
    return _show_case(visit, form, participant, event)


@router.get("/cases/sheet")
def download_sheet(visit: InTrial, participant: Label, event: Label) -> Response:
    content, headers = case_sheets.sheet_of(visit.service, visit.caller, participant, event)
    return Response(content, headers=headers)


@router.get("/site/questions")
@router.get("/queries/questions")
def list_questions(visit: InTrial, show: Literal["open", "all"] = "open", cursor: Label | None = None) -> Response:
    return _show_questions(visit, Form(), show, cursor)


@router.post("/site/questions")
@router.post("/queries/questions")
def answer(visit: InTrial, form: Typed, show: Literal["open", "all"] = "open", cursor: Label | None = None) -> Response:
    with form.catching():
        content = form.filled("participant", "event", "text") | {"question": number_or_text(form["question"])}
        case_steps.answer(visit.service, visit.caller, content)
        tab = "site" if visit.caller.role == "site" else "queries"
        return visit.go_to(visit.url(tab, "questions", show=show), "The safety monitor has been told of your answer.")
    return _show_questions(visit, form, show, cursor)


def _assess(visit: TrialVisit, form: Form, about: About) -> str:
    content = about | form.filled("cause", "text") | {"significant": bool(form["significant"])}
    content |= {"expected": _EXPECTED[form["expected"]]} if form["expected"] in _EXPECTED else {}
    case_steps.assess(visit.service, visit.caller, form.signed(content))
    return "Your assessment is signed and on record."


def _ask(visit: TrialVisit, form: Form, about: About) -> str:
    if case_steps.ask(visit.service, visit.caller, about | form.filled("text")).told == "site":
        return "The site has been alerted to your question."
    return "Nobody at the site can be alerted, so the data managers have been asked to pass your question on."


def _note(visit: TrialVisit, form: Form, about: About) -> str:
    case_steps.add_note(visit.service, visit.caller, about | form.filled("text"))
    return "It is on the case's file."


def _report(visit: TrialVisit, form: Form, about: About) -> str:
    listed = [name for place, name in enumerate(visit.caller.protocol.safety.recipients) if form[f"to.{place}"]]
    typed = filter(None, (" ".join(line.split()) for line in form["recipients"].splitlines()))
    content = about | form.filled("kind", "sent_at", "text") | {"recipients": list(dict.fromkeys([*listed, *typed]))}
    content["was_sent"] = not form["needless"]
    if form["sent_time"] and "sent_at" in content:
        content["sent_at"] = _sent_at(form, visit)
    left = case_steps.record_report(visit.service, visit.caller, content)
    return "The report is on record." + (" Another is still due." if left.deadlines else "")


def _sent_at(form: Form, visit: TrialVisit) -> object:
    zone = ZoneInfo(str(visit.caller.protocol.zone))
    try:
        return Control("sent_at", "Sent", "time").read(f"{form['sent_at']} {form['sent_time']}", zone)
    except ValueError as error:
        raise InvalidInput([Problem(("sent_at",), str(error))]) from None


def _withdraw(visit: TrialVisit, form: Form, about: About) -> str:
    left = case_steps.withdraw_report(visit.service, visit.caller, about | form.filled("report", "text"))
    return "The record is withdrawn." + (" A report is due." if left.deadlines else "")


def _close(visit: TrialVisit, form: Form, about: About) -> str:
    actions.act(visit.service, visit.caller, form.signed(about | {"action": "close_report"} | form.filled("reason")))
    return "The case is closed."


_STEPS: dict[str, Callable[[TrialVisit, Form, About], str]] = {
    "assess": _assess,
    "ask": _ask,
    "note": _note,
    "report": _report,
    "withdraw": _withdraw,
    "close": _close,
}


def _show_case(visit: TrialVisit, posted: Form | None, participant: str, event: str) -> Response:
    """Each of the page's forms is blank, but for the one that was posted and refused."""
    file, protocol = case_files.read_case(visit.service, visit.caller, participant, event), visit.caller.protocol
    forms = (
        {step: Form() for step in _STEPS} | _proposed(visit, file.case) | ({posted["step"]: posted} if posted else {})
    )
    return visit.page(
        "cases/case.html",
        form=posted,
        forms=forms,
        file=file,
        lists=_LISTS,
        say=case_wording,
        causes=CAUSES,
        choices=[(name, text) for name, text in CAUSES.items() if name != "related"],
        ruled_out=[text for name, text in CAUSES.items() if rules_out(name, protocol)],
    )


def _proposed(visit: TrialVisit, case: Case) -> dict[str, Form]:
    """Cause is never filled in: that judgement must be the monitor's own."""
    expected = {"expected": "yes" if case.proposal.expected else "no"} if case.proposal else {}
    is_first = not case.reports or any(it.report == "initial" for it in case.deadlines)
    today = day_of(visit.service.now(), visit.caller.protocol.zone).isoformat()
    return {
        "assess": Form(expected),
        "report": Form({"kind": "initial" if is_first else "follow_up", "sent_at": today}),
    }


def _show_questions(visit: TrialVisit, form: Form, show: Literal["open", "all"], cursor: str | None) -> Response:
    search = worklist.QuestionSearch(show=show, cursor=cursor, limit=_PAGE)
    questions = worklist.list_questions(visit.service, visit.caller, search)
    return visit.page("cases/questions.html", form=form, questions=questions, show=show, cursor=cursor)
