"""The plot of `halting`."""

from trialwatch.plots.gauges import Gauge, gauges_plot, readings_of
from trialwatch.plots.history import RuleHistory
from trialwatch.plots.plot import Plot
from trialwatch.rules.halting import HaltingSettings


def plot(settings: HaltingSettings, history: RuleHistory) -> Plot | None:
    if settings.share is not None:  # its threshold moves with the number treated, which the table of counts gives
        return None
    subject = "Most participants counted together" if settings.same or settings.per else "Participants who meet it"
    gauge = Gauge(subject, readings_of(history, "count", settings, "at_least"))
    return gauges_plot("The count against its threshold", gauge)
