"""The shift plot: how each group is spread over an ordinal scale."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from trialwatch.plots.plot import Plot
from trialwatch.plots.style import GREY, INK, add_legend, short

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_THICKNESS = 0.56
_LABELLED = 4.5  # per cent; a narrower part has no room for its figure
_IN_LEGEND = 20


def shift_plot(endpoint: str, levels: Sequence[str], counts: Mapping[str, Sequence[float]]) -> Plot:
    """`counts` has two groups, each with someone in it. Levels run from best to worst."""
    spreads = [
        f"{group}: " + ", ".join(f"{level} in {n / sum(row):.0%}" for level, n in zip(levels, row, strict=True))
        for group, row in counts.items()
    ]
    return Plot(f"Distribution of {endpoint}", f"{'. '.join(spreads)}.", partial(_draw, levels, counts), height=2.8)


def _draw(levels: Sequence[str], counts: Mapping[str, Sequence[float]], figure: "Figure") -> None:
    from matplotlib import colormaps

    axes, table = figure.subplots(), np.array(list(counts.values()), dtype=float)
    shares = 100 * table / table.sum(axis=1, keepdims=True)
    ends = shares.cumsum(axis=1)
    for place, (level, shade) in enumerate(zip(levels, np.linspace(0.06, 1, len(levels)), strict=True)):
        widths, colour = shares[:, place], colormaps["Blues"](shade)
        named = len(levels) <= _IN_LEGEND or place in (0, len(levels) - 1)
        label = f" {short(level, 14)}" if named else None  # a label that starts with _ would be left out
        bars = axes.barh(
            [0, 1], widths, _THICKNESS, ends[:, place] - widths, color=colour, ec=GREY, lw=0.5, label=label
        )
        figures = [f"{width:.0f}" if width >= _LABELLED else "" for width in widths]
        axes.bar_label(bars, figures, label_type="center", color="white" if shade > 0.6 else INK, fontsize=9)
        axes.plot(ends[:, place], [_THICKNESS / 2, 1 - _THICKNESS / 2], color=GREY, linewidth=0.7)
    axes.set_yticks([0, 1], [f"{short(group, 16)}\nn = {sum(row):,.0f}" for group, row in counts.items()])
    axes.set(xlim=(0, 100), ylim=(1.45, -0.45), xlabel="Participants (%), from best to worst")
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    axes.grid(visible=False)
    add_legend(figure)
