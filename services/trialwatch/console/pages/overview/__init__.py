"""A trial's page, each rule's decisions, and their plots."""

from fastapi import APIRouter, Response

from trialwatch.console.pages.overview import phrases
from trialwatch.console.visits import InTrial
from trialwatch.operations.core.paging import PageRequest
from trialwatch.operations.overview import decisions
from trialwatch.operations.overview.enrolment import plot_enrolment
from trialwatch.operations.overview.forecast import plot_forecast
from trialwatch.operations.overview.standing import read_overview, read_rule
from trialwatch.plots import Plot
from trialwatch.plots.enrolment import planned_size
from trialwatch.protocol.fields import Label
from trialwatch.reports.evidence import evidence_of

router = APIRouter(prefix="/trials/{trial}/overview")

_PAGE = 50


@router.get("")
def show_overview(visit: InTrial) -> Response:
    overview, protocol = read_overview(visit.service, visit.caller), visit.caller.protocol
    rules = sorted(overview.rules, key=phrases.can_wait)
    size = planned_size(protocol, overview.places)
    return visit.page("overview/trial.html", overview=overview, rules=rules, size=size, say=phrases)


@router.get("/enrolment.svg")
def draw_enrolment(visit: InTrial) -> Response:
    return _picture(plot_enrolment(visit.service, visit.caller))


@router.get("/rules/{rule}")
def show_rule(visit: InTrial, rule: Label, cursor: Label | None = None) -> Response:
    found = decisions.list_rule_decisions(visit.service, visit.caller, rule, PageRequest(cursor=cursor, limit=_PAGE))
    status, standing = (None, None) if cursor else read_rule(visit.service, visit.caller, rule)
    return visit.page(
        "overview/decisions.html",
        name=rule,
        rule=standing,
        trial_status=status,
        found=found,
        cursor=cursor,
        say=phrases,
    )


@router.get("/rules/{rule}/plot.svg")
def draw_rule(visit: InTrial, rule: Label) -> Response:
    return _picture(decisions.plot_rule(visit.service, visit.caller, rule))


@router.get("/rules/{rule}/forecast.svg")
def draw_forecast(visit: InTrial, rule: Label) -> Response:
    return _picture(plot_forecast(visit.service, visit.caller, rule))


@router.get("/decisions/{decision}")
def show_decision(visit: InTrial, decision: Label) -> Response:
    dossier = decisions.read_decision(visit.service, visit.caller, decision)
    evidence = evidence_of(dossier.decision, dossier.protocol)
    return visit.page("overview/decision.html", dossier=dossier, evidence=evidence, say=phrases)


@router.get("/decisions/{decision}/plot.svg")
def draw_decision(visit: InTrial, decision: Label) -> Response:
    return _picture(decisions.plot_decision(visit.service, visit.caller, decision))


def _picture(plot: Plot) -> Response:
    return Response(plot.svg(), media_type="image/svg+xml")
