"""The keys that every dose-finding rule has, and the sections for titration and expansion that any may have."""

from collections.abc import Iterator
from typing import Annotated, ClassVar

from pydantic import Field

from trialwatch.protocol.adverse_events.causality import rules_out
from trialwatch.protocol.adverse_events.seriousness import counts_as_serious
from trialwatch.protocol.events import AdverseEvent
from trialwatch.protocol.fields import Count, Label, Model, Name
from trialwatch.protocol.model import Protocol, RuleSettings
from trialwatch.protocol.problems import Problem
from trialwatch.protocol.roles import SEES_OPEN_LABEL

# A dose rule keeps all its participants in one saved record.
DoseCount = Annotated[int, Field(ge=1, le=2000)]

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
    def why_no_utility(self) -> str | None:
        """None if the design has `utilities`, which the analysis `dose_utility` needs."""
        return f"which a `{self.kind}` rule does not have; remove this analysis"

    @property
    def cohort_sizes(self) -> range:
        return range(self.cohort_size, (self.max_cohort_size or self.cohort_size) + 1)

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        yield from super().check(protocol)
        yield from protocol.check_endpoint_use("toxicity", self.toxicity, "binary")
        if self.efficacy:
            yield from protocol.check_endpoint_use("efficacy", self.efficacy, "binary")
        if self.efficacy == self.toxicity:
            yield Problem(("efficacy",), "should be another endpoint than `toxicity`")
        if self.start_dose > len(protocol.doses):
            yield Problem(
                ("start_dose",), f"is beyond the {len(protocol.doses)} listed in `doses`; levels count from 1"
            )
        if self.cohort_size > self.max_participants:
            yield Problem(("cohort_size",), "is more than `max_participants`; lower it")
        if not self.cohort_sizes:
            yield Problem(("max_cohort_size",), "is less than `cohort_size`; raise it, or leave it out")
        if self.retired:
            yield Problem(("retired",), "would leave doses unwatched; remove it, and close enrolment instead")
        if next(rule for rule in protocol.rules.values() if isinstance(rule, DoseSettings)) is not self:
            yield Problem(("kind",), "only one rule can choose doses; remove one")


class TitrationSettings(Model):
    ends_at_grade: Annotated[int, Field(ge=1, le=5)]
    unrelated: list[Label] = []

    def ended_by(self, event: AdverseEvent, protocol: Protocol) -> bool:
        """In doubt it ends: a missing or unfamiliar relation counts, and so does a serious event with no grade."""
        severe = counts_as_serious(event, protocol) if event.grade is None else event.grade >= self.ends_at_grade
        return severe and not rules_out(event.relation, protocol, self.unrelated)


class ExpansionPlan(Model):
    """When expansion begins, how large it is and how often it looks. Which doses it has is for the design to say."""

    fixed: ClassVar[tuple[str, ...]] = ("after", "earliest")  # once escalation has ended

    after: DoseCount
    earliest: DoseCount | None = None
    max_participants: DoseCount | None = None
    min_per_dose: Annotated[int, Field(ge=0, le=2000)] = 0
    look_every: DoseCount
    hold_at_interims: bool = False

    @property
    def most_doses(self) -> int:
        return 1

    def check(self, rule: DoseSettings, protocol: Protocol) -> Iterator[Problem]:
        """For a rule that has this under the key `expansion`."""
        if self.hold_at_interims and rule.action != "hold":
            yield Problem(("expansion", "hold_at_interims"), "needs `action: hold` on the rule; add that")
        if self.earliest and self.earliest > self.after:
            yield Problem(("expansion", "earliest"), "is more than `after`; lower it")
        in_all = min(rule.max_participants, protocol.max_participants or rule.max_participants)
        places = min(in_all - self.after, self.max_participants or in_all)
        if places < 1:
            yield Problem(("expansion", "after"), f"leaves none of the trial's {in_all} places for expansion; lower it")
        elif (needed := self.min_per_dose * self.most_doses) > places:
            why = f"needs {needed} places, and expansion may have only {places}"
            yield Problem(("expansion", "min_per_dose"), f"{why}; lower it")


def check_boundaries_exist(key: str, target: float) -> Iterator[Problem]:
    if not 0.001 <= target <= 0.7:
        yield Problem((key,), "should be from 0.001 to 0.7, for both boundaries to exist")


def dose_rule_of(protocol: Protocol) -> tuple[str, DoseSettings] | None:
    return next(((name, it) for name, it in protocol.rules.items() if isinstance(it, DoseSettings)), None)
