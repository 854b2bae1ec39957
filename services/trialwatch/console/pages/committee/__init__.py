"""Recommendations and decisions."""

from typing import Any

from fastapi import APIRouter, Response

from trialwatch.console.forms import Form, Typed, number_or_text
from trialwatch.console.pages.committee import dosing
from trialwatch.console.pages.committee.choices import FIELDS, Choice, actions_open_to, advice_open_to
from trialwatch.console.visits import InTrial, TrialVisit
from trialwatch.operations.core.errors import NotFound
from trialwatch.operations.overview.decisions import read_dose_in_force
from trialwatch.operations.trials import actions, progress
from trialwatch.operations.trials.committee import record, workflow
from trialwatch.operations.trials.committee.evidence import PHRASES

router = APIRouter(prefix="/trials/{trial}/committee")
router.include_router(dosing.router)


@router.get("")
def agenda(visit: InTrial, form: Typed) -> Response:
    service, caller = visit.service, visit.caller
    taken, status = record.list_actions(service, caller).items, progress.read_status(service, caller)
    recommendations = [] if caller.role == "data_manager" else record.list_recommendations(service, caller).items
    return visit.page(
        "committee/agenda.html",
        trial=status,
        rule=form["rule"] if form["rule"] in status.rules else None,
        recommendations=recommendations[::-1],
        actions=taken[::-1],
        advice=advice_open_to(caller, status),
        own=actions_open_to(caller, status),
        phrases=PHRASES,
    )


@router.get("/recommend")
def recommendation_form(visit: InTrial, form: Typed) -> Response:
    return _form_page(visit, form, "advice")


@router.post("/recommend")
def recommend(visit: InTrial, form: Typed) -> Response:
    with form.catching():
        workflow.recommend(visit.service, visit.caller, _request(form, "advice"))
        return visit.go_to(visit.url("committee"), "Your recommendation is signed, and the sponsor has been alerted.")
    return _form_page(visit, form, "advice")


@router.get("/act")
def action_form(visit: InTrial, form: Typed) -> Response:
    return _form_page(visit, form, "action")


@router.post("/act")
def act(visit: InTrial, form: Typed) -> Response:
    with form.catching():
        actions.act(visit.service, visit.caller, _request(form, "action"))
        return visit.go_to(visit.url("committee"), "That is logged, and in force.")
    return _form_page(visit, form, "action")


@router.get("/recommendations/{name}")
def decision_form(visit: InTrial, name: str, form: Typed) -> Response:
    found = [it for it in record.list_recommendations(visit.service, visit.caller).items if it.id == name]
    if not found:
        raise NotFound("You have no such recommendation.")
    in_force = read_dose_in_force(visit.service, visit.caller)
    return visit.page("committee/decide.html", form=form, recommendation=found[0], in_force=in_force, phrases=PHRASES)


@router.post("/recommendations/{name}")
def decide(visit: InTrial, name: str, form: Typed) -> Response:
    accept = {"accept": {"yes": True, "no": False}[form["accept"]]} if form["accept"] in ("yes", "no") else {}
    with form.catching():
        workflow.decide(visit.service, visit.caller, name, form.signed(accept | form.filled("reason", "minutes")))
        return visit.go_to(visit.url("committee"), "Your decision is signed, and the committee has been told.")
    return decision_form(visit, name, form)


def _form_page(visit: TrialVisit, form: Form, key: str) -> Response:
    status = progress.read_status(visit.service, visit.caller)
    offered = (advice_open_to if key == "advice" else actions_open_to)(visit.caller, status)
    choice = next((it for it in offered if it.verb == form[key]), None)
    if choice is None and form.problems and form[key] in PHRASES:  # it was possible when they began to type
        choice = Choice(form[key], [form["rule"] or None])
    if choice is None:
        raise NotFound("You cannot do that in the trial's current state.")
    if len(choice.rules) == 1:
        form.values["rule"] = choice.rules[0] or ""
    needs = FIELDS.get(choice.verb)
    return visit.page(
        "committee/form.html", form=form, key=key, choice=choice, trial=status, needs=needs, phrases=PHRASES
    )


def _request(form: Form, key: str) -> dict[str, Any]:
    content = form.filled(key, "rule", "population", "arm", "site", "reason", "minutes")
    numbers = {name: number_or_text(it) for name, it in form.filled("dose", "size").items()}
    opens_the_cohort = {"resume": True} if form["action"] == "override" else {}
    holds_dosing = {"dosing": True} if form["dosing"] else {}
    return form.signed(content | numbers | opens_the_cohort | holds_dosing)
