"""The plot of `response_adaptive`: each arm's chance of allocation, from update to update."""

from itertools import cycle
from typing import TYPE_CHECKING

from trialwatch.designs.response_adaptive.settings import AdaptiveSettings
from trialwatch.plots.history import RuleHistory
from trialwatch.plots.plot import Plot
from trialwatch.plots.style import BLUE, GREEN, GREY, INK, ORANGE, add_legend, short
from trialwatch.plots.track import frame

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(settings: AdaptiveSettings, history: RuleHistory) -> Plot | None:
    updates, names = [it for it in history.decisions if not it.provisional], history.protocol.names
    if not updates:
        return None

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        frame(axes, max(it.n for it in updates), "Outcomes counted")
        for arm, colour, marker in zip(history.protocol.arms, cycle((GREY, BLUE, ORANGE, GREEN, INK)), cycle("os^D")):
            weights = [100 * it.values["weights"].get(arm, 0) for it in updates]
            label = short(names.arm(arm), 24)
            axes.step([it.n for it in updates], weights, where="post", color=colour, marker=marker, ms=4, label=label)
        axes.set(ylim=(0, 100), ylabel="Chance of allocation (%)")
        add_legend(figure)

    latest = ", ".join(f"{it:.1%} to {names.in_sentence.arm(arm)}" for arm, it in updates[-1].values["weights"].items())
    return Plot("Each arm's chance of allocation", f"The latest weights give {latest}.", draw)
