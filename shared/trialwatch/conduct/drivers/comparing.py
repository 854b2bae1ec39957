"""Rules that compare two arms, and so may count only those who could have been randomised to either."""

from abc import abstractmethod
from collections.abc import Collection
from dataclasses import replace

from trialwatch.conduct.census import Census
from trialwatch.conduct.drivers.base import Driver, M, Ruling, S
from trialwatch.conduct.drivers.closing import any_closure
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.protocol.model import arms_named_by
from trialwatch.rules.judgement import Judgement


class ComparingDriver(Driver[S, M]):
    @property
    @abstractmethod
    def compared(self) -> tuple[str, ...]:
        """The arms that it compares; none if, as it is set, the rule watches one alone."""

    def is_concurrent(self, record: ParticipantRecord) -> bool:
        if record.arm in record.missed_arms and self._outsiders_note:
            return False
        if not self._leaves_some_out:
            return True
        if self.protocol.margin:
            return len(self.compared) != 2 or set(self.compared).isdisjoint(record.missed_arms)
        participant = self.trial.roster.get(record.participant)
        return participant is None or participant.seat.is_concurrent_with(self.compared)

    def qualified(self, judgement: Judgement) -> Judgement:
        if note := self._outsiders_note:
            judgement = replace(judgement, reason=f"{judgement.reason} {note}")
        if not self._leaves_some_out:
            return judgement
        note = self._census.concurrent_only(self.compared, self.protocol)
        return replace(judgement, reason=f"{judgement.reason} {note}")

    def remark(
        self, judgement: Judgement, look: int | None, *, fired: bool, replaces: str | None, provisional: bool = False
    ) -> Ruling:
        if (closed := self._counted_past(look)) and not self.design.compares_concurrently:
            caveat = (
                f"This rule counts everyone, including any who were randomised while {' or '.join(closed)} was closed. "
                "A comparison with such an arm is not confined to concurrent participants, and may be biased."
            )
            judgement = replace(judgement, reason=f"{judgement.reason} {caveat}")
        ruling = super().remark(judgement, look, fired=fired, replaces=replaces, provisional=provisional)
        return replace(ruling, urgent=True) if any_closure(*judgement.effects) else ruling

    def arms_closed_before(self, look: int | None) -> Collection[str]:
        """Whether or not they have been reopened."""
        return {gap.arm for gap in self._census.gaps}

    def _counted_past(self, look: int | None) -> list[str]:
        """With two arms, the engine itself leaves out those who are not concurrent."""
        closed = self.arms_closed_before(look) if len(self.compared) > 2 else ()
        return [arm for arm in self.compared if arm in closed]

    @property
    def _census(self) -> Census:
        return self.trial.state.census.seen_in(self.protocol)

    @property
    def _outsiders_note(self) -> str | None:
        """A rule that watches one arm compares nothing, so it counts whoever is said to be on it."""
        if not self.trial.state.census.outsiders:
            return None
        named = [arm for arms in arms_named_by(self.settings).values() for arm in arms]
        return self._census.outsiders_note(named) if len(named) > 1 else None

    @property
    def _leaves_some_out(self) -> bool:
        census = self._census
        if not (census.opened or census.gaps) or self.trial.protocol.lacks("concurrent_controls"):
            return False
        return census.restricts(self.compared)
