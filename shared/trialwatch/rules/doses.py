"""The keys that every dose-finding rule has."""

from collections.abc import Iterator
from typing import Annotated

from pydantic import Field

from trialwatch.protocol.fields import Count, Name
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


def check_boundaries_exist(key: str, target: float) -> Iterator[Problem]:
    if not 0.001 <= target <= 0.7:
        yield Problem((key,), "should be from 0.001 to 0.7, for both boundaries to exist")


def dose_rule_of(protocol: Protocol) -> tuple[str, DoseSettings] | None:
    return next(((name, it) for name, it in protocol.rules.items() if isinstance(it, DoseSettings)), None)
