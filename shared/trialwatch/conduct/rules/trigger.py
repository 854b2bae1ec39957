"""Rules with no planned looks: they are tried after every event, and fire once."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TypeVar

from trialwatch.conduct.chart import Chart
from trialwatch.conduct.roster import Participant, Share, Tally, move
from trialwatch.conduct.rules.base import Judgement, Memory, Rule, Ruling
from trialwatch.protocol.model import ScopedSettings
from trialwatch.protocol.roles import UNBLINDED

TRIGGERED = "triggered"


class TriggerSettings(ScopedSettings):
    audience = UNBLINDED  # a trigger can count any outcome in one arm

    @property
    def within(self) -> str:
        return f" in {self.population}" if self.population else ""


@dataclass(slots=True)
class Firing:
    """The participants on whom a trigger fired, kept so that a correction can be checked on the same ones."""

    tally: Tally
    through: int  # the rank of the last of them
    decision: str


@dataclass(slots=True, kw_only=True)
class TriggerMemory(Memory):
    counted: Tally = field(default_factory=dict)
    ranked: int = 0
    firing: Firing | None = None


S = TypeVar("S", bound=TriggerSettings)


class Trigger(Rule[S, TriggerMemory]):
    """A firing is recorded as a look. There is a second only if the first has been overturned."""

    memory_type = TriggerMemory
    alarming = frozenset({TRIGGERED})

    @abstractmethod
    def cells(self, chart: Chart) -> tuple[str, ...]:
        """What an enrolled member of the population adds to the tally."""

    @abstractmethod
    def is_met(self, tally: Tally) -> bool: ...

    @abstractmethod
    def judge(self, tally: Tally) -> Judgement: ...

    def verdict(self, tally: Tally) -> str:
        return TRIGGERED if self.is_met(tally) else "continue"

    @property
    def has_fired(self) -> bool:
        return self.memory.last_verdict == TRIGGERED

    def view(self) -> Judgement:
        return self.judge(self.memory.counted)

    def observe(self, participant: Participant, chart: Chart) -> Iterator[Ruling]:
        memory, share = self.memory, participant.shares.get(self.name) or Share()
        old, new = share.counted, self.cells(chart) if chart.belongs_to(self.settings.population) else ()
        if new == old:
            return
        if share.rank is None:
            share.rank = memory.ranked = memory.ranked + 1
        share.counted, participant.shares[self.name] = new, share
        move(memory.counted, old, new)
        if memory.firing and share.rank <= memory.firing.through:
            move(memory.firing.tally, old, new)
            yield self._check_again(memory.firing)

    def take_amendment(self) -> None:
        if self.has_fired and not self.is_met(self.memory.counted):  # a raised threshold is watched for anew
            self.memory.last_verdict, self.memory.firing = "continue", None

    def conclude(self) -> Iterator[Ruling]:
        memory = self.memory
        if not self.has_fired and self.is_met(memory.counted):
            memory.looks_taken += 1
            ruling = self.ruling(self.view(), memory.looks_taken, fired=True)
            memory.firing = Firing(dict(memory.counted), memory.ranked, ruling.id)
            yield ruling

    def supersede(self, firing: Firing, judgement: Judgement, preamble: str) -> Ruling:
        changed = judgement.verdict != self.memory.last_verdict
        ruling = self.ruling(
            judgement.after(preamble), self.memory.looks_taken, fired=changed, replaces=firing.decision
        )
        firing.decision = ruling.id
        return ruling

    def _check_again(self, firing: Firing) -> Ruling:
        memory = self.memory
        as_fired = self.at_look(memory.looks_taken)
        if self.has_fired and not as_fired.is_met(firing.tally) and as_fired.is_met(memory.counted):
            # Later participants bear it out. Withdrawing it, only to fire again at once, would mislead.
            firing.tally, firing.through = dict(memory.counted), memory.ranked
        return self.supersede(firing, as_fired.judge(firing.tally), "On corrected data")
