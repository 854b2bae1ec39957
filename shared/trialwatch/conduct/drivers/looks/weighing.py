"""Drives a design that sets the allocation weights, and keeps them in step with the arms that are open."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Self

from trialwatch.conduct.drivers.base import Ruling, weights_in
from trialwatch.conduct.drivers.looks.memory import LookMemory
from trialwatch.conduct.drivers.looks.signed_cuts import LookDriver
from trialwatch.conduct.roster import Tally
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import Problem
from trialwatch.rules.judgement import Judgement
from trialwatch.rules.looks import Look


@dataclass(slots=True, kw_only=True)
class WeighingMemory(LookMemory):
    open_arms: list[str] = field(default_factory=list)  # this and the next: as the weights were last checked
    version: int = 0


class WeighingDriver(LookDriver[WeighingMemory]):
    """Weights are for those still to come. So even a past look is judged under today's arms and settings."""

    memory_type = WeighingMemory

    @property
    def compared(self) -> tuple[str, ...]:
        """It tests nothing, and so goes on counting those who came before an arm was added."""
        return ()

    @property
    def next_look_at(self) -> int | None:
        return None if self.enrolment_is_over else super().next_look_at

    def at_look(self, look: int) -> Self:
        return self

    def judge(self, tally: Tally, number: int, look: Look) -> Judgement:
        return super().judge(tally, number, replace(look, closed_arms=tuple(self.trial.enrolment.closed_arms)))

    def check_protocol(self, new: Protocol) -> Iterator[Problem]:
        return iter(())

    def reweigh(self) -> Iterator[Ruling]:
        """On the data of the latest final look, so that a closure brings no update forward."""
        memory, trial = self.memory, self.trial
        terms = trial.enrolment.open_arms(trial.protocol), trial.state.protocol_version
        in_force = trial.state.weights.get(self.name)
        number = min(memory.unsigned, default=memory.looks_taken + 1) - 1
        if not number or self.enrolment_is_over or (in_force and terms == (memory.open_arms, memory.version)):
            return
        memory.open_arms, memory.version = terms
        judgement = self.judge_again(number)
        if weights_in(judgement) != in_force:
            afresh = judgement.after(f"On the data of update {number}, with the arms and settings as they now are")
            yield replace(self.ruling(afresh, None, fired=False), reweighs=True)
