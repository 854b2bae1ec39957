"""The plot of `count`."""

from typing import TYPE_CHECKING

from trialwatch.designs.count.settings import CountSettings
from trialwatch.plots.history import RuleHistory
from trialwatch.plots.plot import Plot

if TYPE_CHECKING:
    pass
from trialwatch.plots.gauges import Gauge, gauges_plot, readings_of


def count_plot(settings: CountSettings, history: RuleHistory) -> Plot | None:
    gauge = Gauge("Participants who meet the condition", readings_of(history, "count", settings, "at_least"))
    return gauges_plot("The count against its threshold", gauge)
