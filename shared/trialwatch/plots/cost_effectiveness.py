"""The cost-effectiveness plane, and the acceptability curve."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np

from trialwatch.plots.by_dose import as_percentages
from trialwatch.plots.plot import Plot
from trialwatch.plots.style import BLUE, GREY, INK, RED, add_legend, legend_height, short, whole_ticks
from trialwatch.stats.crossing import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_DRAWN = 1000  # more add bytes to a report, and nothing to the picture
_DASHES = ("--", "-.", ":", "-")


def share(part: float) -> str:
    """Of resamples, which cannot show that anything is certain."""
    return "< 0.1%" if part < 0.001 else "> 99.9%" if part > 0.999 else f"{part:.1%}"


def plane_plot(
    gains: Floats, costs: Floats, estimate: tuple[float, float], thresholds: Sequence[float], currency: str, said: str
) -> Plot:
    lines = {f"{it:,.0f} for a QALY": it for it in sorted(thresholds)}
    drawn = np.linspace(0, len(gains) - 1, min(len(gains), _MOST_DRAWN)).astype(int)  # some from every imputation

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        axes.axhline(0, color=GREY, linewidth=1)
        axes.axvline(0, color=GREY, linewidth=1)
        axes.plot(gains[drawn], costs[drawn], ".", color=BLUE, alpha=0.35, markersize=5, mew=0, label="Resample")
        axes.plot(*estimate, "D", color=INK, markeredgecolor="white", markersize=8, label="Estimate", zorder=3)
        across, up = _with_the_origin(gains[drawn]), _with_the_origin(costs[drawn])
        for (label, slope), dashes in zip(lines.items(), cycle(_DASHES)):
            axes.plot(across, [slope * it for it in across], dashes, color=RED, linewidth=1.1, label=label)
        axes.set(
            xlim=across, ylim=up, xlabel="Difference in QALYs", ylabel=f"Difference in cost ({short(currency, 12)})"
        )
        axes.locator_params(axis="x", nbins=6)
        whole_ticks(axes, "y")
        axes.grid(visible=False)
        add_legend(figure)

    description = f"Points below a threshold's line are cost-effective at that threshold. {said}"
    return Plot("Cost-effectiveness plane", description, draw, 3.5 + legend_height(["Resample", "Estimate", *lines]))


def _with_the_origin(values: Floats) -> tuple[float, float]:
    """Limits that show some of every quadrant."""
    low, high = min(float(values.min()), 0), max(float(values.max()), 0)
    return low - 0.1 * (high - low), high + 0.1 * (high - low)


def acceptability_plot(curve: Mapping[float, float], thresholds: Sequence[float], currency: str, treated: str) -> Plot:
    def draw(figure: "Figure") -> None:
        axes, marked = figure.subplots(), [curve[it] for it in thresholds]
        axes.plot(list(curve), list(curve.values()), color=BLUE)
        axes.vlines(thresholds, 0, marked, color=RED, linestyle="--", linewidth=1.1)
        axes.plot(thresholds, marked, "o", color=RED, label="Stated threshold")
        axes.set(xlim=(0, max(curve)), ylim=(-0.02, 1.02), xlabel=f"Threshold for a QALY ({short(currency, 12)})")
        axes.set_ylabel(f"Chance of being cost-effective:\n{short(treated, 28)}")
        whole_ticks(axes, "x")
        as_percentages(axes.yaxis)
        add_legend(figure)

    said = "; ".join(f"{share(curve[it])} at {it:,.0f}" for it in sorted(thresholds))
    description = f"The share of resamples in which {treated} has the greater net benefit: {said} {currency} a QALY."
    return Plot("Cost-effectiveness acceptability curve", description, draw)
