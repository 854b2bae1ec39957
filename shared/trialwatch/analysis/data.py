"""One cut of a trial's data, and who counts in each analysis set."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from trialwatch.conduct.chart import Chart
from trialwatch.conduct.outputs import Decision
from trialwatch.protocol.analyses.base import AnalysisSet, AnalysisSettings
from trialwatch.protocol.events import Enrolment
from trialwatch.protocol.model import Protocol


class Subject(NamedTuple):
    chart: Chart
    enrolment: Enrolment
    group: str | int  # the arm, or the dose's level, under which this set counts them


@dataclass(frozen=True, slots=True)
class Data:
    protocol: Protocol
    charts: Sequence[Chart]  # in order of enrolment
    decisions: Sequence[Decision]

    def subjects(self, settings: AnalysisSettings) -> list[Subject]:
        return [
            Subject(chart, chart.enrolment, group)
            for chart in self.charts
            if chart.enrolment
            and chart.belongs_to(settings.population)
            and (group := _group(chart, chart.enrolment, settings.set))
        ]


def _group(chart: Chart, enrolment: Enrolment, analysis_set: AnalysisSet) -> str | int | None:
    """With no `treatment` event, a participant is taken to have received what was assigned."""
    assigned = enrolment.arm or enrolment.dose
    given = (chart.treatment.arm or chart.treatment.dose) if chart.treatment else assigned
    if analysis_set == "itt":
        return assigned
    return given if analysis_set == "safety" or given == assigned else None
