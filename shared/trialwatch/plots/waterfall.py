"""A bar for each participant, from the highest value to the lowest."""

from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING

from trialwatch.plots.plot import Plot
from trialwatch.plots.style import GREY, GROUP_COLOURS, INK, add_legend, legend_label, short

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MARKERS = "os^vD"  # so that colour is not all that tells the groups apart


def waterfall_plot(name: str, groups: Sequence[str], bars: Sequence[tuple[float, int]], lines: Sequence[float]) -> Plot:
    """Each bar is a value and the index of its group. A marker tips it, so that a value of 0 is seen too."""

    def draw(figure: "Figure") -> None:
        axes, places = figure.subplots(), max(len(bars), 12)
        width = 240 / places  # points
        for index, (label, colour, marker) in enumerate(zip(groups, cycle(GROUP_COLOURS), cycle(_MARKERS))):
            if own := [(place, value) for place, (value, group) in enumerate(bars) if group == index]:
                xs, ys = zip(*own, strict=True)
                axes.vlines(xs, 0, ys, color=colour, linewidth=width, alpha=0.75)
                axes.plot(xs, ys, marker, color=colour, ms=min(max(width, 2), 6), mew=0)
                axes.plot([], [], marker, color=colour, label=legend_label(label))
        axes.axhline(0, color=INK, linewidth=0.8)
        for line in lines:
            axes.axhline(line, color=GREY, linestyle="--", linewidth=1)
        axes.set(xlim=(-1, places), xticks=[], xlabel="Participants", ylabel=short(name, 38))
        add_legend(figure)

    said = f"A bar for each of {len(bars):,} participants, from {bars[0][0]:.4g} to {bars[-1][0]:.4g}."
    marked = f" Dashed lines mark {' and '.join(f'{line:g}' for line in lines)}." if lines else ""
    return Plot(name, said + marked, draw, height=3.6 + 0.07 * len(groups))
