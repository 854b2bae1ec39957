"""`count` and `enrolment_target`: triggers on how many participants meet a condition."""

from typing import TypeVar

from trialwatch.conduct.drivers.monitoring import Trigger
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.roster import Tally
from trialwatch.designs.count.settings import ConditionSettings, CountSettings
from trialwatch.rules.judgement import Judgement, Table

MET = "met"


S = TypeVar("S", bound=ConditionSettings)


class ConditionTrigger(Trigger[S]):
    def cells(self, record: ParticipantRecord) -> tuple[str, ...]:
        assert record.enrolment
        return (MET,) if self.settings.arm in (None, record.enrolment.arm) and self.meets(record) else ()

    def meets(self, record: ParticipantRecord) -> bool:
        return all(clause.holds(record.read) for clause in self.settings.when)

    def is_met(self, tally: Tally) -> bool:
        return tally.get(MET, 0) >= self.settings.at_least


class CountTrigger(ConditionTrigger[CountSettings]):
    settings_type = CountSettings

    def meets(self, record: ParticipantRecord) -> bool:
        return record.meets(self.settings.when)

    def cases(self, tally: Tally) -> int:
        return tally.get(MET, 0)

    def judge(self, tally: Tally) -> Judgement:
        settings, count = self.settings, tally.get(MET, 0)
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
