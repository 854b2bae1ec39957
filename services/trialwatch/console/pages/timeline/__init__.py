"""A participant's timeline. Sites reach it under a tab of their own."""

from fastapi import APIRouter, Response

from trialwatch.console.pages.timeline import phrases
from trialwatch.console.pages.timeline.picture import plot_of, plotted
from trialwatch.console.visits import InTrial
from trialwatch.operations.data_entry.timeline import read_timeline
from trialwatch.protocol.fields import Label

router = APIRouter()


@router.get("/site/timeline")
@router.get("/queries/timeline")
def show_timeline(visit: InTrial, participant: Label, analyte: str | None = None) -> Response:
    timeline, protocol = read_timeline(visit.service, visit.caller, participant), visit.caller.protocol
    return visit.page(
        "timeline/timeline.html",
        timeline=timeline,
        chosen=analyte,
        plotted=[it.name for it in plotted(timeline, analyte)],
        plot=plot_of(timeline, protocol, analyte),
        wide=plot_of(timeline, protocol, analyte, wide=True),
        say=phrases,
    )


@router.get("/site/timeline.svg")
@router.get("/queries/timeline.svg")
def draw_timeline(visit: InTrial, participant: Label, analyte: str | None = None, wide: bool = False) -> Response:
    timeline = read_timeline(visit.service, visit.caller, participant)
    return Response(plot_of(timeline, visit.caller.protocol, analyte, wide=wide).svg(), media_type="image/svg+xml")
