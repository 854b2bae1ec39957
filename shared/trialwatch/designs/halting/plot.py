"""The plot of `halting`."""

from typing import Any

from trialwatch.plots.gauges import Gauge, Reading, gauges_plot
from trialwatch.plots.history import RuleHistory
from trialwatch.plots.plot import Plot
from trialwatch.rules.halting import HaltingSettings


def plot(settings: HaltingSettings, history: RuleHistory) -> Plot | None:
    readings = []
    if latest := history.latest:
        label = "As corrected" if latest.supersedes else "When it was met" if latest.look else "At the last alert"
        readings.append(_reading(label, latest.inputs, latest.thresholds["at_least"]))
    if history.now and "counts" in history.now.inputs:
        readings.append(_reading("Now", history.now.inputs, settings.at_least))
    subject = "Most participants counted together" if settings.same or settings.per else "Participants who meet it"
    return gauges_plot("The count against its threshold", Gauge(subject, readings))


def _reading(label: str, inputs: dict[str, Any], at_least: int) -> Reading:
    """Under a `share`, the threshold moves with the number treated."""
    return Reading(label, *max(((len(it["cases"]), it["needed"]) for it in inputs["counts"]), default=(0, at_least)))
