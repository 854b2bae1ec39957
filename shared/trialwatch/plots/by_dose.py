"""Estimates at each dose, and curves fitted through the doses."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from trialwatch.plots.plot import Plot
from trialwatch.plots.style import BLUE, INK, RED, add_legend, short

if TYPE_CHECKING:
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure


class Estimate(NamedTuple):
    label: str
    value: float | None
    interval: Sequence[float] | None
    observed: float | None = None


class Prediction(NamedTuple):
    fitted: float
    interval: Sequence[float] | None


def estimates_plot(
    title: str, name: str, estimates: Sequence[Estimate], *, target: float | None = None, rates: bool = True
) -> Plot:
    """A row for each dose, so that any number of labels can be read."""

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        for row, it in enumerate(estimates):
            if it.value is not None and it.interval:
                axes.plot(it.interval, [row, row], color=BLUE, label="Interval")
                axes.plot(it.value, row, "o", color=BLUE, label="Estimate", clip_on=False)
            if it.observed is not None:
                axes.plot(it.observed, row, "x", color=INK, label="Observed", clip_on=False, zorder=3)
        if target is not None:
            axes.axvline(target, color=RED, linestyle="--", linewidth=1.2, label="Target")
        axes.set_yticks(range(len(estimates)), [short(it.label, 15) for it in estimates])
        axes.set(xlabel=short(name, 50), ylim=(-0.6, len(estimates) - 0.4))
        if rates:
            axes.set_xlim(-0.02, 1.02)
            as_percentages(axes.xaxis)
        add_legend(figure)

    style = ".1%" if rates else ".3g"
    said = "; ".join(f"{it.label}, {'none' if it.value is None else format(it.value, style)}" for it in estimates)
    return Plot(title, f"{name} at each dose: {said}.", draw, height=1.3 + 0.32 * max(len(estimates), 3))


def curve_plot(
    name: str,
    unit: str | None,
    points: Sequence[tuple[float, float, int]],
    predict: Callable[[float], Prediction],
    *,
    rates: bool,
) -> Plot:
    """Each point is an amount, the mean outcome there, and the number of participants."""
    amounts, means, sizes = zip(*points, strict=True)

    def draw(figure: "Figure") -> None:
        axes, grid = figure.subplots(), np.linspace(amounts[0], amounts[-1], 200)
        curve = [predict(amount) for amount in grid]
        if band := [it.interval for it in curve if it.interval]:
            axes.fill_between(grid, *np.transpose(band), color=BLUE, alpha=0.15, linewidth=0, label="Interval")
        axes.plot(grid, [it.fitted for it in curve], color=BLUE, label="Fitted")
        areas = 15 + 110 * np.array(sizes) / max(sizes)
        axes.scatter(amounts, means, areas, color=INK, zorder=3, clip_on=False, label="Observed, sized by n")
        axes.set(xlabel=f"Dose, {short(unit)}" if unit else "Dose", ylabel=short(name, 32))
        if rates:
            axes.set_ylim(0, 1)
            as_percentages(axes.yaxis)
        add_legend(figure)

    low, high = (format(predict(it).fitted, ".1%" if rates else ".3g") for it in (amounts[0], amounts[-1]))
    said = f"The fitted curve runs from {low} at a dose of {amounts[0]:g} to {high} at {amounts[-1]:g}."
    return Plot(f"{name} against dose", said, draw)


def as_percentages(axis: "Axis") -> None:
    axis.set_major_formatter("{x:.0%}")
