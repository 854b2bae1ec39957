"""`enrolment_target`: closes enrolment once enough participants meet a condition."""

from collections.abc import Iterator

from trialwatch.conduct.drivers.base import Ruling
from trialwatch.conduct.roster import Tally
from trialwatch.designs.count.design import MET, ConditionTrigger
from trialwatch.designs.enrolment_target.settings import TargetSettings
from trialwatch.rules.judgement import Judgement, Table


class EnrolmentTarget(ConditionTrigger[TargetSettings]):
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
        settings, count, enrolled = self.settings, tally.get(MET, 0), self.trial.state.enrolled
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
