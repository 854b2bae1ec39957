"""What would meet a condition but for its date before the first dose, where something speaks against that date.

A dosing log that lacks its first row, or a mistyped year, would otherwise pass a toxicity off as medical history.
"""

from collections.abc import Iterator
from functools import cached_property

from trialwatch.conduct.corrections import Standing
from trialwatch.protocol.adverse_events.causality import cause_of, rules_out
from trialwatch.protocol.adverse_events.emergence import is_emergent, span_in
from trialwatch.protocol.adverse_events.findings import AdverseEvents
from trialwatch.protocol.calendar import Dated, Moment, days_between, is_before
from trialwatch.protocol.criteria.conditions import AdverseEventCondition, LabTest, SafetyCriteria
from trialwatch.protocol.criteria.occurrences import Doubt
from trialwatch.protocol.events import AdverseEvent, Enrolment, LabResult, Screening
from trialwatch.protocol.laboratory.results import Laboratory, series_in, would_meet
from trialwatch.protocol.model import Protocol

# In days.
_LONGEST_SCREENING = 90
_LONGEST_WAIT = 14  # from enrolment to the first dose
_YEAR = 366

_IN_THE_GAP = f"lies between enrolment and a first dose that came over {_LONGEST_WAIT} days later"


def at_any_time(condition: AdverseEventCondition) -> AdverseEventCondition:
    return condition.model_copy(update={"treatment_emergent": False, "within": None})


class BeforeDosing:
    def __init__(self, standing: Standing, protocol: Protocol) -> None:
        self._standing, self._protocol, self._zone = standing, protocol, protocol.zone
        self._dose, self._enrolment = standing.first_dose, next(iter(standing.of(Enrolment)), None)

    def doubts(self, criteria: SafetyCriteria, events: AdverseEvents) -> Iterator[Doubt]:
        """Each is dated at the start of treatment, since the true date may lie anywhere in a window."""
        if start := self._dose or self._enrolment:
            for event in events.by_first_version.values():
                if (why := self._against_event(event, events)) and _would_count(event, criteria, events):
                    yield Doubt(f"Adverse event {event.id} {why}.", (event.id,), start, urgent=True)
            for test in (it for condition in criteria.laboratory for it in condition.findings):
                for result, reason in self._questioned(test):
                    words = f"{result.analyte} ({result.id}) meets a test, and {reason}."
                    yield Doubt(words, (result.id,), start, urgent=True)

    def may_question(self, result: LabResult) -> bool:
        """Whether a result from before the first dose must be kept, to be questioned or as the baseline of one."""
        return self._dose is not None and (self._dose_is_late or self._is_long_before(result, self._enrolment))

    def _against_event(self, event: AdverseEvent, events: AdverseEvents) -> str | None:
        dose, zone, protocol = self._dose, self._zone, self._protocol
        if is_emergent(event, dose, zone):
            return None
        causes = cause_of(event.relation, protocol) and event.relation, events.sponsor_cause(event)
        if any(it and not rules_out(it, protocol) for it in causes):
            return (
                "is judged related to the treatment, but began before any dose on record; "
                "correct its onset or its cause, or report the missing dose"
            )
        if dose is None:
            return None
        if self._dose_is_late and self._enrolment and not is_before(span_in(event, zone)[1], self._enrolment, zone):
            return f"{_IN_THE_GAP}; check that no dose is missing"
        later_dates = filter(None, (event.resolved_at, event.aware_at, event.received_at))
        went_on = any(days_between(dose, Moment(it), zone) > 0 for it in later_dates)
        if self._precedes_screening(event) and (went_on or days_between(event, dose, zone) <= _YEAR):
            return "began long before enrolment; check its year"
        return None

    def _questioned(self, test: LabTest) -> Iterator[tuple[LabResult, str]]:
        """The first of each analyte."""
        if not any(map(self.may_question, self._standing.results)):
            return
        for series in series_in(test):
            earlier = (it for it in self._as_dosed.series.get(series, ()) if self._as_dosed.timing(it) == "before")
            for result in earlier:
                if why := self._against_result(test, result):
                    yield result, why
                    break

    def _against_result(self, test: LabTest, result: LabResult) -> str | None:
        if result.is_baseline:
            return None
        if self._dose_is_late and self._as_enrolled.timing(result) == "after":
            if self._as_enrolled.verdict(test, result) is True:
                return f"{_IN_THE_GAP}; report any missing dose, or flag it as the baseline"
        elif self._precedes_screening(result) and would_meet(test, result, self._as_dosed.baseline_for(result)):
            return "is dated long before enrolment; check its year"
        return None

    def _precedes_screening(self, fact: Dated) -> bool:
        return self._is_long_before(fact, self._enrolment, *self._standing.of(Screening))

    def _is_long_before(self, fact: Dated, *starts: Dated | None) -> bool:
        """Before all of these, and the first dose."""
        latest = span_in(fact, self._zone)[1]
        return all(days_between(latest, it, self._zone) > _LONGEST_SCREENING for it in (self._dose, *starts) if it)

    @cached_property
    def _dose_is_late(self) -> bool:
        dose, enrolment = self._dose, self._enrolment
        return bool(dose and enrolment and days_between(enrolment, dose, self._zone) > _LONGEST_WAIT)

    @cached_property
    def _as_dosed(self) -> Laboratory:
        return Laboratory(self._standing.results, self._dose, self._zone)

    @cached_property
    def _as_enrolled(self) -> Laboratory:
        """As if dosing had begun at enrolment."""
        return Laboratory(self._standing.results, self._enrolment, self._zone)


def _would_count(event: AdverseEvent, criteria: SafetyCriteria, events: AdverseEvents) -> bool:
    """Or might, once it is graded. Not if it counts as it is."""

    def is_found(condition: AdverseEventCondition) -> bool:
        found = events.findings(condition)
        return (event.id,) in [*(it.events for it in found.occurrences), *(it.events for it in found.doubts)]

    conditions = criteria.adverse_event
    return not any(map(is_found, conditions)) and any(is_found(at_any_time(it)) for it in conditions)
