"""How a score, and the answers behind it, are spread in each group."""

from collections.abc import Mapping, Sequence
from statistics import median
from typing import TYPE_CHECKING

import numpy as np

from trialwatch.plots.plot import Plot
from trialwatch.plots.style import GREY, GROUP_COLOURS, INK, add_legend, legend_height, legend_label, short

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BINS = 20
_LABELLED = 7  # per cent; a narrower part has no room for its figure


def scores_plot(name: str, groups: Sequence[str], scores: Sequence[Sequence[float]], dead: Sequence[int]) -> Plot:
    """A histogram for each group that has anyone. The dead have a bar of their own, so as not to pass for a score."""
    drawn = [it for it in zip(groups, scores, dead, strict=True) if it[1] or it[2]]

    def draw(figure: "Figure") -> None:
        edges = np.histogram_bin_edges([it for own in scores for it in own], _BINS)
        widths = [1, 9] if any(dead) else [1]
        panels = figure.subplots(len(drawn), len(widths), sharex="col", sharey=True, squeeze=False, width_ratios=widths)
        for place, (row, (group, own, died)) in enumerate(zip(panels, drawn, strict=True)):
            each, colour = 100 / (len(own) + died), GROUP_COLOURS[place % len(GROUP_COLOURS)]
            row[-1].bar(edges[:-1], each * np.histogram(own, edges)[0], np.diff(edges), align="edge", color=colour)
            row[-1].set_title(f"{short(group, 32)} (n = {len(own) + died:,})", loc="left", fontsize=10)
            row[0].set_ylabel("Per cent")
            if any(dead):
                row[0].bar(["Dead"], [each * died], color=GREY)
        panels[-1][-1].set_xlabel(short(name, 50))

    said = (
        f"{group}, {f'median {median(own):.3g}' if own else 'no scores'}, {died:,} dead" for group, own, died in drawn
    )
    return Plot(name, f"A histogram of the scores of the living: {'; '.join(said)}.", draw, 0.7 + 1.35 * len(drawn))


def items_plot(
    name: str, groups: Sequence[str], levels: Sequence[str], counts: Mapping[str, Sequence[Sequence[int]]]
) -> Plot:
    """`counts` are by item, group and level."""
    named = [legend_label(level) for level in levels]

    def draw(figure: "Figure") -> None:
        from matplotlib import colormaps

        panels = figure.subplots(len(counts), sharex=True, squeeze=False)[:, 0]
        for axes, (item, table) in zip(panels, counts.items(), strict=True):
            shares = 100 * np.array(table) / np.maximum(np.sum(table, axis=1, keepdims=True), 1)
            starts, rows = shares.cumsum(axis=1) - shares, range(len(groups))
            for place, shade in enumerate(np.linspace(0.06, 1, len(levels))):
                widths, label = shares[:, place], named[place] if axes is panels[0] else None
                colour = colormaps["Blues"](shade)
                bars = axes.barh(rows, widths, 0.8, starts[:, place], color=colour, ec=GREY, lw=0.5, label=label)
                figures = [f"{width:.0f}" if width >= _LABELLED else "" for width in widths]
                axes.bar_label(bars, figures, label_type="center", color="white" if shade > 0.6 else INK, fontsize=9)
            axes.set_title(short(item, 40), loc="left", fontsize=10)
            axes.set_yticks(rows, [short(group) for group in groups])
            axes.set(xlim=(0, 100), ylim=(len(groups) - 0.5, -0.5))
            axes.tick_params(axis="y", length=0, labelsize=9.5)
            axes.grid(visible=False)
        panels[-1].set_xlabel("Those who answered (%)")
        add_legend(figure)

    said = f"For each of {len(counts)} items, the share of each group at each level. The table has the same figures."
    return Plot(name, said, draw, 0.6 + len(counts) * (0.4 + 0.22 * len(groups)) + legend_height(named))
