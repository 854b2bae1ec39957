"""Sets one participant's adverse events and results against the criteria of halting rules and endpoints."""

from collections import defaultdict
from collections.abc import Iterator

from trialwatch.conduct.corrections import Standing
from trialwatch.conduct.criteria.before_dosing import BeforeDosing
from trialwatch.conduct.query import Query
from trialwatch.protocol.adverse_events.findings import NO_ORGAN_CLASS, AdverseEvents, doubt_on
from trialwatch.protocol.criteria.conditions import LaboratoryCondition, SafetyCriteria
from trialwatch.protocol.criteria.occurrences import Doubt, Findings, Occurrence
from trialwatch.protocol.laboratory.findings import LabFindings
from trialwatch.protocol.laboratory.results import Laboratory


class Matcher:
    def __init__(self, events: AdverseEvents, standing: Standing) -> None:
        self._events, self._standing, self._protocol = events, standing, events.protocol
        self._in_results = standing.sieve.findings if standing.sieve else {}
        self._before_dosing = BeforeDosing(standing, events.protocol)

    def occurrences(self, criteria: SafetyCriteria) -> list[Occurrence]:
        """By date. What meets several alternatives is there once."""
        found = {(it.key, it.term): it for each in self._findings(criteria) for it in each.occurrences}
        return sorted(found.values(), key=lambda it: (it.occurred_at, it.key))

    def doubts(self, criteria: SafetyCriteria) -> list[Doubt]:
        """There is none on an adverse event that meets another alternative."""
        events = [self._events.findings(condition) for condition in criteria.adverse_event]
        met = {it.events: it for each in events for it in each.occurrences}
        doubts = [it for each in events for it in each.doubts if it.events not in met]
        doubts += self._before_dosing.doubts(criteria, self._events)
        if criteria.needs_organ_class:
            doubts += (doubt_on(it.events[0], it, NO_ORGAN_CLASS) for it in met.values() if not it.organ_class)
        return doubts + [it for condition in criteria.laboratory for it in self._judged(condition).doubts]

    def queries(self) -> Iterator[Query]:
        """They go by every rule, whomever it counts. Otherwise they would show who is on which arm."""
        needed_by: defaultdict[Doubt, dict[str, None]] = defaultdict(dict)
        for name, criteria in self._protocol.watchers.items():
            for doubt in self.doubts(criteria):
                needed_by[doubt][name] = None
        for doubt, names in needed_by.items():
            message = f"{doubt.words} Until then it is not counted by {', '.join(names)}."
            yield Query("cannot_judge", message, doubt.events, urgent=doubt.urgent, half_sample=doubt.half_sample)

    def _findings(self, criteria: SafetyCriteria) -> Iterator[Findings]:
        yield from map(self._events.findings, criteria.adverse_event)
        yield from map(self._judged, criteria.laboratory)

    def _judged(self, condition: LaboratoryCondition) -> Findings:
        if condition.key not in self._in_results:
            if self._standing.sieve and condition.key not in self._protocol.lab_conditions:
                raise LookupError(f"results are not kept for a condition that no rule's settings have: {condition}")
            laboratory = Laboratory(self._standing.results, self._events.first_dose, self._protocol.zone)
            self._in_results[condition.key] = LabFindings(condition, laboratory)
        return self._in_results[condition.key]
