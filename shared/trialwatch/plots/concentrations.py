"""Concentrations and biomarkers over time, and outcomes against exposure."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import nan
from typing import TYPE_CHECKING, Any

from trialwatch.plots.plot import Plot
from trialwatch.plots.style import BLUE, GREY, GROUP_COLOURS, INK, add_legend, legend_label, plain_log_ticks, short
from trialwatch.protocol.text import capital

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Line = Sequence[tuple[float, float]]

_MARKERS = "os^Dv<>PX*"


@dataclass(frozen=True, slots=True)
class Course:
    """One group's concentrations by the hour. Zero is below the limit."""

    participants: Sequence[Line]
    medians: Line  # empty if the samples have no planned times


def concentration_plot(
    analyte: str, unit: str | None, courses: Mapping[str, Course], threshold: float | None
) -> Plot | None:
    lines = {name: [it.medians] if it.medians else it.participants for name, it in courses.items()}
    peaks = {name: max(level for line in own for _, level in line) for name, own in lines.items()}
    if not any(peaks.values()):
        return None

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        for index, (name, own) in enumerate(lines.items()):
            # One broken line for a group is far quicker to draw than one for each participant.
            points = [(hours, level or nan) for line in own for hours, level in [*line, (nan, nan)]]
            thin: dict[str, Any] = {"linewidth": 0.8, "markersize": 3} if len(own) > 1 else {}
            if peaks[name]:
                axes.plot(*zip(*points, strict=True), label=legend_label(name), **_look(index) | thin)
        if threshold:
            axes.axhline(threshold, color=GREY, linestyle="--", linewidth=1, label="Threshold")
        axes.set(yscale="log", xlabel="Hours after the dose", ylabel=short(unit or "Concentration", 30))
        plain_log_ticks(axes.yaxis)
        add_legend(figure)

    what = "Median concentration" if all(it.medians for it in courses.values()) else "Concentration"
    highest = "; ".join(f"{peak:.4g} for {name}" for name, peak in peaks.items())
    return Plot(
        f"{what} of {analyte}", f"On a logarithmic scale. The highest points are {highest}.", draw, _height(lines)
    )


def change_plot(title: str, means: Mapping[str, Line]) -> Plot:
    """Each group's mean change, by days after the first dose."""

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        axes.axhline(0, color=GREY, linewidth=1)
        for index, (name, line) in enumerate(means.items()):
            axes.plot(*zip((0, 0), *line, strict=True), label=legend_label(name), **_look(index))
        axes.set(xlabel="Days after the first dose", ylabel="Mean change from baseline")
        add_legend(figure)

    latest = "; ".join(f"{line[-1][1]:.3g} for {name}" for name, line in means.items())
    return Plot(title, f"The latest mean change is {latest}.", draw, _height(means))


def exposure_response_plot(
    endpoint: str, measure: str, outcomes: Line, fitted: Line, *, binary: bool, log: bool
) -> Plot:
    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        axes.plot(*zip(*outcomes, strict=True), "o", color=INK, mfc="none", ms=4, mew=0.8, label="Participants")
        axes.plot(*zip(*fitted, strict=True), color=BLUE, label="Fitted")
        axes.set(
            xlabel=short(capital(measure), 50),
            ylabel=f"Probability of {short(endpoint, 14)}" if binary else short(endpoint),
        )
        if log:
            axes.set_xscale("log")
            plain_log_ticks(axes.xaxis)
        add_legend(figure)

    (low, first), (high, last) = fitted[0], fitted[-1]
    description = f"The fit goes from {first:.3g} at an exposure of {low:.4g} to {last:.3g} at {high:.4g}."
    return Plot(f"{capital(endpoint)} against exposure", description, draw, height=3.0)


def _look(index: int) -> dict[str, Any]:
    return {
        "color": GROUP_COLOURS[index % len(GROUP_COLOURS)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "markersize": 4,
    }


def _height(groups: Mapping[str, object]) -> float:
    return 3.2 + 0.08 * len(groups)
