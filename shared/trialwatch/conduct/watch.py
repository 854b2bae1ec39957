"""Sets one participant's adverse events and results against the criteria of halting rules and endpoints."""

from collections.abc import Iterator

from trialwatch.protocol.criteria import LaboratoryCondition, SafetyCriteria
from trialwatch.protocol.event_findings import AdverseEvents
from trialwatch.protocol.lab_findings import LabFindings
from trialwatch.protocol.laboratory import Laboratory
from trialwatch.protocol.occurrences import Findings, Occurrence


class Watch:
    def __init__(self, events: AdverseEvents, laboratory: Laboratory) -> None:
        self._events, self._laboratory = events, laboratory

    def occurrences(self, criteria: SafetyCriteria) -> list[Occurrence]:
        """By date. What meets several alternatives is there once."""
        found = {(it.key, it.term): it for each in self._findings(criteria) for it in each.occurrences}
        return sorted(found.values(), key=lambda it: (it.occurred_at, it.key))

    def _findings(self, criteria: SafetyCriteria) -> Iterator[Findings]:
        yield from map(self._events.findings, criteria.adverse_event)
        yield from map(self._in_results, criteria.laboratory)

    def _in_results(self, condition: LaboratoryCondition) -> Findings:
        return LabFindings(condition, self._laboratory)
