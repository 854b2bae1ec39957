"""Who turns up, how fast, and how they truly fare on each arm."""

from collections.abc import Iterator
from datetime import timedelta
from typing import Annotated, Any, Literal

from pydantic import Field

from trialwatch.protocol.clusters import FEWEST_SITES
from trialwatch.protocol.endings import Ending
from trialwatch.protocol.fields import Count, Duration, Label, Model, Name, Proportion
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import Problem, not_among
from trialwatch.rules.endings import check_ends
from trialwatch.rules.look_settings import LookSettings
from trialwatch.simulation.comparative.correlations import Correlation, are_possible
from trialwatch.simulation.comparative.deaths import check_deaths, death_assumptions
from trialwatch.simulation.comparative.distributions import Distribution, Positive
from trialwatch.simulation.comparative.needs import baseline_read, claims_in, endpoints_read, fields_of, in_force
from trialwatch.simulation.comparative.visits import Visits
from trialwatch.simulation.departures import BY_GROUP, check_groups, groups_of
from trialwatch.simulation.safety.adverse_events import MOST_TERMS, AdverseEventModel
from trialwatch.simulation.safety.coverage import SafetyData
from trialwatch.simulation.safety.laboratory import Laboratory
from trialwatch.simulation.safety.reviews import HaltingReview, halting_rules
from trialwatch.simulation.shares import check_total
from trialwatch.simulation.simulator import Scenario, with_changes
from trialwatch.simulation.timing import Accrual

MOST_PARTICIPANTS = 200_000
LONGEST_ACCRUAL = timedelta(days=50 * 365)


class ByArm(Distribution):
    """An arm's own keys replace those given for everyone."""

    arms: dict[Label, Distribution] = Field(default={}, validation_alias=BY_GROUP)


class OutcomeModel(ByArm):
    subgroups: dict[Name, ByArm] = {}  # by population; the first that fits a participant applies
    # What a unit of a baseline field, or of an outcome listed earlier, adds to the mean, log odds or log hazard.
    effects: dict[Name, Annotated[float, Field(ge=-1e6, le=1e6)]] = {}
    site_sd: Annotated[float, Field(ge=0, le=1e6)] = 0  # on the same scale
    icc: Annotated[float, Field(ge=0, lt=1)] = 0  # between two at one site; it leaves each arm's distribution alone
    delay: Duration = timedelta(0)  # a report comes up to this long after the assessment
    contact_every: Duration = timedelta(days=30)  # how often someone with no event yet is reported to have none
    includes_death: bool | None = None  # it is a time to its own event or death; by default, if it is named like `pfs`
    cause_of_death: bool | None = None  # its event is a death; by default, if it is named like `cv_death`
    visits: Visits | None = None  # of a repeated endpoint; the distribution is then that at each visit
    until: list[Name] = []  # binary endpoints, such as a death, after whose yes this is not assessed

    def layers(self, arm: str, subgroup: str | None) -> list[tuple[tuple[str, ...], Distribution]]:
        """What is written about these participants, and where, from the most general to the most particular."""
        groups: list[tuple[tuple[str, ...], ByArm]] = [((), self)]
        groups += [(("subgroups", subgroup), self.subgroups[subgroup])] if subgroup else []
        found: list[tuple[tuple[str, ...], Distribution]] = []
        for path, group in groups:
            found += [(path, group), *([((*path, "arms", arm), group.arms[arm])] if arm in group.arms else [])]
        return found

    def distribution(self, arm: str, subgroup: str | None = None) -> Distribution:
        return Distribution.merged(layer for _, layer in self.layers(arm, subgroup))

    def check_for(self, name: str, protocol: Protocol, earlier: list[str]) -> Iterator[Problem]:
        endpoint, problems = protocol.measured[name], dict[tuple[object, ...], Problem]()
        for subgroup in (None, *self.subgroups):
            for arm in groups_of(protocol):
                layers = self.layers(arm, subgroup)
                found = [it.under(*path) for path, layer in layers for it in layer.check_keys(endpoint)]
                found = found or [
                    it.under(*layers[-1][0]) for it in self.distribution(arm, subgroup).check_whole(endpoint)
                ]
                problems |= {it.path: it for it in found}
        yield from problems.values()
        yield from check_groups(self.arms, protocol)
        for subgroup, group in self.subgroups.items():
            yield from (it.under("subgroups", subgroup) for it in check_groups(group.arms, protocol))
            if subgroup not in protocol.populations:
                yield Problem(("subgroups", subgroup), not_among(subgroup, "a population", protocol.populations))
        known = {**protocol.baseline, **{it: protocol.measured[it] for it in earlier}}
        causes = [key for key, variable in known.items() if variable.numeric or variable.yes_or_no]
        if self.visits:
            yield from (it.under("visits") for it in self.visits.check(endpoint))
        for cause in (it for it in self.effects if it not in causes):
            what = "a number or a yes or no, at baseline or among the outcomes listed earlier with no `visits`"
            yield Problem(("effects", cause), not_among(cause, what, causes))
        binary = [key for key, it in protocol.endpoints.items() if it.type == "binary"]
        ends = [key for key in binary if key not in protocol.composites and protocol.source_of(key) in earlier]
        for end in (it for it in self.until if it not in ends):
            what = "a binary endpoint that is, or is derived from, an outcome listed earlier with no `visits`"
            yield Problem(("until",), not_among(end, what, ends))
        if self.until and endpoint.type == "time_to_event":
            yield Problem(("until",), "does not apply to type time_to_event; the scenario's `death` censors it")
        if self.icc and self.site_sd:
            yield Problem(("icc",), "and `site_sd` both say how sites differ; give one")
        unwanted = "delay" if endpoint.type == "time_to_event" else "contact_every"
        if unwanted in self.model_fields_set:
            yield Problem((unwanted,), f"does not apply to type {endpoint.type}; remove it")
        elif self.contact_every < timedelta(days=1):
            yield Problem(("contact_every",), "should be at least 1d")


class Component(Model):
    """A kind of patient, whose baseline fields go together."""

    share: Proportion
    baseline: dict[Name, Distribution]


class PatientModel(Scenario):
    """Who the patients are, and how they fare on each arm or dose."""

    sites: Annotated[int, Field(ge=1, le=1000)] = 1
    site_weights: list[Positive] | None = None
    baseline: dict[Name, Distribution] = {}
    mixture: Annotated[list[Component], Field(max_length=100)] = []
    outcomes: dict[Name, OutcomeModel] = {}
    correlations: Annotated[list[Correlation], Field(max_length=200)] = []
    death: Name | Literal[False] | None = None  # the outcome that ends all follow-up, if not the usual one
    adverse_events: dict[Label, AdverseEventModel] = {}
    laboratory: Laboratory | None = None
    later_doses: Annotated[list[Duration], Field(max_length=200)] = []  # after the first, which is at enrolment
    halting_review: HaltingReview = HaltingReview()

    @property
    def components(self) -> list[tuple[float, dict[str, Distribution]]]:
        return [(it.share, self.baseline | it.baseline) for it in self.mixture] or [(1, self.baseline)]

    @property
    def described_baseline(self) -> set[str]:
        return set.intersection(*(set(fields) for _, fields in self.components))

    @property
    def term_count(self) -> int:
        return sum(it.terms for it in self.adverse_events.values())

    def reported(self, protocol: Protocol) -> list[str]:
        """The endpoints that simulated participants have values of."""
        return [*self.rated(protocol), *self.from_events(protocol)]

    def rated(self, protocol: Protocol) -> list[str]:
        """The endpoints whose values are drawn."""
        return list(self.outcomes)

    def from_events(self, protocol: Protocol) -> list[str]:
        """The endpoints that the engine derives from the simulated adverse events and results."""
        data, rated = self.safety_data(protocol), self.rated(protocol)
        unrated = {name: it for name, it in protocol.measured.items() if it.has_criteria and name not in rated}
        return [name for name, it in unrated.items() if data.coverage(it).can_be_met]

    def safety_data(self, protocol: Protocol) -> SafetyData:
        return SafetyData(protocol, self.adverse_events, self.laboratory, self.later_doses)

    def left_out(self, protocol: Protocol) -> dict[str, str]:
        data = self.safety_data(protocol)
        found = {name: data.coverage(it, it.same) for name, it in halting_rules(protocol).items()}
        return {name: str(it) for name, it in found.items() if not it.can_be_met}

    def rule_warnings(self, protocol: Protocol) -> Iterator[str]:
        yield from super().rule_warnings(protocol)
        data, rules = self.safety_data(protocol), halting_rules(self.as_simulated(protocol))
        for name, rule in rules.items():
            if (coverage := data.coverage(rule, rule.same)).lacks:
                yield f"The figures of rule {name} may mislead, because {coverage}."
        for name, endpoint in protocol.measured.items():
            coverage, is_rated = data.coverage(endpoint), name in self.rated(protocol)
            if is_rated and endpoint.has_criteria and (coverage.can_be_met or rules):
                yield (
                    f"{name} follows its rate alone: no simulated event adds to it, and no halting rule sees the "
                    "events behind it. To derive it from the events, leave its rate out."
                )
            elif coverage.can_be_met and coverage.lacks:
                yield f"The rate of {name} may mislead, because {coverage}."

    def as_simulated(self, protocol: Protocol) -> Protocol:
        """An endpoint that is not to come from events is taken as reported, so that nothing is counted twice."""
        derived, no_criteria = self.from_events(protocol), dict[str, Any](adverse_event=[], laboratory=[])
        as_reported = {
            name: it.model_copy(update=no_criteria)
            for name, it in protocol.measured.items()
            if it.has_criteria and name not in derived
        }
        protocol = super().as_simulated(protocol)
        return with_changes(protocol, endpoints=protocol.endpoints | as_reported) if as_reported else protocol

    def patient_assumptions(self) -> Iterator[str]:
        """What no key can change, though a design may read it."""
        yield "Everyone is treated, and no baseline field that the scenario describes is missing."
        if self.adverse_events:
            yield (
                "A participant has each adverse event at most once, independently of the others. None has "
                "expectedness, an action, an outcome or an end."
            )
        else:
            yield "With no `adverse_events` in the scenario, no rule sees any."
        if any(it.can_be_fatal for it in self.adverse_events.values()):
            yield "A fatal adverse event ends nobody's follow-up: their later events, results and outcomes still count."
        if self.laboratory:
            yield from self.laboratory.assumptions()
        if visited := [name for name, it in self.outcomes.items() if it.visits]:
            yield f"The distribution of {', '.join(visited)} is the same at every visit."

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        yield from super().check(protocol)
        if self.site_weights is not None and len(self.site_weights) != self.sites:
            yield Problem(("site_weights",), f"has {len(self.site_weights)} weights, but `sites` is {self.sites}")
        yield from self._check_baseline(protocol)
        yield from list(self._check_outcomes(protocol)) or (*self._check_correlations(), *check_deaths(protocol, self))
        for term, event in self.adverse_events.items():
            yield from (it.under("adverse_events", term) for it in event.check(protocol))
        if self.term_count > MOST_TERMS:
            yield Problem(("adverse_events",), f"has {self.term_count:,} terms in all; use at most {MOST_TERMS:,}")
        if self.laboratory:
            yield from (it.under("laboratory") for it in self.laboratory.check(protocol))

    def needed_outcomes(self, protocol: Protocol) -> set[str]:
        return set()

    def needed_baseline(self, protocol: Protocol) -> set[str]:
        return fields_of(protocol, [it for model in self.outcomes.values() for it in model.subgroups])

    def _check_baseline(self, protocol: Protocol) -> Iterator[Problem]:
        written: dict[tuple[str | int, ...], dict[str, Distribution]] = {("baseline",): self.baseline}
        written |= {("mixture", index, "baseline"): it.baseline for index, it in enumerate(self.mixture)}
        for path, fields in written.items():
            for name, it in fields.items():
                if (field := protocol.baseline.get(name)) is None:
                    yield Problem((*path, name), not_among(name, "a baseline field", protocol.baseline))
                else:
                    problems = list(it.check_keys(field)) or it.check_whole(field)
                    yield from (problem.under(*path, name) for problem in problems)
        needed = self.needed_baseline(protocol).union(*written.values(), *(it.effects for it in self.outcomes.values()))
        if absent := [name for name in protocol.baseline if name in needed - self.described_baseline]:
            yield Problem(("baseline",), f"needs a distribution for {', '.join(absent)}")
        if self.mixture:
            yield from check_total("mixture", [it.share for it in self.mixture])

    def _check_outcomes(self, protocol: Protocol) -> Iterator[Problem]:
        earlier: list[str] = []
        for name, model in self.outcomes.items():
            if name in protocol.measured:
                yield from (it.under("outcomes", name) for it in model.check_for(name, protocol, earlier))
                earlier += [] if model.visits else [name]
            elif name in protocol.endpoints:
                yield Problem(
                    ("outcomes", name), f"is derived; describe {' and '.join(protocol.sources_of(name))} instead"
                )
            else:
                yield Problem(("outcomes", name), not_among(name, "an endpoint", protocol.measured))
        if absent := sorted(self.needed_outcomes(protocol) - {*self.reported(protocol)}):
            problem = f"needs a distribution for {', '.join(absent)}, which a rule reads"
            yield Problem(("outcomes",), problem + "".join(self.why_underived(it, protocol) for it in absent))

    def _check_correlations(self) -> Iterator[Problem]:
        single, pairs = [name for name, it in self.outcomes.items() if not it.visits], list[set[str]]()
        for index, it in enumerate(self.correlations):
            for name in (name for name in it.between if name not in single):
                problem = not_among(name, "one of the scenario's `outcomes` with no `visits`", single)
                yield Problem(("correlations", index, "between"), problem)
            if {*it.between} in pairs:
                yield Problem(("correlations", index), "repeats an earlier pair; give each once")
            pairs.append({*it.between})
        if not are_possible(self.correlations):
            yield Problem(
                ("correlations",), "cannot all hold at once, with 0 for any pair not listed; add or weaken one"
            )

    def outcome_assumptions(self, protocol: Protocol) -> Iterator[str]:
        yield from death_assumptions(protocol, self, has_safety_data=bool(self.adverse_events or self.laboratory))
        for it in self.correlations:
            yield f"The normal scores behind {' and '.join(it.between)} have a correlation of {it.value:g}."
        if len({claim.endpoint for _, claim in claims_in(protocol).values()}) > 1:
            yield (
                "Outcomes are independent but for death, `correlations` and `effects`. Joint power and the "
                "family-wise error depend on that."
            )

    def why_underived(self, name: str, protocol: Protocol) -> str:
        coverage = self.safety_data(protocol).coverage(protocol.measured[name])
        return f"; {name} cannot come from the events, because {coverage}" if coverage.lacks else ""


class ArmsScenario(PatientModel):
    accrual: Accrual
    site_accrual: Literal["together", "in_turn"] = "together"
    participants: Count | None = None  # where enrolment ends, if not at the protocol's `max_participants`
    ends: dict[Name, dict[Name, Ending]] = {}  # by rule and verdict, in place of what the protocol says
    true_nulls: list[str] | None = None  # the hypotheses whose null is true, if the distributions do not show it

    def as_simulated(self, protocol: Protocol) -> Protocol:
        protocol = super().as_simulated(protocol)
        planned = {
            name: it.model_copy(update={"ends": it.ends | self.ends[name]})
            for name, it in protocol.rules.items()
            if name in self.ends
        }
        return with_changes(protocol, rules=protocol.rules | planned) if planned else protocol

    def _check_logic(self, protocol: Protocol) -> Iterator[Problem]:
        for name, ends in self.ends.items():
            if name in protocol.rules:
                yield from (it.under("ends", name) for it in check_ends(ends, protocol.rules[name], protocol))
            else:
                yield Problem(("ends", name), not_among(name, "a rule", protocol.rules))
        for index, name in enumerate(self.true_nulls or ()):
            if name not in (claims := claims_in(protocol)):
                yield Problem(("true_nulls", index), not_among(name, "a hypothesis", claims))

    def places(self, protocol: Protocol) -> int:
        """How many are enrolled in a trial that runs its course; 0 if nothing says."""
        counted = (rule for rule in protocol.rules.values() if isinstance(rule, LookSettings) and not rule.retired)
        last_look = max((rule.looks[-1] for rule in counted if isinstance(rule.looks, list)), default=0)
        return self.participants or protocol.max_participants or last_look

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        yield from self._check_enrolment(protocol)
        yield from self._check_logic(protocol)
        if protocol.clusters and self.sites < 2 * FEWEST_SITES:
            yield Problem(("sites",), f"should be at least {2 * FEWEST_SITES}, since sites are randomised")
        elif protocol.clusters and 0 < len(protocol.sites) < self.sites:
            yield Problem(("sites",), f"should be at most {len(protocol.sites)}, the number that the protocol lists")
        yield from super().check(protocol)

    def needed_outcomes(self, protocol: Protocol) -> set[str]:
        return {protocol.source_of(it) for rule in in_force(protocol).values() for it in endpoints_read(protocol, rule)}

    def needed_baseline(self, protocol: Protocol) -> set[str]:
        read = (baseline_read(protocol, rule) for rule in in_force(protocol).values())
        factors = protocol.allocation.factors if protocol.allocation else ()
        admitting = [protocol.eligibility, *(it.population for it in protocol.randomisations.values())]
        return super().needed_baseline(protocol).union(factors, fields_of(protocol, admitting), *read)

    def enrolment_assumptions(self, protocol: Protocol) -> Iterator[str]:
        yield f"Enrolment ends at {self.places(protocol):,} participants, unless a rule ends it sooner."
        if protocol.clusters:
            alike = [name for name, it in self.outcomes.items() if it.icc or it.site_sd]
            yield "A site that has no `arm` is randomised when it begins. No arm sways whom a site enrols."
            yield from () if alike else ["No outcome has an `icc`, so sites do not differ, and power is overstated."]
        elif protocol.allocation is None and protocol.factorial:
            yield "The protocol has no `allocation`, so each randomisation is simple, in its own ratio."
        elif protocol.allocation is None and len(protocol.arms) > 1:
            yield "The protocol has no `allocation`, so every arm is equally likely for each participant."

    def _check_enrolment(self, protocol: Protocol) -> Iterator[Problem]:
        places, most = self.places(protocol), min(protocol.max_participants or MOST_PARTICIPANTS, MOST_PARTICIPANTS)
        if not places:
            yield Problem(("participants",), "is required, as the protocol has no `max_participants` or last look")
        elif places > most:
            yield Problem(("participants",), f"should be at most {most:,}")
        elif places != most and any(getattr(it, "may_resize", False) for it in in_force(protocol).values()):
            yield Problem(("participants",), "does not go with a rule's `resize`, which ends enrolment; remove it")
        elif self.accrual.mean_gap < 60:
            yield Problem(("accrual",), "should be at most one participant a minute; check `per`")
        elif places * self.accrual.mean_gap > LONGEST_ACCRUAL.total_seconds():
            yield Problem(("accrual",), f"would take over 50 years to enrol {places:,}; check `per`")
