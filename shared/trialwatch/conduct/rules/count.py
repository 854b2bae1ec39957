"""`count` and `enrolment_target`: triggers on how many participants meet a condition."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Literal, TypeVar

from pydantic import Field

from trialwatch.conduct.chart import Chart
from trialwatch.conduct.roster import Tally
from trialwatch.conduct.rules.base import Judgement, Ruling, Table
from trialwatch.conduct.rules.trigger import CaseSettings, Trigger, TriggerSettings
from trialwatch.protocol.clauses import Clause
from trialwatch.protocol.fields import Count, Label
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import Problem, not_among

_MET = "met"


class ConditionSettings(TriggerSettings):
    fixed = ("arm", "population", "when")

    arm: Label | None = None
    when: Annotated[list[Clause], Field(min_length=1, max_length=20)]
    at_least: Count

    @property
    def whom(self) -> str:
        on = f" on {self.arm}" if self.arm else ""
        return f"Participants{on}{self.within} for whom {' and '.join(map(str, self.when))}"

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        yield from super().check(protocol)
        if self.arm is not None and self.arm not in protocol.arms:
            yield Problem(("arm",), not_among(self.arm, "an arm", protocol.arms))
        for index, clause in enumerate(self.when):
            yield from (problem.under("when", index) for problem in clause.check(protocol))


class CountSettings(ConditionSettings, CaseSettings):
    kind: Literal["count"]

    @property
    def tripwires(self) -> Sequence[Clause]:
        return self.when


class TargetSettings(ConditionSettings):
    kind: Literal["enrolment_target"]
    min_participants: Count = 1

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        yield from super().check(protocol)
        if self.action == "hold":
            yield Problem(("action",), "does not apply, because reaching the target closes enrolment; remove it")
        if self.scope == "population":
            yield Problem(("scope",), "does not apply, because the target closes the whole trial; remove it")
        most = protocol.max_participants
        if most is None:
            yield Problem(("at_least",), "may never be reached; give the protocol a `max_participants` as well")
        for key, size in (("at_least", self.at_least), ("min_participants", self.min_participants)):
            if most is not None and size > most:
                yield Problem((key,), f"is above the protocol's `max_participants` of {most}; lower it, or raise that")


S = TypeVar("S", bound=ConditionSettings)


class _ConditionTrigger(Trigger[S]):
    def cells(self, chart: Chart) -> tuple[str, ...]:
        assert chart.enrolment
        return (_MET,) if self.settings.arm in (None, chart.enrolment.arm) and self.meets(chart) else ()

    def meets(self, chart: Chart) -> bool:
        return all(clause.holds(chart.read) for clause in self.settings.when)

    def is_met(self, tally: Tally) -> bool:
        return tally.get(_MET, 0) >= self.settings.at_least


class CountTrigger(_ConditionTrigger[CountSettings]):
    settings_type = CountSettings

    def meets(self, chart: Chart) -> bool:
        return chart.meets(self.settings.when)

    def cases(self, tally: Tally) -> int:
        return tally.get(_MET, 0)

    def judge(self, tally: Tally) -> Judgement:
        settings, count = self.settings, tally.get(_MET, 0)
        return Judgement(
            verdict=self.verdict(tally),
            n=count,
            values={"count": count},
            reason=f"{settings.whom}: {count}. The rule fires at {settings.at_least}.",
            inputs={"count": count},
            thresholds={"at_least": settings.at_least},
        )

    def tables(self) -> list[Table]:
        settings = self.settings
        return [Table(f"{settings.whom} are counted. The rule fires at {settings.at_least}. {settings.afterwards}")]


class EnrolmentTarget(_ConditionTrigger[TargetSettings]):
    settings_type = TargetSettings

    @property
    def full(self) -> bool:
        return self.is_met(self.memory.counted)

    def is_met(self, tally: Tally) -> bool:
        return super().is_met(tally) and self.trial.state.enrolled >= self.settings.min_participants

    def conclude(self) -> Iterator[Ruling]:
        firing = self.memory.firing
        if firing and self.has_fired and not self.full:  # an enrolment was retracted, or the target was raised
            yield self.supersede(firing, self.view(), "The target is no longer reached")
            self.memory.firing = None
        yield from super().conclude()

    def judge(self, tally: Tally) -> Judgement:
        settings, count, enrolled = self.settings, tally.get(_MET, 0), self.trial.state.enrolled
        return Judgement(
            verdict=self.verdict(tally),
            n=enrolled,
            values={"count": count, "enrolled": enrolled},
            reason=f"{settings.whom}: {count}, with {enrolled} enrolled. {self._aim}.",
            inputs={"count": count, "enrolled": enrolled},
            thresholds=settings.model_dump(include={"at_least", "min_participants"}),
        )

    def tables(self) -> list[Table]:
        most = self.trial.protocol.max_participants
        return [Table(f"{self.settings.whom} are counted. {self._aim}, or in any case with {most} enrolled.")]

    @property
    def _aim(self) -> str:
        return f"Enrolment closes at {self.settings.at_least}, with at least {self.settings.min_participants} enrolled"
