"""The part of a participant's record that time does not alter: their enrolment, doses, adverse events and results."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from datetime import datetime, timedelta
from functools import cached_property
from typing import Self

from trialwatch.conduct.corrections import Standing
from trialwatch.conduct.criteria.matching import Matcher
from trialwatch.conduct.query import Query
from trialwatch.conduct.readings import conflict
from trialwatch.conduct.received import ArmsReceived
from trialwatch.conduct.saved.treatment_key import UNKNOWN_ARM, TreatmentKey
from trialwatch.protocol.adverse_events.causality import Cause, SponsorCause, is_related
from trialwatch.protocol.adverse_events.emergence import is_emergent
from trialwatch.protocol.adverse_events.findings import AdverseEvents
from trialwatch.protocol.calendar import DAY, days_between, has_time
from trialwatch.protocol.criteria.conditions import SafetyCriteria
from trialwatch.protocol.criteria.occurrences import Occurrence
from trialwatch.protocol.events import (
    AdverseEvent,
    Baseline,
    Dosing,
    Enrolment,
    Event,
    Outcome,
    Treatment,
    Unevaluable,
    Withdrawal,
)
from trialwatch.protocol.factorial import Margin
from trialwatch.protocol.laboratory.results import Laboratory
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.placebo import ACTIVE, PLACEBO, group_of
from trialwatch.protocol.variables import Variable
from trialwatch.rules.doses import dose_rules_of


class Particulars:
    def __init__(
        self,
        participant: str,
        events: Sequence[Event] | Standing,
        protocol: Protocol,
        key: TreatmentKey | None,
        causes: Mapping[str, SponsorCause] | None,
    ) -> None:
        self.key = key = key or (TreatmentKey() if protocol.is_double_blind else None)
        self.participant, self.protocol, self.causes = participant, protocol, causes or {}
        self.missed_arms: tuple[str, ...] = ()  # those not open to them, which the census knows and events do not
        self.standing = standing = events if isinstance(events, Standing) else Standing.after(events)
        self.queries: list[Query] = list(standing.queries)
        self.withdrawn = bool(standing.of(Withdrawal))
        marked = dose_rules_of(protocol).values() if protocol.doses and standing.of(Unevaluable) else ()
        self.unevaluable_for = [rule.toxicity for rule in marked]  # of these endpoints, only a yes counts
        self.adverse_events = standing.of(AdverseEvent)
        self.treatment = next(reversed(standing.of(Treatment)), None)
        self.enrolment = self._reported_enrolment = reported = self._enrolment(standing.of(Enrolment))
        if key:
            self.enrolment = reported and key.enrolment(reported)
            self.treatment = self.treatment and key.treatment(self.treatment, reported)
        if protocol.margin:
            self._translate(protocol.margin)

    def seen_in(self, protocol: Protocol) -> Self:
        """As a participant in one margin of a factorial trial, if that is what this protocol is."""
        if protocol.margin is None or self.protocol.margin:
            return self
        seen = copy(self)
        vars(seen).pop("arms_received", None)
        seen.protocol, seen.missed_arms = protocol, protocol.margin.closed_to(self.arm, self.missed_arms)
        seen._translate(protocol.margin, self.missed_arms)  # noqa: SLF001 (our own copy)
        return seen

    def _translate(self, margin: Margin, missed: tuple[str, ...] = ()) -> None:
        if (enrolment := self.enrolment) and enrolment.arm:
            baseline = enrolment.baseline | margin.others_of(enrolment.arm, missed)
            self.enrolment = replace(enrolment, arm=margin.arm_of(enrolment.arm), baseline=baseline)
        if self.treatment and self.treatment.arm:
            self.treatment = replace(self.treatment, arm=margin.arm_of(self.treatment.arm))

    @cached_property
    def facts(self) -> list[Event]:
        return self.standing.facts

    def is_excused(self, endpoint: str) -> bool:
        """Whether no further report of it is awaited."""
        source_of = self.protocol.source_of
        return self.withdrawn or any(source_of(it) == source_of(endpoint) for it in self.unevaluable_for)

    @property
    def id(self) -> str:
        return self.participant

    @property
    def arm(self) -> str | None:
        return self.enrolment.arm if self.enrolment else None

    @property
    def arm_received(self) -> str | None:
        return (self.treatment.arm or "") if self.treatment else None

    @cached_property
    def arms_received(self) -> ArmsReceived:
        received, margin = ArmsReceived(self.standing, self.key, self.protocol.zone), self.protocol.margin
        return received.called(margin.arm_of) if margin else received

    @property
    def had_other_treatment(self) -> bool:
        if self.treatment is None or self.protocol.lacks("every_treatment"):
            return False
        doses = {it.dose for it in self.standing.of(Treatment)}
        return bool(self.arms_received.other or doses - {None, self.dose})

    @property
    def open_arms(self) -> tuple[str, ...]:
        return tuple(arm for arm in self.protocol.arms if arm not in self.missed_arms)

    @property
    def dose(self) -> int | None:
        return self.enrolment.dose if self.enrolment else None

    @property
    def group(self) -> str | int | None:
        """The arm or dose assigned. If cohorts have placebo it is pooled, and a dose alone says nothing."""
        return None if self.protocol.has_placebo and self.arm is None else group_of(self.arm, self.dose)

    @property
    def arm_in_cohort(self) -> str | None:
        """If cohorts have placebo. Anyone who has had the drug counts as on it, even if that was by mistake."""
        if not self.protocol.has_placebo:
            return None
        had = [*self.arms_received.since] or [self.arm or UNKNOWN_ARM]
        return next((it for it in (ACTIVE, UNKNOWN_ARM, PLACEBO) if it in had), UNKNOWN_ARM)

    @property
    def dose_received(self) -> int | None:
        return (self.treatment.dose or 0) if self.treatment else None

    @cached_property
    def dosings(self) -> list[Dosing]:
        return sorted(self.standing.of(Dosing), key=lambda dosing: dosing.occurred_at)

    @cached_property
    def first_dose(self) -> Dosing | Enrolment | None:
        return None if self._left_undosed else self.standing.first_dose

    @property
    def _left_undosed(self) -> bool:
        """A trial with sentinels must report every first dose, so one who leaves with no sign of it had none."""
        if not self.withdrawn or self.dosings or self.treatment or self.adverse_events or self.standing.of(Outcome):
            return False
        return any(getattr(rule, "sentinels", None) for rule in self.protocol.rules.values())

    @property
    def treated(self) -> bool:
        return self.first_dose is not None

    def is_emergent(self, event: AdverseEvent) -> bool:
        return is_emergent(event, self.first_dose, self.protocol.zone)

    @cached_property
    def laboratory(self) -> Laboratory:
        """All their results, if the record was made from a list of events. The fold keeps only those that it needs."""
        return Laboratory(self.standing.results, self.first_dose, self.protocol.zone)

    def occurrences(self, criteria: SafetyCriteria) -> list[Occurrence]:
        return self._matcher.occurrences(criteria)

    @cached_property
    def _matcher(self) -> Matcher:
        events = {self.standing.original_of(event.id): event for event in self.adverse_events}
        harms = AdverseEvents(events, self.first_dose, self.dosings, self.sponsor_cause, self.protocol)
        return Matcher(harms, self.standing)

    @property
    def enrolled_at(self) -> datetime:
        assert self.enrolment
        return self.enrolment.occurred_at

    @property
    def site(self) -> str | None:
        return self.enrolment.site if self.enrolment else None

    @property
    def baseline(self) -> Baseline:
        return self.enrolment.baseline if self.enrolment else {}

    def sponsor_cause(self, event: AdverseEvent) -> Cause | None:
        view = self.causes.get(self.standing.original_of(event.id))
        return view.for_version(event, self.protocol) if view else None

    def is_related(self, event: AdverseEvent) -> bool:
        return is_related(event.relation, self.sponsor_cause(event), self.protocol)

    def since_enrolment(self, event: AdverseEvent) -> timedelta:
        assert self.enrolment
        zone = self.protocol.zone
        if has_time(event, zone) and has_time(self.enrolment, zone):
            return event.occurred_at - self.enrolled_at
        return days_between(self.enrolment, event, zone) * DAY

    def belongs_to(self, population: str | None) -> bool:
        return self.enrolment is not None and self.protocol.includes(population, self.enrolment.baseline)

    def _enrolment(self, enrolments: list[Enrolment]) -> Enrolment | None:
        if not enrolments:
            return None
        first, *others = enrolments
        for other in others:
            if _essentials(other) != _essentials(first):
                self.queries.append(conflict("the enrolment", first, other))
        for name in self.protocol.population_fields:
            if first.baseline.get(name) is None:
                message = f"{name} is missing, so the participant is in no population that depends on it."
                self.queries.append(Query("no_baseline", message))
        first = _with_scores(first, self.protocol) if self.protocol.questionnaires else first
        ranged = self.protocol.ranged_fields
        if impossible := [name for name, field in ranged.items() if not field.in_range(first.baseline.get(name))]:
            self.queries += (out_of_range(name, ranged[name], first) for name in impossible)
            return replace(first, baseline={name: it for name, it in first.baseline.items() if name not in impossible})
        return first


def _with_scores(enrolment: Enrolment, protocol: Protocol) -> Enrolment:
    scores = {
        name: questionnaire.score(answers)
        for name, field in protocol.baseline.items()
        if (questionnaire := protocol.questionnaire_of(field)) and (answers := enrolment.baseline.get(name))
    }
    return replace(enrolment, baseline=enrolment.baseline | scores) if scores else enrolment


def out_of_range(name: str, variable: Variable, event: Event) -> Query:
    message = f"{name} ({event.id}) is outside its range, {variable.range_in_words}. It is not used; correct it."
    return Query("out_of_range", message, (event.id,))


def _essentials(enrolment: Enrolment) -> tuple[object, ...]:
    return enrolment.arm, enrolment.dose, enrolment.code, enrolment.site, enrolment.occurred_at, enrolment.baseline
