"""The plots of rules with no planned looks: how near each is to its threshold."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from trialwatch.plots.history import RuleHistory
from trialwatch.plots.plot import Plot
from trialwatch.plots.style import BLUE, RED, add_legend, whole_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, slots=True)
class Reading:
    label: str
    value: float
    threshold: float
    provisional: bool = False

    @property
    def shown(self) -> str:
        return f"{round(self.value, 1):,g}"


@dataclass(frozen=True, slots=True)
class Gauge:
    subject: str
    readings: list[Reading]

    @property
    def sentence(self) -> str:
        said = (f"{it.shown} {it.label.lower()}, against a threshold of {it.threshold:,g}" for it in self.readings)
        return f"{self.subject}: {'; '.join(said)}."

    def draw(self, axes: "Axes") -> None:
        rows = range(len(self.readings))
        for row, it in enumerate(self.readings):
            axes.barh(row, it.value, height=0.5, color="white" if it.provisional else BLUE, edgecolor=BLUE)
            axes.plot([it.threshold] * 2, [row - 0.45, row + 0.45], color=RED, linewidth=2.5, label="Threshold")
        ends = [0, *(end for it in self.readings for end in (it.value, it.threshold))]
        axes.set(xlim=(1.1 * min(ends), 1.1 * max(*ends, 1)), ylim=(len(rows) - 0.4, -0.6), title=self.subject)
        axes.set_yticks(rows, [f"{it.label}: {it.shown}" for it in self.readings])
        axes.tick_params(axis="y", length=0)
        axes.grid(False)
        whole_ticks(axes, "x")


def readings_of(history: RuleHistory, key: str, settings: object, threshold: str, scale: int = 1) -> list[Reading]:
    readings = []
    if (latest := history.latest) and latest.values.get(key) is not None:
        fired = "When it was met" if latest.look else "At the last alert"
        label = "Provisionally" if latest.provisional else "As corrected" if latest.supersedes else fired
        readings.append(
            Reading(label, scale * latest.values[key], scale * latest.thresholds[threshold], latest.provisional)
        )
    if (value := history.current(key)) is not None:
        readings.append(Reading("Now", scale * value, scale * getattr(settings, threshold)))
    return readings


def gauges_plot(title: str, *gauges: Gauge) -> Plot | None:
    if not gauges[0].readings:
        return None

    def draw(figure: "Figure") -> None:
        for gauge, axes in zip(gauges, figure.subplots(len(gauges), squeeze=False).flat, strict=True):
            gauge.draw(axes)
        add_legend(figure)

    height = 0.35 + sum(0.65 + 0.2 * it.subject.count("\n") + 0.35 * len(it.readings) for it in gauges)
    return Plot(title, " ".join(gauge.sentence for gauge in gauges).replace("\n", " "), draw, height)
