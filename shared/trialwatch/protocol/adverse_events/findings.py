"""Which of one participant's adverse events meet a condition."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta

from trialwatch.protocol.adverse_events.causality import STRENGTH, Cause, cause_of, is_related, is_unreadable, rules_out
from trialwatch.protocol.adverse_events.emergence import is_emergent, span_in
from trialwatch.protocol.adverse_events.seriousness import is_fatal, is_life_threatening, is_serious
from trialwatch.protocol.calendar import Dated, Moment, is_before
from trialwatch.protocol.criteria.conditions import GRADES, AdverseEventCondition, Criterion, Grades
from trialwatch.protocol.criteria.occurrences import Doubt, Findings, Occurrence
from trialwatch.protocol.criteria.time_limits import is_within
from trialwatch.protocol.events import AdverseEvent, Dosing
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.text import plain_term

Verdict = bool | str  # or else why it cannot be told, in words that follow the event's name

NO_ORGAN_CLASS = "has no organ class; add it"
_STRONGER_CAUSE = "has a stronger relation than `relation` lists; review the case, and amend the protocol"


@dataclass(frozen=True, slots=True)
class AdverseEvents:
    by_first_version: Mapping[str, AdverseEvent]
    first_dose: Dated | None
    dosings: Sequence[Dosing]
    sponsor_cause: Callable[[AdverseEvent], Cause | None]
    protocol: Protocol

    def findings(self, condition: AdverseEventCondition) -> Findings:
        found = Findings()
        for key, event in self.by_first_version.items():
            verdicts = list(self._verdicts(condition, event))
            if False in verdicts:
                continue
            onset = self._onset(event) if condition.treatment_emergent else event
            if doubts := [doubt_on(event.id, onset, it) for it in verdicts if isinstance(it, str)]:
                found.doubts += doubts
            else:
                at, as_reported = onset.occurred_at, onset.date_as_reported
                found.occurrences.append(Occurrence(key, at, as_reported, event.term, event.organ_class, (event.id,)))
        return found

    def _verdicts(self, condition: AdverseEventCondition, event: AdverseEvent) -> Iterator[Verdict]:
        protocol, term = self.protocol, plain_term(event.term)
        if condition.treatment_emergent:
            yield is_emergent(event, self.first_dose, protocol.zone)
        if condition.within is not None:
            yield self._follows_dosing(event, condition.within, latest=condition.of == "latest_dose")
        if condition.grade:
            yield _has_grade(event, condition.grade)
        yield condition.serious in (None, is_serious(event))
        yield condition.fatal in (None, is_fatal(event))
        if condition.criteria:
            yield _meets_any(event, condition.criteria)
        if condition.related is not None:
            yield condition.related == is_related(event.relation, self.sponsor_cause(event), protocol)
        if condition.relation:
            yield self._has_relation(event, condition.relation)
        if condition.term:
            yield term in map(plain_term, condition.term)
        if condition.term_list:
            yield term in protocol.listed_terms[condition.term_list]
        yield term not in map(plain_term, condition.except_term or ())
        if condition.organ_class:
            yield (
                plain_term(event.organ_class) in map(plain_term, condition.organ_class)
                if event.organ_class
                else NO_ORGAN_CLASS
            )

    def _has_relation(self, event: AdverseEvent, wanted: list[str]) -> Verdict:
        protocol, sponsor, said = self.protocol, self.sponsor_cause(event), event.relation
        site, causes = cause_of(said, protocol), {cause_of(word, protocol) for word in wanted} - {None}
        listed = plain_term(said or "") in map(plain_term, wanted) or site in causes
        related = [cause_of(word, protocol) or "related" for word in wanted if not rules_out(word, protocol)]
        if not related:
            return listed and not is_related(said, sponsor, protocol)
        weakest = min(STRENGTH[cause] for cause in related)
        if listed or site == "related" or sponsor == "related" or (sponsor and STRENGTH[sponsor] >= weakest):
            return True
        if site is None:
            return sponsor is None or is_unreadable(said, protocol)
        return STRENGTH[site] > weakest and _STRONGER_CAUSE

    def _onset(self, event: AdverseEvent) -> Dated:
        """The earliest that a treatment-emergent event can have begun."""
        assert self.first_dose
        earliest = span_in(event, self.protocol.zone)[0]
        return self.first_dose if earliest.occurred_at < self.first_dose.occurred_at else earliest

    def _follows_dosing(self, event: AdverseEvent, within: timedelta, *, latest: bool) -> bool:
        """Whether it could have begun during a course of doses, or so soon after a dose."""
        zone = self.protocol.zone
        if self.first_dose is None:
            return False
        began_from, began_by = span_in(event, zone)
        doses: Sequence[Dated] = self.dosings if latest and self.dosings else [self.first_dose]
        for dose in doses:
            dosed_from, dosed_by = span_in(dose, zone)
            if latest and isinstance(dose, Dosing) and dose.ended_at:
                dosed_by = Moment(max(dose.ended_at, dosed_by.occurred_at))
            had_it = dose is self.first_dose or not is_before(began_by, dosed_from, zone)
            if had_it and is_within(dosed_by, began_from, within, zone):
                return True
        return False


def doubt_on(event_id: str, onset: Dated, why: str) -> Doubt:
    return Doubt(f"Adverse event {event_id} {why}.", (event_id,), onset, urgent=why == _STRONGER_CAUSE)


def _has_grade(event: AdverseEvent, grades: Grades) -> Verdict:
    """A death is of grade 5 and a threat to life of grade 4, though SDTM's scale of severity ends at 3."""
    implied = 5 if is_fatal(event) else 4 if is_life_threatening(event) else None
    if known := [grade for grade in (event.grade, implied) if grade]:
        return any(map(grades.holds, known))
    possible = [grades.holds(grade) for grade in GRADES[:-1]]
    return all(possible) or ((any(possible) or is_serious(event)) and "has no grade; add it")


def _meets_any(event: AdverseEvent, wanted: list[Criterion]) -> Verdict:
    implied = {"death": is_fatal(event), "life_threatening": is_life_threatening(event)}
    if any(it in (event.criteria or ()) or implied.get(it) for it in wanted):
        return True
    return event.criteria is None and is_serious(event) and "does not say why it is serious; add its criteria"
