"""`count`: fires when enough participants meet a condition."""

from typing import TypeVar

from trialwatch.designs.count.settings import ConditionSettings, CountSettings
from trialwatch.rules import Accrued, Judgement, Monitor, ParticipantView, Table

S = TypeVar("S", bound=ConditionSettings)


class ConditionCount(Monitor[S, bool]):
    """It observes only those who meet the condition."""

    revises_firings = True

    @property
    def arms(self) -> tuple[str, ...]:
        return (self.settings.arm,) if self.settings.arm else ()

    def count(self, data: Accrued[bool]) -> int:
        return sum(arm.total() for arm in data.values())


class CaseCount(ConditionCount[CountSettings]):
    def observe(self, participant: ParticipantView) -> bool | None:
        return participant.meets(self.settings.when) or None

    def decide(self, data: Accrued[bool]) -> Judgement:
        settings, count = self.settings, self.count(data)
        return Judgement(
            verdict="triggered" if count >= settings.at_least else "continue",
            n=count,
            values={"count": count},
            reason=f"{settings.whom}: {count}. The rule fires at {settings.at_least}.",
            inputs={"count": count},
            thresholds={"at_least": settings.at_least},
        )

    def cases(self, data: Accrued[bool]) -> int:
        return self.count(data)

    def tables(self) -> list[Table]:
        settings = self.settings
        return [Table(f"{settings.whom} are counted. The rule fires at {settings.at_least}. {settings.afterwards}")]
