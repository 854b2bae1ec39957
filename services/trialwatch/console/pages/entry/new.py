"""A site's forms for new events."""

from contextlib import suppress
from functools import partial
from typing import Any
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Response

from trialwatch.console.forms import Form, Typed
from trialwatch.console.pages.entry import asking, defaults
from trialwatch.console.pages.entry.controls import Control, nested, read_all
from trialwatch.console.pages.entry.layouts import TITLES, EventType, by_randomisation, controls_for
from trialwatch.console.visits import InTrial, TrialVisit
from trialwatch.operations.core.errors import NotFound, Refused
from trialwatch.operations.data_entry import entry, sites
from trialwatch.protocol.events import flattened
from trialwatch.protocol.fields import Label
from trialwatch.protocol.problems import refuse_if_any

router = APIRouter()


@router.get("/site/new")
def show_form(
    visit: InTrial, type: EventType, endpoint: str | None = None, participant: Label | None = None
) -> Response:
    entry.may_enter(visit.service, visit.caller)
    controls = _controls(visit, type, endpoint)
    form = Form({"id": asking.new_event_id()} | defaults.opening_values(visit, type) | asking.about(participant))
    if type == "enrolment" and participant:
        with suppress(NotFound, Refused):
            given = sites.read_allocation(visit.service, visit.caller, participant)
            carried = flattened({"arm": given.arm, "code": given.code, "dose": given.dose, "baseline": given.baseline})
            if factorial := visit.caller.protocol.factorial:
                carried |= {f"arms.{name}": arm for name, arm in factorial.arms_of(given.arm or "").items()}
            form.values |= {
                it.name: it.write(carried.get(it.name), ZoneInfo("UTC")) for it in controls if it.kind != "time"
            }
    return _show(visit, form, controls, type, endpoint)


@router.post("/site/new")
def enter(visit: InTrial, form: Typed, type: EventType, endpoint: str | None = None) -> Response:
    entry.may_enter(visit.service, visit.caller)
    controls = _controls(visit, type, endpoint)

    def store() -> str:
        (participant, slips), (values, problems) = asking.who(form), read_all(controls, form)
        refuse_if_any(slips + problems + defaults.left_in_another_zone(form))
        content = {"id": form["id"], "type": type, "participant": participant} | nested(values)
        content |= {"endpoint": endpoint} if type == "outcome" else {}
        entry.enter(visit.service, visit.caller, content, form["insist"])
        return participant

    return asking.save(visit, form, store, partial(_show, visit, form, controls, type, endpoint))


def _controls(visit: TrialVisit, kind: str, endpoint: str | None) -> list[Control]:
    if kind == "outcome" and endpoint not in visit.caller.protocol.measured:
        raise NotFound("The protocol has no such outcome to report.")
    controls = controls_for(kind, visit.caller.protocol, endpoint)
    return by_randomisation(controls, visit.caller.protocol) if kind == "enrolment" else controls


def _show(
    visit: TrialVisit, form: Form, controls: list[Control], kind: str, endpoint: str | None, **more: Any
) -> Response:
    endpoint = endpoint if kind == "outcome" else None
    return asking.show(
        visit, "entry/new.html", form, controls, title=TITLES[kind], kind=kind, endpoint=endpoint, **more
    )
