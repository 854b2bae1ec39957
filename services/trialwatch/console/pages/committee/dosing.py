"""The holds on dosing: placing one, and lifting one."""

from fastapi import APIRouter, Response

from trialwatch.console.forms import Form, Typed, number_or_text
from trialwatch.console.visits import InTrial, TrialVisit
from trialwatch.operations.trials import actions, dosing, progress
from trialwatch.protocol.problems import InvalidInput, Problem

router = APIRouter(prefix="/dosing")


@router.get("")
def show_holds(visit: InTrial, form: Typed) -> Response:
    return _show_holds(visit, form)


@router.post("")
def hold(visit: InTrial, form: Typed) -> Response:
    with form.catching():
        if not (named := form.filled("participant")):  # which would hold the whole trial's enrolment instead
            raise InvalidInput([Problem(("participant",), "is required; give their id")])
        actions.act(visit.service, visit.caller, {"action": "hold"} | named | form.filled("reason"))
        return visit.go_to(visit.url("committee", "dosing"), "Their dosing is on hold, and their site is alerted.")
    return _show_holds(visit, form)


@router.get("/resume")
def ask_to_resume(visit: InTrial, form: Typed) -> Response:
    return visit.page("committee/resume_dosing.html", form=form)


@router.post("/resume")
def resume(visit: InTrial, form: Typed) -> Response:
    content = form.filled("rule", "participant", "cohort", "arm", "reason", "minutes")
    dose = {name: number_or_text(it) for name, it in form.filled("dose").items()}
    with form.catching():
        actions.act(visit.service, visit.caller, form.signed({"action": "resume"} | content | dose))
        return visit.go_to(visit.url("committee", "dosing"), "That is logged, and in force.")
    return ask_to_resume(visit, form)


def _show_holds(visit: TrialVisit, form: Form) -> Response:
    service, caller = visit.service, visit.caller
    may_hold = actions.may_hold(caller) and not progress.read_status(service, caller).locked
    holds = dosing.list_holds(service, caller).items
    return visit.page("committee/dosing.html", form=form, holds=holds, may_hold=may_hold)
