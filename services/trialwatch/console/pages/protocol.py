"""The protocol, its earlier versions, and its amendments."""

from hashlib import sha256
from typing import Any

from fastapi import APIRouter, Response

from trialwatch.console import irreversible
from trialwatch.console.editor import take_upload
from trialwatch.console.forms import Form, Typed, number_or_text
from trialwatch.console.visits import InTrial, TrialVisit
from trialwatch.operations.core.errors import NotFound
from trialwatch.operations.trials.amendments import answering, carrying, proposing, records
from trialwatch.operations.trials.amendments.preview import as_written
from trialwatch.operations.trials.versions import decision_tables, list_versions
from trialwatch.protocol.fields import Label
from trialwatch.protocol.problems import InvalidInput

router = APIRouter(prefix="/trials/{trial}")


@router.get("/protocol")
def show_protocol(visit: InTrial, version: int | None = None) -> Response:
    versions, role = list_versions(visit.service, visit.caller), visit.caller.role
    shown = next((it for it in reversed(versions) if version in (None, it.number)), None)
    if shown is None:
        raise NotFound("The protocol has no such version.")
    return visit.page(
        "protocol/version.html",
        shown=shown,
        versions=versions,
        tables=decision_tables(shown, visit.caller),
        proposals=records.list_amendments(visit.service, visit.caller).items if role in records.READERS else [],
        may_propose=role in records.PROPOSERS,
    )


@router.get("/protocol/propose")
def start_proposal(visit: InTrial, revise: Label | None = None) -> Response:
    version, text = proposing.text_to_amend(visit.service, visit.caller)
    if revise is None:
        return _show_draft(visit, Form({"protocol": text, "amends_version": str(version)}))
    earlier = records.read_amendment(visit.service, visit.caller, revise)
    form = Form({"protocol": earlier.text, "amends_version": str(earlier.amends_version), "reason": earlier.reason})
    return _show_draft(visit, form, carried=_carry_forward(visit, form))


@router.post("/protocol/propose")
def check_or_propose(visit: InTrial, form: Typed) -> Response:
    """Only the very text and changes that were last shown are proposed. Anything else is checked, and shown."""
    proposing.text_to_amend(visit.service, visit.caller)  # refuses, with no form, a role that may not propose
    preview, carried, checked = None, None, ""
    with form.catching():
        take_upload(form)
        carried = _carry_forward(visit, form)
        preview = proposing.check_proposal(visit.service, visit.caller, form["protocol"])
        checked = sha256(f"{preview.changes!a}{form['protocol']!a}".encode()).hexdigest()
        if form["step"] == "propose" and form["checked"] == checked and not carried:
            proposal = {"protocol": form["protocol"]} | form.filled("reason")
            proposal |= {key: number_or_text(it) for key, it in form.filled("amends_version").items()}
            made = proposing.propose(visit.service, visit.caller, proposal, once=True)
            return visit.go_to(visit.url("protocol", "amendments", made.id), "Proposed. The sponsor has been told.")
    return _show_draft(visit, form, preview=preview, carried=carried, checked=checked)


@router.get("/protocol/amendments/{amendment}")
def show_amendment(visit: InTrial, amendment: Label) -> Response:
    return _show_amendment(visit, Form(), amendment)


@router.post("/protocol/amendments/{amendment}")
def answer(visit: InTrial, form: Typed, amendment: Label) -> Response:
    verdicts = {"approve": answering.approve, "reject": answering.reject}
    with form.catching():
        if form["answer"] not in verdicts:
            raise InvalidInput("Choose to approve or to reject.")
        if form["answer"] == "reject":
            form.confirm(irreversible.reject_amendment(amendment))
        answered = verdicts[form["answer"]](visit.service, visit.caller, amendment, form.signed(form.filled("reason")))
        return visit.go_to(visit.url("protocol", "amendments", amendment), f"The amendment is {answered.state}.")
    return _show_amendment(visit, form, amendment)


def _carry_forward(visit: TrialVisit, form: Form) -> carrying.Carried | None:
    """Put the draft on to the version in force, if it was begun from an earlier one."""
    begun_from = number_or_text(form["amends_version"])
    if not isinstance(begun_from, int):
        return None
    if carried := carrying.carry_forward(visit.service, visit.caller, form["protocol"], begun_from):
        form.values |= {"protocol": carried.merged.text, "amends_version": str(carried.version)}
    return carried


def _show_draft(visit: TrialVisit, form: Form, **context: Any) -> Response:
    context = {"preview": None, "carried": None, "as_written": as_written} | context
    return visit.page("protocol/propose.html", form=form, **context)


def _show_amendment(visit: TrialVisit, form: Form, name: str) -> Response:
    amendment = records.read_amendment(visit.service, visit.caller, name)
    context: dict[str, Any] = {"as_written": as_written, "may_propose": visit.caller.role in records.PROPOSERS}
    return visit.page("protocol/amendment.html", form=form, amendment=amendment, **context)
