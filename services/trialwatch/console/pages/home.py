"""Where people arrive."""

from fastapi import APIRouter, Response

from trialwatch.console.navigation import LANDINGS
from trialwatch.console.visits import InTrial

router = APIRouter()


@router.get("/trials/{trial}")
def land(visit: InTrial) -> Response:
    return visit.go_to(visit.url(LANDINGS[visit.caller.role]))
