"""The plot of `case_split`: the vaccine's cases against all cases, between the bounds."""

from typing import TYPE_CHECKING

from trialwatch.designs.case_split.settings import SplitSettings
from trialwatch.plots.history import RuleHistory
from trialwatch.plots.plot import Plot
from trialwatch.plots.style import GREEN, ORANGE, add_legend, whole_ticks
from trialwatch.plots.track import Track, draw_bound, frame

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(settings: SplitSettings, history: RuleHistory) -> Plot:
    names = history.protocol.names.in_sentence
    label = f"Cases on {names.arm(settings.treated)}"
    track = Track.of(history, "vaccine_cases", f"The number of {label.lower()}", lambda it: it.values["cases"])
    model = settings.model(history.current("ratio") or settings.planned_ratio(history.protocol))
    bounds = [tuple(map(it.values.get, ("cases", "bound", "futility_bound"))) for it in history.looks]
    reached = max((it.values["cases"] for it in history.looks), default=0)
    bounds += [(it.size, *it.bounds(model, it.size)) for it in settings.stages if it.size > reached]

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        frame(axes, max([*settings.looks, *(x for x, _ in track.everywhere)]), "Cases on both arms")
        track.draw(axes)
        for place, *style in (1, "Benefit: at most", GREEN, "v"), (2, "Futility: at least", ORANGE, "^"):
            draw_bound(axes, [(it[0] or 0, at) for it in bounds if (at := it[place]) is not None], *style)
        axes.set(ylim=(0, None), ylabel=label)
        whole_ticks(axes, "y")
        add_legend(figure)

    return Plot(f"How the cases of {names.endpoint(settings.endpoint)} split", track.sentence(0), draw)
