"""The keys that every dose-finding rule has."""

from collections.abc import Iterator
from itertools import takewhile

from pydantic import Field

from trialwatch.protocol.fields import Count, Name
from trialwatch.protocol.model import Protocol, RuleSettings
from trialwatch.protocol.populations import are_disjoint
from trialwatch.protocol.problems import InvalidInput, Problem, not_among
from trialwatch.protocol.roles import SEES_OPEN_LABEL, Decider
from trialwatch.rules.dose_stages import BackfillSettings, FixedExpansion
from trialwatch.rules.dose_stages import DoseCount as DoseCount
from trialwatch.rules.dose_stages import ExpansionPlan as ExpansionPlan
from trialwatch.rules.dose_stages import TitrationSettings as TitrationSettings
from trialwatch.rules.first_in_human import PlaceboSettings, SentinelSettings

LARGEST_TABLE = 30


class DoseSettings(RuleSettings):
    audience = SEES_OPEN_LABEL
    fixed = ("toxicity", "efficacy")

    toxicity: Name
    efficacy: Name | None = None
    start_dose: Count
    cohort_size: DoseCount
    max_cohort_size: DoseCount | None = None
    max_participants: DoseCount
    max_per_dose: DoseCount | None = None
    titration: TitrationSettings | None = None
    backfill: BackfillSettings | None = None
    expansion: FixedExpansion | None = None
    sentinels: SentinelSettings | None = Field(default=None, description="Who goes first at a new dose.")
    placebo: PlaceboSettings | None = Field(default=None, description="Under a double blind, within each cohort.")
    highest_dose: Count | None = Field(default=None, description="The highest of `doses` that this rule may give.")
    population: Name | None = Field(default=None, description="Whose doses it chooses, if there are several rules.")
    trails: Name | None = Field(default=None, description="Another dose rule, which must clear each dose first.")

    @property
    def held_population(self) -> str | None:
        return self.population

    def levels_in(self, protocol: Protocol) -> tuple[int, ...]:
        """From the lowest dose up."""
        return protocol.order.up_to(self.highest_dose) if self.highest_dose else protocol.order.levels

    @property
    def harms(self) -> tuple[str, ...]:
        return (self.toxicity,)

    @property
    def awaits_efficacy(self) -> bool:
        """Whether a participant needs both outcomes to be assessed."""
        return False

    @property
    def overdose_above(self) -> float | None:
        """The true toxicity rate above which a simulation counts a dose as an overdose."""
        return None

    @property
    def target_toxicity(self) -> float | None:
        """The rate by which backfill is judged, unless the protocol gives it one."""
        return self.overdose_above

    @property
    def why_no_utility(self) -> str | None:
        """None if the design has `utilities`, which the analysis `dose_utility` needs."""
        return f"which a `{self.kind}` rule does not have; remove this analysis"

    @property
    def whole_cohort(self) -> int:
        """With those on placebo."""
        return self.cohort_size + (self.placebo.per_cohort if self.placebo else 0)

    @property
    def sentinel_reviewer(self) -> Decider:
        return (self.sentinels and self.sentinels.reviewed_by) or self.decided_by

    @property
    def cohort_sizes(self) -> range:
        return range(self.cohort_size, (self.max_cohort_size or self.cohort_size) + 1)

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        yield from super().check(protocol)
        yield from protocol.check_endpoint_use("toxicity", self.toxicity, "binary")
        for key in (it for it in ("toxicity", "efficacy") if getattr(self, it) in protocol.composites):
            yield Problem((key,), "is a composite; report it as one endpoint, or derive it from adverse events")
        if self.efficacy:
            yield from protocol.check_endpoint_use("efficacy", self.efficacy, "binary")
        if self.efficacy == self.toxicity:
            yield Problem(("efficacy",), "should be another endpoint than `toxicity`")
        if self.start_dose > len(protocol.doses):
            yield Problem(
                ("start_dose",), f"is beyond the {len(protocol.doses)} listed in `doses`; levels count from 1"
            )
        if self.whole_cohort > self.max_participants:
            yield Problem(("cohort_size",), "is more than `max_participants`; lower it")
        if self.sentinels:
            yield from self.sentinels.check(self.whole_cohort)
        if self.placebo:
            yield from self.placebo.check(self, self.cohort_size, self.sentinels, protocol)
        elif protocol.has_placebo:
            yield Problem(("placebo",), "is required with `blinding: double`, since sites are told each dose; add it")
        if not self.cohort_sizes:
            yield Problem(("max_cohort_size",), "is less than `cohort_size`; raise it, or leave it out")
        if self.backfill:
            yield from self.backfill.check(self)
        if isinstance(self.expansion, FixedExpansion):  # a kind with a plan of its own checks that itself
            yield from self.expansion.check(self, protocol)
        if self.retired:
            yield Problem(("retired",), "would leave doses unwatched; remove it, and close enrolment instead")
        rank = protocol.order.rank
        if self.highest_dose and not rank(self.start_dose) <= rank(self.highest_dose) <= len(protocol.doses):
            yield Problem(("highest_dose",), f"should be a level from `start_dose` to {len(protocol.doses)}")
        yield from protocol.check_population("population", self.population)
        yield from _check_beside_others(self, protocol)
        yield from _check_leader(self, protocol)


def check_boundaries_exist(key: str, target: float) -> Iterator[Problem]:
    if not 0.001 <= target <= 0.7:
        yield Problem((key,), "should be from 0.001 to 0.7, for both boundaries to exist")


def dose_rules_of(protocol: Protocol) -> dict[str, DoseSettings]:
    """One for each escalation."""
    return {name: it for name, it in protocol.rules.items() if isinstance(it, DoseSettings)}


def dose_rule_of(protocol: Protocol) -> tuple[str, DoseSettings] | None:
    """For whatever makes sense of one escalation only. It refuses to choose between several."""
    if len(rules := dose_rules_of(protocol)) > 1:
        raise InvalidInput(f"this takes one escalation at a time, and the protocol has several: {', '.join(rules)}")
    return next(iter(rules.items()), None)


def escalations_of(protocol: Protocol) -> dict[str, str]:
    """By population, the name of its dose rule. Empty if one rule chooses everyone's dose."""
    return {it.population: name for name, it in dose_rules_of(protocol).items() if it.population}


def _check_beside_others(rule: DoseSettings, protocol: Protocol) -> Iterator[Problem]:
    rules = dose_rules_of(protocol)
    if len(rules) < 2:
        return
    if rule.population is None:
        yield Problem(("population",), "is required when several rules choose doses; say whose doses this one chooses")
    earlier = list(takewhile(lambda name: rules[name] is not rule, rules))
    for name in earlier:
        own, other = (protocol.populations.get(it.population or "") for it in (rule, rules[name]))
        if own and other and not are_disjoint(own, other):
            why = f"could share a participant with {rules[name].population}, whose doses rule {name} chooses"
            yield Problem(("population",), f"{why}; give the two conditions on one field that exclude each other")
    stated = (it for it in rules.values() if "max_participants" in it.model_fields_set)
    most, wanted = protocol.max_participants, sum(it.max_participants for it in stated)
    if most and "max_participants" not in rule.model_fields_set:
        yield Problem(
            ("max_participants",), f"is required, to say how many of the trial's {most} places are this rule's"
        )
    elif most and wanted > most and len(earlier) == len(rules) - 1:
        why = f"brings the escalations to {wanted} participants, so the trial's {most} could cut one short"
        yield Problem(("max_participants",), f"{why}; lower it, or raise the trial's")


def _check_leader(rule: DoseSettings, protocol: Protocol) -> Iterator[Problem]:
    rules, leader = dose_rules_of(protocol), rule.trails
    if leader is not None and leader not in rules:
        yield Problem(("trails",), not_among(leader, "a dose rule", rules))
    for _ in rules:
        if leader is None or leader not in rules:
            return
        if rules[leader] is rule:
            yield Problem(("trails",), "leads back to this rule, so nobody could ever be given a dose; remove it")
            return
        leader = rules[leader].trails
