"""Drives a design that sets the allocation weights, and keeps them in step with the arms that are open."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from trialwatch.conduct.drivers.base import Ruling, weights_in
from trialwatch.conduct.drivers.looks.memory import LookMemory
from trialwatch.conduct.drivers.looks.signed_cuts import LookDriver
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import Problem


@dataclass(slots=True, kw_only=True)
class WeighingMemory(LookMemory):
    checked: str = ""  # the open arms, the protocol's version and the count of decisions, when the weights last were


class WeighingDriver(LookDriver[WeighingMemory]):
    """A look keeps the arms and settings of its time, even when corrected. The weights in force go by today's."""

    memory_type = WeighingMemory

    @property
    def compared(self) -> tuple[str, ...]:
        """It tests nothing, and so goes on counting those who came before an arm was added."""
        return ()

    @property
    def next_look_at(self) -> int | None:
        return None if self.enrolment_is_over else super().next_look_at

    def check_protocol(self, new: Protocol) -> Iterator[Problem]:
        return iter(())

    def reweigh(self) -> Iterator[Ruling]:
        """On the data of the latest final look, so that a closure brings no update forward."""
        memory, trial, closed = self.memory, self.trial, tuple(self.trial.enrolment.closed_arms)
        terms = repr((trial.enrolment.open_arms(trial.protocol), trial.state.protocol_version, memory.decisions))
        number = min(memory.unsigned, default=memory.looks_taken + 1) - 1
        if not number or self.enrolment_is_over or terms == memory.checked:
            return
        memory.checked, look = terms, replace(self.look(number), closed_arms=closed)
        judgement = self.judge(trial.roster.look(self.name, number).tally, number, look)
        if weights_in(judgement) != trial.state.weights.get(self.name):
            afresh = judgement.after(f"On the data of update {number}, with the arms and settings as they now are")
            yield replace(self.ruling(afresh, None, fired=False), reweighs=True)
