"""The plot of `enrolment_target`."""

from trialwatch.designs.enrolment_target.settings import TargetSettings
from trialwatch.plots.gauges import Gauge, gauges_plot, readings_of
from trialwatch.plots.history import RuleHistory
from trialwatch.plots.plot import Plot


def plot(settings: TargetSettings, history: RuleHistory) -> Plot | None:
    return gauges_plot(
        "Progress towards the enrolment target",
        Gauge("Participants who meet the condition", readings_of(history, "count", settings, "at_least")),
        Gauge("Participants enrolled", readings_of(history, "enrolled", settings, "min_participants")),
    )
