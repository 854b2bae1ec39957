"""`enrolment_target`: closes enrolment once enough participants meet a condition."""

from trialwatch.designs.count.design import ConditionCount
from trialwatch.designs.enrolment_target.settings import TargetSettings
from trialwatch.rules import Accrued, CloseEnrolment, Judgement, ParticipantView, Table


class EnrolmentTarget(ConditionCount[TargetSettings]):
    def observe(self, participant: ParticipantView) -> bool | None:
        return all(clause.holds(participant.read) for clause in self.settings.when) or None

    def decide(self, data: Accrued[bool]) -> Judgement:
        settings, count, enrolled = self.settings, self.count(data), data.enrolled
        reached = count >= settings.at_least and enrolled >= settings.min_participants
        return Judgement(
            verdict="triggered" if reached else "continue",
            n=enrolled,
            values={"count": count, "enrolled": enrolled},
            reason=f"{settings.whom}: {count}, with {enrolled} enrolled. {self._aim}.",
            inputs={"count": count, "enrolled": enrolled},
            thresholds={"at_least": settings.at_least, "min_participants": settings.min_participants},
            effects=(CloseEnrolment(),) if reached else (),
        )

    def tables(self) -> list[Table]:
        most = self.protocol.max_participants
        return [Table(f"{self.settings.whom} are counted. {self._aim}, or in any case with {most} enrolled.")]

    @property
    def _aim(self) -> str:
        return f"Enrolment closes at {self.settings.at_least}, with at least {self.settings.min_participants} enrolled"
