"""Rules that compare two arms, and so may count only those who could have been randomised to either."""

from abc import abstractmethod
from dataclasses import replace

from trialwatch.conduct.drivers.base import Driver, M, S
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.rules.judgement import Judgement


class ComparingDriver(Driver[S, M]):
    @property
    @abstractmethod
    def compared(self) -> tuple[str, ...]:
        """The arms that it compares; none if, as it is set, the rule watches one alone."""

    def is_concurrent(self, record: ParticipantRecord) -> bool:
        if not self._leaves_some_out:
            return True
        participant = self.trial.roster.get(record.participant)
        return participant is None or participant.seat.is_concurrent_with(self.compared)

    def qualified(self, judgement: Judgement) -> Judgement:
        if not self._leaves_some_out:
            return judgement
        note = self.trial.state.census.concurrent_only(self.compared, self.trial.protocol)
        return replace(judgement, reason=f"{judgement.reason} {note}")

    @property
    def _leaves_some_out(self) -> bool:
        census = self.trial.state.census
        if not (census.opened or census.gaps) or self.trial.protocol.lacks("concurrent_controls"):
            return False
        return census.restricts(self.compared)
