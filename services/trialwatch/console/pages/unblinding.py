"""A double-blind trial's pages: breaking the blind, code lists, and the list of arms."""

from fastapi import APIRouter, Response

from trialwatch.console.forms import Form, Typed
from trialwatch.console.visits import InTrial, TrialVisit
from trialwatch.operations.unblinding import arms, candidates, code_lists, emergency, records, susar
from trialwatch.protocol.fields import Label
from trialwatch.protocol.problems import InvalidInput, Problem

router = APIRouter(prefix="/trials/{trial}")

_SHOWN = 100


@router.get("/unblind")
def ask_whom(visit: InTrial, participant: Label | None = None) -> Response:
    return _ask(visit, Form({"chosen": participant or ""}))


@router.post("/unblind")
def unblind(visit: InTrial, form: Typed) -> Response:
    """The arm is in this answer alone. A redirect would need it kept somewhere."""
    with form.catching():
        if "participant" in form.values:
            shown = emergency.unblind(visit.service, visit.caller, form.filled("participant", "reason"))
            return visit.page("unblinding/shown.html", shown=shown)
        typed = " ".join(form["typed"].split())
        if not (typed or form["chosen"]):
            raise InvalidInput([Problem(("chosen",), "choose one, or type an id or a code")])
        asked = emergency.UnblindingRequest.parse({"participant": typed or form["chosen"]} | form.filled("reason"))
        found = candidates.identify(visit.service, visit.caller, asked.participant)
        found = found if typed else [it for it in found if it.participant == asked.participant]
        if typed and form["chosen"] and form["chosen"] not in (it.participant for it in found):
            raise InvalidInput([Problem(("typed",), f"is not the id or a code of {form['chosen']}; give only one")])
        return visit.page("unblinding/confirm.html", form=form, asked=asked, found=found)
    return _ask(visit, form)


@router.get("/unblind/case")
def ask_about_case(visit: InTrial, participant: Label, event: Label) -> Response:
    return _ask_about_case(visit, Form(), participant, event)


@router.post("/unblind/case")
def unblind_case(visit: InTrial, form: Typed, participant: Label, event: Label) -> Response:
    with form.catching():
        asked = {"participant": participant, "event": event}
        susar.unblind_case(visit.service, visit.caller, asked | form.filled("reason"))
        return visit.go_to(visit.url("cases", "case", **asked), "This case is now unblinded, for you alone.")
    return _ask_about_case(visit, form, participant, event)


@router.get("/blinding")
def show_blinding(
    visit: InTrial, search: str | None = None, in_doubt: bool = False, cursor: Label | None = None
) -> Response:
    """Arms are listed only when someone asks, so that opening the tab shows none to whoever stands behind them."""
    typed, listed = "".join(filter(str.isprintable, search or ""))[:200].strip(), None
    if search is not None or in_doubt or cursor:
        wanted = arms.ArmSearch(search=typed or None, in_doubt=in_doubt, cursor=cursor, limit=_SHOWN)
        listed = arms.list_arms(visit.service, visit.caller, wanted)
    return _overview(visit, Form({"search": typed, "in_doubt": "yes" * in_doubt}), listed=listed)


@router.post("/blinding")
def load_code_list(visit: InTrial, form: Typed) -> Response:
    code_lists.may_load(visit.service, visit.caller)
    receipt = None
    with form.catching():
        if "file" not in form.files:
            raise InvalidInput([Problem(("file",), "is required; choose one")])
        options = code_lists.ListOptions.parse(form.filled("reason"))
        receipt = code_lists.load_code_list(visit.service, visit.caller, form.files["file"], options)
    return _overview(visit, Form() if receipt else form, receipt=receipt)


@router.get("/blinding/arms.csv")
def download_arms(visit: InTrial) -> Response:
    named = {"Content-Disposition": f'attachment; filename="{visit.caller.trial}-arms.csv"'}
    return Response(arms.arms_as_csv(visit.service, visit.caller), media_type="text/csv", headers=named)


def _ask(visit: TrialVisit, form: Form) -> Response:
    placed = candidates.list_candidates(visit.service, visit.caller)
    options = [(it.participant, " · ".join([it.participant, *it.codes[-1:]])) for it in placed]
    return visit.page("unblinding/ask.html", form=form, options=options)


def _ask_about_case(visit: TrialVisit, form: Form, participant: str, event: str) -> Response:
    case = susar.case_to_unblind(visit.service, visit.caller, participant, event)
    back = visit.url("cases", "case", participant=participant, event=event)
    return visit.page("unblinding/case.html", form=form, case=case, back=back)


def _overview(visit: TrialVisit, form: Form, *, listed: object = None, receipt: object = None) -> Response:
    service, caller = visit.service, visit.caller
    records.require_double_blind(caller)
    return visit.page(
        "unblinding/overview.html",
        form=form,
        broken=records.list_unblindings(service, caller).items[::-1],
        listed=listed,
        receipt=receipt,
        sees_arms=arms.may_list_arms(service, caller),
        may_load=caller.role in code_lists.LOADERS and caller.site is None,
    )
