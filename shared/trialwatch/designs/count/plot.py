"""The plot of `count`."""

from trialwatch.designs.count.settings import CountSettings
from trialwatch.plots.gauges import Gauge, gauges_plot, readings_of
from trialwatch.plots.history import RuleHistory
from trialwatch.plots.plot import Plot


def plot(settings: CountSettings, history: RuleHistory) -> Plot | None:
    gauge = Gauge("Participants who meet the condition", readings_of(history, "count", settings, "at_least"))
    return gauges_plot("The count against its threshold", gauge)
