"""The protocol: everything that trialwatch knows about a trial's design."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import tzinfo
from functools import cached_property
from math import prod
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, PlainValidator, PrivateAttr, ValidationInfo, model_validator

from trialwatch.protocol import limits
from trialwatch.protocol.allocation import AllocationSettings
from trialwatch.protocol.calendar import Dated, zone_named
from trialwatch.protocol.clauses import Clause
from trialwatch.protocol.clocks import Clocks
from trialwatch.protocol.clusters import Clusters
from trialwatch.protocol.composites import timed_as_components
from trialwatch.protocol.criteria.conditions import Labels, LaboratoryCondition, SafetyCriteria
from trialwatch.protocol.dose_order import DoseOrder
from trialwatch.protocol.endings import Ending
from trialwatch.protocol.errata import Erratum
from trialwatch.protocol.factorial import AND, MOST_CELLS, Factorial, Margin, Randomisation
from trialwatch.protocol.fields import Count, Label, Model, Name, Prose, Scalar, TimeZone, distinct, type_of_kind
from trialwatch.protocol.hypotheses import Hypotheses
from trialwatch.protocol.kits import KitSettings
from trialwatch.protocol.names import DeclaredLabels, Names
from trialwatch.protocol.placebo import ACTIVE, PLACEBO
from trialwatch.protocol.plan import EnrolmentPlan
from trialwatch.protocol.populations import Population
from trialwatch.protocol.problems import InvalidInput, Problem, not_among, refuse_if_any
from trialwatch.protocol.questionnaires import Questionnaire
from trialwatch.protocol.reports import SEES_POOLED, DsmbReports, PeriodicReport
from trialwatch.protocol.roles import SEES_OPEN_LABEL, UNBLINDED, Decider, Role
from trialwatch.protocol.safety import Safety
from trialwatch.protocol.sites import Site
from trialwatch.protocol.sources import Source
from trialwatch.protocol.text import plain_term
from trialwatch.protocol.variables import BaselineField, Condition, Endpoint, Variable
from trialwatch.protocol.windows import DayWindow, HourWindow, Window

_KEYS_OF_ARMS = ("treated", "control", "arm", "arms", "higher", "lower")
_ON_A_MARGIN = "In a factorial trial: the one whose arms it goes by, if it names none of them."


class Announcement(Model):
    """Words, fixed beforehand, for people who may not see the rule's results but must act when it fires."""

    to: Annotated[list[Role], Field(min_length=1)]
    text: Prose


class RuleSettings(Model):
    """What every kind of rule is told. Each kind adds its own keys, in its folder under `designs`."""

    audience: ClassVar[frozenset[Role]]  # who may see this kind's results; read it through `audience_in`
    counts_early_assessments: ClassVar[bool] = False  # of someone who will have no final one
    replaces_untreated: ClassVar[bool] = False
    sets_weights: ClassVar[bool] = False  # its job is to adapt the allocation ratio, and it tests nothing
    fixed: ClassVar[tuple[str, ...]] = ()  # the keys that say what is counted, which no amendment may change

    kind: str
    notify: Annotated[list[Role], Field(min_length=1)]
    action: Literal["notify", "hold"] = "notify"
    decided_by: Decider = "dsmb"
    announce: Announcement | None = None
    ends: dict[Name, Ending] = Field(default={}, description="By verdict, what the plan says that it ends.")
    retired: bool = False
    randomisation: Name | None = Field(default=None, description=_ON_A_MARGIN)

    _as_written: dict[str, Any] = PrivateAttr(default_factory=dict)

    @property
    def as_written(self) -> dict[str, Any]:
        """The plain data that these settings were read from."""
        return self._as_written

    @property
    def harms(self) -> tuple[str, ...]:
        """The binary endpoints whose "yes" this rule treats as a harm."""
        return ()

    @property
    def compares(self) -> tuple[str, ...]:
        """The binary endpoints whose rate this rule compares between arms, with no planned looks."""
        return ()

    @property
    def tripwires(self) -> Sequence[Clause]:
        """The conditions that together make a participant a case for this rule."""
        return ()

    @property
    def held_population(self) -> str | None:
        """The population that this rule's hold pauses; None for the whole trial."""
        return None

    @property
    def betrays_an_arm(self) -> bool:
        """Whether it can fire on one participant's event because of the arm that they are on."""
        return bool(getattr(self, "arm", None) or self.harms or self.compares)

    def check_sharing(self, family: Hypotheses) -> Iterator[Problem]:
        """What keeps it from being one of these hypotheses."""
        yield Problem(("kind",), f"{self.kind} cannot test at a share of alpha; take this rule out of `hypotheses`")

    def audience_in(self, protocol: "Protocol") -> frozenset[Role]:
        """Who may see this rule's results. Any of them could give away an arm, unless the kind knows better."""
        return self.audience & UNBLINDED if protocol.is_double_blind else self.audience

    def check_clusters(self, protocol: "Protocol") -> Iterator[Problem]:
        """What a cluster-randomised trial rules out."""
        return iter(())

    def check(self, protocol: "Protocol") -> Iterator[Problem]:
        audience = self.audience_in(protocol)
        for role in self.notify:
            if role not in audience:
                allowed, is_blind = ", ".join(sorted(audience)), protocol.is_double_blind and role == "safety_monitor"
                why = ", and is blind: even the timing of an alert could show an arm" if is_blind else ""
                yield Problem(("notify",), f"{role} may not see this rule's results{why}; notify only {allowed}")
        tells_the_blinded = self.announce and not audience.issuperset(self.announce.to)
        if protocol.is_double_blind and self.betrays_an_arm and tells_the_blinded:
            why = "would tell blinded people the arm of the participant whose event set it off"
            yield Problem(("announce",), f"{why}; remove it, and let the DSMB say what they need to know")


class ScopedSettings(RuleSettings):
    """A rule that can count one population, and hold only that."""

    population: Name | None = None
    scope: Literal["trial", "population"] = "trial"

    @property
    def held_population(self) -> str | None:
        return self.population if self.scope == "population" else None

    def check(self, protocol: "Protocol") -> Iterator[Problem]:
        yield from super().check(protocol)
        yield from protocol.check_population("population", self.population)
        if self.scope == "population" and self.population is None:
            yield Problem(("scope",), "needs a `population` to hold; name one")


AnalysisSet = Literal["itt", "safety", "per_protocol"]


class AnalysisSettings(Model):
    """What every kind of analysis is told. Each kind adds its own keys, in `analyses`."""

    kind: str
    title: Label | None = None
    set: AnalysisSet = "itt"
    population: Name | None = None
    at_looks: bool = Field(default=False, description="Also run it on the data cut of every look.")

    def check_clusters(self, protocol: "Protocol") -> Iterator[Problem]:
        """What a cluster-randomised trial rules out."""
        advice = "use t_test, chi_square, logistic, risk_ratio or ancova"
        yield Problem(("kind",), f"takes participants as independent, but sites are randomised; {advice}")

    randomisation: Name | None = Field(default=None, description=_ON_A_MARGIN)

    def check(self, protocol: "Protocol") -> Iterator[Problem]:
        yield from protocol.check_population("population", self.population)


def arms_named_by(settings: RuleSettings | AnalysisSettings) -> dict[str, list[str]]:
    """By key. Beside `within_arm`, the other keys name populations."""
    keys = ("within_arm",) if getattr(settings, "within_arm", None) else _KEYS_OF_ARMS
    given = {key: getattr(settings, key) for key in keys if key in type(settings).model_fields}
    return {key: [it] if isinstance(it, str) else list(it) for key, it in given.items() if isinstance(it, str | list)}


def _analysis_of_its_kind(content: Any, info: ValidationInfo) -> AnalysisSettings:
    kinds: Mapping[str, type[AnalysisSettings]] = (info.context or {})["analyses"]
    return type_of_kind(content, kinds, "analysis").model_validate(content)


Analysis = Annotated[AnalysisSettings, PlainValidator(_analysis_of_its_kind)]


def _rule_of_its_kind(content: Any, info: ValidationInfo) -> RuleSettings:
    settings: RuleSettings = (info.context or {})["settings_of"](content)
    settings._as_written = content  # noqa: SLF001 (our own, and set nowhere else)
    return settings


class Protocol(Model):
    id: Name
    title: Prose
    clock: Literal["recorded", "occurred"] = "recorded"
    time_zone: TimeZone | None = Field(default=None, description="Where the trial's days begin and end.")
    arms: Annotated[list[Label], Field(max_length=20), AfterValidator(distinct)] = []
    randomisations: Annotated[dict[Name, Randomisation], Field(max_length=5)] = Field(
        default={}, description="In place of `arms`, for a factorial trial. Its arms are then the cells."
    )
    doses: Annotated[list[Label], Field(max_length=limits.DOSES), AfterValidator(distinct)] = []
    dose_order: Annotated[list[Label], Field(max_length=limits.DOSES), AfterValidator(distinct)] = Field(
        default=[], description="The doses from the lowest up, once an amendment has added one below another."
    )
    blinding: Literal["double"] | None = Field(default=None, description="Only unblinded roles learn anyone's arm.")
    max_participants: Count | None = None
    enrolment_plan: EnrolmentPlan = []
    questionnaires: dict[Name, Questionnaire] = Field(default={}, description="The tables that score answers.")
    baseline: dict[Name, BaselineField] = {}
    endpoints: Annotated[dict[Name, Endpoint], Field(min_length=1, max_length=200), AfterValidator(timed_as_components)]
    populations: dict[Name, Population] = {}
    term_lists: dict[Name, Labels] = Field(default={}, description="Adverse events' terms of special interest.")
    rules: Annotated[
        dict[Name, Annotated[RuleSettings, PlainValidator(_rule_of_its_kind)]], Field(max_length=limits.RULES)
    ]
    hypotheses: Hypotheses | None = Field(default=None, description="The rules that share one alpha, and how.")
    eligibility: Name | None = None
    allocation: AllocationSettings | None = None
    clusters: Clusters | None = Field(default=None, description="Sites are randomised, and not participants.")
    kits: KitSettings | None = Field(default=None, description="With this, nobody is allocated without a kit.")
    sites: dict[Label, Site] = Field(default={}, description="By code. With a list, any other site is a mistake.")
    activate_sites: bool = False
    practice_seed: Label | None = None
    clocks: Clocks = Clocks()
    safety: Safety = Safety()
    signatures: Literal["console", "always"] = "console"
    reports: dict[Name, PeriodicReport] = {}
    dsmb_reports: DsmbReports = DsmbReports()
    analyses: Annotated[dict[Name, Analysis], Field(max_length=limits.ANALYSES)] = {}
    sources: dict[Name, Source] = {}
    labels: DeclaredLabels = DeclaredLabels()

    @model_validator(mode="after")
    def _with_cells(self) -> Self:
        """From here on the cells are the arms, so that blinding, kits and allocation need know nothing more."""
        factorial = self.factorial
        if factorial is None or prod(map(len, factorial.levels.values())) > MOST_CELLS:
            return self
        vars(self)["arms"] = list(factorial.cells)
        if self.allocation:
            vars(self.allocation)["ratio"] = factorial.shares
        if called := self.labels.arms:
            cells = {cell: AND.join(called.get(it, it) for it in at.values()) for cell, at in factorial.cells.items()}
            vars(self)["labels"] = self.labels.model_copy(update={"arms": cells | called})
        return self

    @property
    def factorial(self) -> Factorial | None:
        return self._factorial if self.randomisations else None

    @cached_property
    def _factorial(self) -> Factorial:
        return Factorial(self.randomisations)

    @cached_property
    def margin(self) -> Margin | None:
        """If this is a factorial trial as one rule or analysis sees it, how the cells become its arms."""
        return None

    @property
    def arm_names(self) -> list[str]:
        """Whatever may be named as an arm: in a factorial trial, the margins as well as the cells."""
        return [*(self.factorial.owners if self.factorial else ()), *self.arms]

    def cells_of(self, arm: str) -> list[str]:
        """Those of `arms` that one of `arm_names` stands for."""
        return self.factorial.cells_of(arm) if self.factorial else [arm]

    def seen_by(self, settings: RuleSettings | AnalysisSettings) -> Self:
        """The trial that a rule or analysis is about. In a factorial trial, that is usually one margin."""
        if self.factorial is None:
            return self
        named = [name for names in arms_named_by(settings).values() for name in names]
        return self.on_margin(self.factorial.margin(named, settings.randomisation))

    def on_margin(self, margin: Margin | None) -> Self:
        """A trial of parallel arms, in which each of the other randomisations is a baseline field."""
        if margin is None:
            return self
        levels = {name: it for name, it in margin.factorial.levels.items() if name != margin.randomisation}
        others = {name: BaselineField(type="category", levels=[*it]) for name, it in levels.items()}
        allocation = self.allocation and self.allocation.model_copy(update={"ratio": [*margin.shares.values()]})
        changes = {"arms": [*margin.shares], "baseline": self.baseline | others, "allocation": allocation}
        seen = self.model_copy(update=changes | {"randomisations": {}})
        vars(seen)["margin"] = margin
        return seen

    @property
    def names(self) -> Names:
        """What to call its arms, doses, endpoints and so on, wherever people read of them."""
        return Names(self.labels, self.doses, self.endpoints, self.baseline, self.populations)

    @property
    def order(self) -> DoseOrder:
        """Compare dose levels only through this, because one that was added later may be the lower dose."""
        return DoseOrder.of(self.doses, self.dose_order)

    def with_arms_called(self, labels: Mapping[str, str]) -> Self:
        """For showing only, as in a report that codes the arms."""
        return self.model_copy(update={"labels": self.labels.model_copy(update={"arms": dict(labels)})})

    def lacks(self, correction: Erratum) -> bool:
        """Whether to do as an earlier release did, because this is a stretch of log that it conducted."""
        return correction in self._lacking

    def lacking(self, corrections: Collection[Erratum]) -> Self:
        if self._lacking == frozenset(corrections):
            return self
        copy = self.model_construct(self.model_fields_set, **{it: getattr(self, it) for it in type(self).model_fields})
        vars(copy)["_lacking"] = frozenset(corrections)
        return copy

    @cached_property
    def _lacking(self) -> frozenset[Erratum]:
        return frozenset()

    @cached_property
    def zone(self) -> tzinfo:
        """The trial's time zone: `time_zone`, or else the one that its sources agree on, or else UTC."""
        zones = {source.time_zone for source in self.sources.values()}
        return zone_named(self.time_zone or (zones.pop() if len(zones) == 1 else "UTC"))

    @property
    def zone_warning(self) -> str | None:
        zones = sorted({source.time_zone for source in self.sources.values()})
        if self.time_zone or len(zones) < 2:
            return None
        return (
            f"The sources are in different time zones ({', '.join(zones)}), so days are counted in UTC, and a visit "
            "near midnight may fall on the wrong day. Give the protocol a `time_zone`."
        )

    def zone_of(self, source: Source) -> str:
        """The name of the zone in which a source's dates and times are read."""
        return source.time_zone if "time_zone" in source.model_fields_set else self.time_zone or source.time_zone

    def window_of(self, endpoint: str, enrolment: Dated, first_dose: Dated | None = None) -> Window:
        """That of an endpoint derived from events and results runs from the first dose, if that came later."""
        timing = self.timing_of(endpoint)
        start = first_dose if first_dose and timing.has_criteria else enrolment
        kind = Window if self.lacks("calendar_days") else DayWindow if timing.in_days else HourWindow
        return kind(timing, max(enrolment, start, key=lambda it: it.occurred_at), self.zone)

    @cached_property
    def measured(self) -> dict[str, Endpoint]:
        """The endpoints that are reported, as opposed to derived."""
        return {
            name: endpoint for name, endpoint in self.endpoints.items() if not (endpoint.source or endpoint.first_of)
        }

    @cached_property
    def composites(self) -> dict[str, list[str]]:
        """The components of each endpoint that takes the first of several events."""
        return {name: endpoint.first_of for name, endpoint in self.endpoints.items() if endpoint.first_of}

    def questionnaire_of(self, variable: Variable) -> Questionnaire | None:
        return self.questionnaires.get(variable.scored_by) if variable.scored_by else None

    def score_of_the_dead(self, endpoint: str) -> float | None:
        questionnaire = self.questionnaire_of(self.timing_of(endpoint))
        return questionnaire.score_of_the_dead if questionnaire else None

    def fault_in_report(self, variable: Variable, value: Scalar) -> str | None:
        """What is reported for a score is the answers."""
        return (self.questionnaire_of(variable) or variable).fault_in(value)

    @cached_property
    def measured_by_name(self) -> dict[str, Endpoint]:
        """For whatever is logged, which must not depend on the order in the file."""
        return dict(sorted(self.measured.items()))

    @cached_property
    def listed_terms(self) -> dict[str, frozenset[str]]:
        return {name: frozenset(map(plain_term, terms)) for name, terms in self.term_lists.items()}

    @cached_property
    def safety_criteria(self) -> list[SafetyCriteria]:
        return list(self.watchers.values())

    @cached_property
    def watchers(self) -> dict[str, SafetyCriteria]:
        """The rules in force and the endpoints that read adverse events or results, as `rule NAME` and so on."""
        parts: dict[str, object] = {f"rule {name}": it for name, it in self.rules.items() if not it.retired}
        parts |= {f"endpoint {name}": it for name, it in self.derivations.items()}
        return {name: it for name, it in sorted(parts.items()) if isinstance(it, SafetyCriteria) and it.has_criteria}

    @cached_property
    def derivations(self) -> dict[str, SafetyCriteria]:
        """What makes each derived endpoint a yes. A related death is a dose rule's toxicity, listed or not."""
        toxicities = {it for rule in self.rules.values() if rule.audience == SEES_OPEN_LABEL for it in rule.harms}
        return {
            name: it.or_a_related_death() if name in toxicities else it
            for name, it in self.measured_by_name.items()
            if it.has_criteria
        }

    @cached_property
    def lab_conditions(self) -> dict[str, LaboratoryCondition]:
        return {it.key: it for criteria in self.safety_criteria for it in criteria.laboratory}

    @cached_property
    def ranged_fields(self) -> dict[str, BaselineField]:
        return {name: field for name, field in sorted(self.baseline.items()) if field.range}

    @cached_property
    def population_fields(self) -> list[str]:
        return sorted({field for population in self.populations.values() for each in population for field in each})

    @property
    def is_double_blind(self) -> bool:
        return self.blinding == "double"

    @property
    def sole_arm(self) -> str | None:
        """In an open trial with one arm, that arm. Its data need not name it."""
        return self.arms[0] if len(self.arms) == 1 and not self.is_double_blind else None

    @property
    def has_placebo(self) -> bool:
        """Whether it is a trial of doses in which each cohort's dose is open, and who has placebo is not."""
        return self.is_double_blind and bool(self.doses)

    @property
    def treatments(self) -> list[str]:
        """Whatever a participant's `arm` can be. In an open trial of doses, nothing."""
        return [ACTIVE, PLACEBO] if self.has_placebo else self.arms

    @cached_property
    def accepts_arms(self) -> bool:
        """Whether data may name an arm. In a double-blind trial only those of `for_finished_data` may."""
        return not self.is_double_blind

    def for_finished_data(self) -> Self:
        """For reading files with no server, where nobody is left to keep blind."""
        copy = self.model_copy()
        vars(copy)["accepts_arms"] = True
        return copy

    @cached_property
    def expects_results(self) -> bool:
        """Whether a derived "no" needs some laboratory result, if the endpoint reads them."""
        return True

    def for_made_up_data(self) -> Self:
        """For simulations and protocol cases, where a result that is not given is taken to be normal."""
        if not any(it.laboratory for it in self.derivations.values()):
            return self
        copy = self.model_copy()
        vars(copy)["expects_results"] = False
        return copy

    @property
    def is_open_label(self) -> bool:
        return not self.is_double_blind and any(rule.audience == SEES_OPEN_LABEL for rule in self.rules.values())

    def audience_of(self, rule: str) -> frozenset[Role]:
        return self.rules[rule].audience_in(self)

    def is_closed(self, rule: str) -> bool:
        """Whether its results are kept from any of the trial's central staff."""
        return not self.audience_of(rule) >= SEES_POOLED

    def chosen_analyses(self, only: Collection[str] = ()) -> list[str]:
        """Those named, or else all, in the protocol's order."""
        if not self.analyses:
            raise InvalidInput("the protocol declares no analyses; add an `analyses` section")
        unknown = (name for name in only if name not in self.analyses)
        refuse_if_any(Problem(("only",), not_among(name, "an analysis", self.analyses)) for name in unknown)
        return [name for name in self.analyses if not only or name in only]

    def source_of(self, endpoint: str) -> str:
        return self.endpoints[endpoint].source or endpoint

    def sources_of(self, endpoint: str) -> list[str]:
        """The reported endpoints from which it comes. Only a composite has several."""
        return list(dict.fromkeys(map(self.source_of, self.composites.get(endpoint, [endpoint]))))

    def with_components(self, endpoints: Collection[str]) -> frozenset[str]:
        return frozenset(endpoints).union(*(self.composites.get(name, ()) for name in endpoints))

    def timing_of(self, endpoint: str) -> Endpoint:
        """The endpoint whose window this one has: its source, or itself."""
        return self.endpoints[self.source_of(endpoint)]

    def value_of(self, endpoint: str, reported: Scalar) -> Scalar:
        """The endpoint's value, given the one reported for its source."""
        where = self.endpoints[endpoint].where
        return reported if where is None else where.holds(reported)

    def is_harm(self, measured: str, reported: Scalar) -> bool:
        if self.questionnaires and measured in self.endpoints and self.endpoints[measured].scored_by:
            return False  # no rule reads a score
        return any(self.source_of(harm) == measured and self.value_of(harm, reported) for harm in self._harms)

    @cached_property
    def watched_harms(self) -> frozenset[str]:
        """The binary endpoints on which a rule counts a "yes" from any report, however early."""
        compared = (it for rule in self.rules.values() for it in rule.compares if self.endpoints[it].better != "higher")
        harms = frozenset(compared).union(*(rule.harms for rule in self.rules.values()))
        return frozenset() if self.lacks("repeated_values") else self.with_components(harms)

    def reads_as(self, amended: "Protocol") -> bool:
        """Whether the events so far make the same records under both. What is added has no past to read again."""
        mine, theirs = (
            (
                None if self.lacks("calendar_days") else it.zone,
                {
                    name: (end.range, end.repeated, end.after_window)
                    for name, end in it.endpoints.items()
                    if name in self.endpoints
                },
                {name: field.range for name, field in it.ranged_fields.items() if name in self.baseline},
                [it.questionnaires.get(name) for name in self.questionnaires],
                [it.reading_of(it.watchers[name]) for name in self.watchers if name in amended.watchers],
            )
            for it in (self, amended)
        )
        return mine == theirs

    def reading_of(self, criteria: SafetyCriteria) -> object:
        """All that decides who meets them."""
        lists = [self.listed_terms[it.term_list] for it in criteria.adverse_event if it.term_list]
        by_cause = any(it.relation or it.related is not None for it in criteria.adverse_event)
        return criteria.criteria_in_words, lists, by_cause and self.clocks.unrelated

    def includes(self, population: str | None, baseline: Mapping[str, Scalar | None]) -> bool:
        return population is None or any(
            all(condition.holds(baseline.get(field)) for field, condition in conditions.items())
            for conditions in self.populations[population]
        )

    def may_include(self, population: str, baseline: Mapping[str, Scalar | None]) -> bool:
        """Whether nothing that is known rules the participant out."""
        return any(
            all(baseline.get(field) is None or condition.holds(baseline[field]) for field, condition in each.items())
            for each in self.populations[population]
        )

    @cached_property
    def _harms(self) -> frozenset[str]:
        declared = {name for name, it in self.endpoints.items() if it.type == "binary" and it.better == "lower"}
        return self.with_components(declared.union(*(rule.harms for rule in self.rules.values())))

    def check_population(self, key: str, name: str | None) -> Iterator[Problem]:
        if name is not None and name not in self.populations:
            yield Problem((key,), not_among(name, "a population", self.populations))

    def check_outcome_conditions(self, key: str, conditions: Mapping[str, Condition]) -> Iterator[Problem]:
        for name, condition in conditions.items():
            if name in self.endpoints:
                yield from (problem.under(key, name) for problem in condition.check(self.endpoints[name]))
            else:
                yield Problem((key, name), not_among(name, "an endpoint", self.endpoints))

    def check_endpoint_use(self, key: str, name: str, *types: str) -> Iterator[Problem]:
        if name not in self.endpoints:
            yield Problem((key,), not_among(name, "an endpoint", self.endpoints))
        elif (actual := self.endpoints[name].type) not in types:
            advice = "derive a binary one with `from` and `where`" if "binary" in types else "name another endpoint"
            yield Problem((key,), f"{name} is {actual}, but this needs {' or '.join(types)}; {advice}")
