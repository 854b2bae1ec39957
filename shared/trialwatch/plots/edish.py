"""The eDISH plot: each participant's peak ALT against their peak bilirubin, in multiples of the upper limit."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

from trialwatch.plots.plot import Plot
from trialwatch.plots.style import GREY, INK, add_legend, arm_style, legend_label

if TYPE_CHECKING:
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

ALT_LINE, BILIRUBIN_LINE = 3, 2

Point = tuple[float, float]  # ALT, then bilirubin

_LEAST = 0.05  # a logarithmic axis has no zero, so anything smaller is drawn here


def edish_plot(groups: Mapping[str, Sequence[Point]], description: str) -> Plot:
    """`groups` are in the protocol's order, and include any that has no point."""
    return Plot("Peak ALT against peak bilirubin (eDISH)", description, partial(_draw, groups), height=4.6)


def _draw(groups: Mapping[str, Sequence[Point]], figure: "Figure") -> None:
    axes = figure.subplots()
    everyone = [point for points in groups.values() for point in points]
    for place, (name, points) in enumerate(groups.items()):
        colour, marker = arm_style(place)
        drawn = sorted({(max(alt, _LEAST), max(bilirubin, _LEAST)) for alt, bilirubin in points})
        label = legend_label(name) if points and len(groups) > 1 else None
        across, up = [it[0] for it in drawn], [it[1] for it in drawn]
        axes.plot(across, up, marker, color=colour, markersize=4.5, markeredgewidth=1, fillstyle="none", label=label)
    axes.set(xscale="log", yscale="log")
    axes.set_xlim(_ticks(axes.xaxis, [alt for alt, _ in everyone], ALT_LINE))
    axes.set_ylim(_ticks(axes.yaxis, [bilirubin for _, bilirubin in everyone], BILIRUBIN_LINE))
    axes.set_xlabel("Peak ALT, times the upper limit of normal")
    axes.set_ylabel("Peak bilirubin, times the upper limit")
    axes.grid(visible=False)
    axes.axvline(ALT_LINE, color=INK, linewidth=0.9, linestyle="--")
    axes.axhline(BILIRUBIN_LINE, color=INK, linewidth=0.9, linestyle="--")
    for x, y, name in ((0.02, 0.96, "Raised bilirubin"), (0.99, 0.96, "Possible Hy's law"), (0.99, 0.02, "Raised ALT")):
        axes.text(x, y, name, transform=axes.transAxes, ha="left" if x < 0.5 else "right", color=GREY, size=9)
    add_legend(figure)


def _ticks(axis: "Axis", values: Sequence[float], line: float) -> tuple[float, float]:
    """Marks the axis, and returns its ends, which leave room for the name of each quadrant."""
    from matplotlib.ticker import NullLocator

    least, most = max(min(0.2, *values), _LEAST) / 1.3, max(5 * line, *values) * 2
    ticks = [tick for tick in (0.3, line, *(10.0**power for power in range(-1, 16))) if least <= tick <= most]
    axis.set_ticks(ticks, [f"{tick:g}" for tick in ticks])
    axis.set_minor_locator(NullLocator())
    return least, most
