"""Whether a scenario's adverse events and results could ever meet a rule's or an endpoint's criteria.

It asks the code that judges real data, so the two cannot disagree about what a condition needs.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from itertools import product
from typing import Any

from trialwatch.protocol.adverse_events.findings import AdverseEvents
from trialwatch.protocol.calendar import Moment
from trialwatch.protocol.criteria.conditions import AdverseEventCondition, LaboratoryCondition, LabTest, SafetyCriteria
from trialwatch.protocol.events import AdverseEvent, Dosing
from trialwatch.protocol.laboratory.results import series_named
from trialwatch.protocol.laboratory.units import converted
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.text import plain_term, some_of
from trialwatch.simulation.safety.adverse_events import AdverseEventModel, Term, terms_of
from trialwatch.simulation.safety.laboratory import Analyte, Laboratory
from trialwatch.simulation.timing import START


@dataclass(slots=True)
class Coverage:
    can_be_met: bool = False
    lacks: list[str] = field(default_factory=list)  # each with what to add, in words that follow "because"

    def __str__(self) -> str:
        return "; ".join(dict.fromkeys(self.lacks))


@dataclass(frozen=True, slots=True)
class SafetyData:
    protocol: Protocol
    adverse_events: Mapping[str, AdverseEventModel]
    laboratory: Laboratory | None
    later_doses: Sequence[timedelta]

    def coverage(self, criteria: SafetyCriteria, same: str | None = None) -> Coverage:
        found = Coverage()
        for event_condition in criteria.adverse_event:
            self._cover_events(found, event_condition, same)
        for condition in criteria.laboratory:
            self._cover_results(found, condition)
        return found

    def _cover_events(self, found: Coverage, condition: AdverseEventCondition, same: str | None) -> None:
        verdicts = {term: self._can_meet(term, condition) for term in terms_of(self.adverse_events)}
        terms = [term for term, verdict in verdicts.items() if verdict]
        if unsure := [term.name for term, verdict in verdicts.items() if verdict is None]:
            found.lacks.append(
                f"{some_of(unsure, most=3)} may be {condition} (add `grade`, `organ_class` or `criteria`)"
            )
        elif not terms:
            found.lacks.append(f"nobody can have {condition} (add one to `adverse_events`)")
        if same == "organ_class" and (unclassed := [it.name for it in terms if not it.organ_class]):
            found.lacks.append(f"no organ class is given for {some_of(unclassed, most=3)} (add `organ_class`)")
            terms = [it for it in terms if it.organ_class]
        if not terms:
            return
        found.can_be_met = True
        if (condition.related or condition.relation) and (
            unjudged := [it.name for it in terms if not it.model.relation]
        ):
            found.lacks.append(
                f"no cause is given for {some_of(unjudged, most=3)}, which counts as related (add `relation`)"
            )
        if condition.of == "latest_dose" and not self.later_doses:
            found.lacks.append("everyone has only one dose, at enrolment (add `later_doses`)")
        alike = {plain_term(it.name if same == "term" else it.organ_class or "") for it in terms}
        if same and len(alike) == 1 and not (condition.term or condition.term_list or getattr(condition, same)):
            advice = "`terms`" if same == "term" else "`terms` and `organ_classes`"
            found.lacks.append(f"all the events that it counts have one {same.replace('_', ' ')} (add {advice})")

    def _can_meet(self, term: Term, condition: AdverseEventCondition) -> bool | None:
        """None if it would only ever be queried."""
        model, doses = term.model, [timedelta(0), *self.later_doses]
        onsets = [model.after, *(it for it in doses if model.after < it <= model.within)][:2]
        about: dict[str, Any] = {"participant": "P", "term": term.name, "organ_class": term.organ_class}
        kinds = enumerate(product(model.possibilities(), onsets))
        events = {str(n): AdverseEvent(id=str(n), occurred_at=START + at, **about, **it) for n, (it, at) in kinds}
        dosings = [Dosing(id="dose", participant="P", occurred_at=START + it) for it in doses]
        findings = AdverseEvents(events, Moment(START), dosings, lambda _: None, self.protocol).findings(condition)
        return bool(findings.occurrences) or (None if findings.doubts else False)

    def _cover_results(self, found: Coverage, condition: LaboratoryCondition) -> None:
        described = self.laboratory.analytes if self.laboratory else {}
        by_series = {series_named(name, it.specimen): it for name, it in described.items()}
        testable = []
        for test in condition.all:
            faults = {
                name: self._fault(test, by_series.get(series_named(name, test.specimen))) for name in test.analyte
            }
            found.lacks += (f"{name} {fault}" for name, fault in faults.items() if fault)
            testable.append(not all(faults.values()))
        found.can_be_met |= all(testable)

    def _fault(self, test: LabTest, analyte: Analyte | None) -> str | None:
        if analyte is None or self.laboratory is None:
            specimen = f", with `specimen: {test.specimen}`" if test.specimen else ""
            return f"is not described (add it to `laboratory.analytes`{specimen})"
        if test.times_lower_limit and analyte.lower_limit is None:
            return "has no lower limit (add `lower_limit`)"
        if (test.value or test.change) and "upper_limit" not in analyte.model_fields_set:
            return "is known only in multiples of its limit (add `upper_limit`)"
        if (test.value or test.change) and converted(1, analyte.unit, test.unit) is None:
            return (
                f"is not in the unit of its limit ({f'give it `unit: {test.unit}`' if test.unit else 'remove `unit`'})"
            )
        visits = self.laboratory.visits
        span = visits[-1] + (self.laboratory.repeat_after or timedelta(0)) - visits[0]
        if test.needs_repeat and (not span or span < (test.confirmed_after or span)):
            return "is never measured late enough to confirm it (add `visits` or `repeat_after`)"
        return None
