"""The listings of the annual safety report (DSUR)."""

from fastapi import APIRouter, Response

from trialwatch.console.forms import Form, Typed
from trialwatch.console.visits import InTrial, TrialVisit
from trialwatch.operations.reporting import annual

router = APIRouter(prefix="/trials/{trial}/annual-listing")


@router.get("")
def ask_for_period(visit: InTrial) -> Response:
    start, end = annual.offered_period(visit.service, visit.caller)
    return _page(visit, Form({"start": str(start), "end": str(end)}))


@router.get("/file")
def read_file(visit: InTrial, form: Typed) -> Response:
    annual.offered_period(visit.service, visit.caller)  # so that a role which may not is refused, not shown the form
    with form.catching():
        wanted = annual.WantedTable.parse(form.filled("start", "end", "lock_point", "previous_lock_point", "table"))
        file = annual.read_listing(visit.service, visit.caller, wanted, wanted.table if form["table"] else "pdf")
        return Response(file.content, headers=file.headers)
    return _page(visit, form)


def _page(visit: TrialVisit, form: Form) -> Response:
    return visit.page("reports/annual_listing.html", form=form, here="reports")
