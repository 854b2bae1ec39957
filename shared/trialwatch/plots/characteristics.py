"""A simulated figure across doses, looks or factors, under each scenario."""

from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from trialwatch.plots.plot import Plot
from trialwatch.plots.style import BLUE, GREEN, GREY, INK, ORANGE, RED, add_legend, short

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_SERIES = 6  # more cannot be told apart
_MOST_TICKS = 12


class Series(NamedTuple):
    name: str
    values: Sequence[float | None]
    errors: Sequence[float | None]


def characteristic_plot(title: str, by: str, labels: Sequence[str], series: Sequence[Series], *, unit: str) -> Plot:
    def draw(figure: "Figure") -> None:
        axes, places = figure.subplots(), np.arange(len(labels))
        nudges = (np.arange(len(series)) - (len(series) - 1) / 2) * 0.1
        for each, nudge, colour, marker in zip(series, nudges, cycle((BLUE, RED, GREEN, ORANGE, INK, GREY)), "osD^vX"):
            values, errors = np.array(each.values, dtype=float), np.array(each.errors, dtype=float)
            style: dict[str, Any] = {
                "color": colour,
                "marker": marker,
                "markersize": 5,
                "linestyle": "none",
                "clip_on": False,
            }
            # The space keeps matplotlib from hiding a name that begins with an underscore.
            axes.errorbar(places + nudge, values, 2 * errors, label=f" {short(each.name, 40)}", **style)
        step = -(-len(labels) // _MOST_TICKS)
        names = [short(label, 18) for label in labels[::step]]
        slanted = sum(map(len, names)) > 48
        axes.set_xticks(places[::step], names, rotation=30 * slanted, ha="right" if slanted else "center")
        axes.set(xlabel=by, ylabel=unit, xlim=(-0.5, len(labels) - 0.5))
        axes.set_ylim(bottom=min(0, axes.dataLim.y0))
        add_legend(figure)

    description = "Simulated. Each bar spans two Monte Carlo errors either way; the tables give the figures."
    return Plot(title, description, draw, height=3.2 + 0.15 * len(series))
