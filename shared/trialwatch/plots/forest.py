"""The forest plot: an effect and its interval in each subgroup."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from trialwatch.plots.plot import Plot
from trialwatch.plots.style import BLUE, GREY, INK, short

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_WIDTH, _ROW, _BELOW = 6.6, 0.22, 0.85  # inches
_LEFT, _RIGHT = 0.31, 0.73  # of the width
_REACH = 4  # an interval is cut off this many times past the furthest estimate, if it is a ratio


@dataclass(frozen=True, slots=True)
class Line:
    label: str
    text: str
    estimate: tuple[float, float, float] | None = None  # with its lower and upper limits
    heading: bool = False
    overall: bool = False


def forest_plot(measure: str, lines: Sequence[Line], favoured: Sequence[str], *, ratio: bool) -> Plot:
    """`favoured` names who does better on the left, and who on the right."""
    description = "; ".join(f"{line.label}: {line.text}" if line.text else line.label for line in lines)
    height = _ROW * (len(lines) + 0.5) + _BELOW
    draw = partial(_draw, measure, lines, favoured, ratio)
    return Plot("Effect by subgroup", f"{measure}. {description}.", draw, height, _WIDTH, sets_margins=True)


def _draw(measure: str, lines: Sequence[Line], favoured: Sequence[str], ratio: bool, figure: "Figure") -> None:
    from matplotlib.transforms import blended_transform_factory

    figure.subplots_adjust(_LEFT, _BELOW / figure.get_figheight(), _RIGHT, 1)
    axes = figure.subplots()
    left, right = _scale(axes, [line.estimate for line in lines if line.estimate], ratio)
    across = blended_transform_factory(figure.transFigure, axes.transData)
    for row, line in enumerate(lines):
        weight = "bold" if line.heading or line.overall else "normal"
        indent = 0.01 if weight == "bold" else 0.03
        axes.text(indent, row, short(line.label, 23), transform=across, va="center", weight=weight, size=9)
        axes.text(0.99, row, line.text, transform=across, va="center", ha="right", size=9)
        if line.estimate:
            (value, lower, upper), colour = line.estimate, INK if line.overall else BLUE
            axes.plot([max(lower, left), min(upper, right)], [row, row], color=colour)
            axes.plot(value, row, "D" if line.overall else "s", color=colour, markersize=5)
            for cut_off, edge, arrow in ((lower < left, left, "<"), (upper > right, right, ">")):
                if cut_off:
                    axes.plot(edge, row, arrow, color=colour, markersize=4, clip_on=False)
            if line.overall:
                axes.axvline(value, color=GREY, linewidth=0.8, linestyle=":")
    axes.axvline(int(ratio), color=GREY, linewidth=1)
    sides = f"← {short(favoured[0], 18)} better      {short(favoured[1], 18)} better →"
    axes.set(ylim=(len(lines) - 0.3, -0.8), yticks=[])
    axes.set_xlabel(f"{measure}\n{sides}", size=9)
    axes.tick_params(labelsize=9)
    axes.spines["left"].set_visible(False)


def _scale(axes: "Axes", estimates: Sequence[tuple[float, float, float]], ratio: bool) -> tuple[float, float]:
    """No effect lies in the middle, so that each side's label is under its own half."""
    from matplotlib.ticker import NullLocator

    if not ratio:
        reach = 1.05 * max(abs(limit) for estimate in estimates for limit in estimate)
        axes.locator_params(axis="x", nbins=5)
        return axes.set_xlim(-reach, reach)
    widest = max(max(upper, 1 / max(lower, 1e-300)) for _, lower, upper in estimates)
    reach = min(widest**1.05, _REACH * max(max(value, 1 / value) for value, _, _ in estimates))
    steps = (1.02, 1.05, 1.1, 1.25, 1.5, 2, 3, 4, 9, 25, 100)
    outer = max((step for step in steps if step <= reach), default=reach)
    ticks = [1 / outer, 1, outer] if outer < 4 else [1 / outer, outer**-0.5, 1, outer**0.5, outer]
    axes.set_xscale("log")
    axes.set_xticks(ticks, [f"{tick:.{3 if 1 < tick < 2 else 2}g}" if tick < 10 else f"{tick:.0f}" for tick in ticks])
    axes.xaxis.set_minor_locator(NullLocator())
    return axes.set_xlim(1 / reach, reach)
