"""Safety rules that look at the rate of one harm, and do not wait for a look to say that it is too high."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import TypeVar

from trialwatch.protocol.model import RuleSettings
from trialwatch.protocol.problems import Problem
from trialwatch.rules.design import EVERYONE, ByArm
from trialwatch.rules.judgement import Judgement
from trialwatch.rules.look_settings import ArmSettings
from trialwatch.rules.looks import Look, LookDesign
from trialwatch.stats.boin import Rate

S = TypeVar("S", bound=ArmSettings)


class HarmDesign(LookDesign[S, bool]):
    """Its endpoint is binary, and its looks count the treated alone.

    Between looks the engine warns once the events so far would meet the stopping rule at the coming look. Under
    `action: hold` it pauses enrolment once that is certain. Both rely on more events on treatment, or fewer on
    control, never being less alarming.
    """

    allows_time_to_event = False

    @property
    def endpoints(self) -> tuple[str, ...]:
        return (self.settings.endpoint,)

    @property
    def acts_at_final_analysis(self) -> bool:
        """If not, harm that is found there is only reported."""
        return True

    @abstractmethod
    def compare(self, treated: Rate, control: Rate) -> Judgement:
        """With no control arm, `control` is 0 of 0."""

    @abstractmethod
    def fires(self, treated: Rate, control: Rate) -> bool:
        """Whether `compare` would meet the stopping rule. It is asked at most events, so it should be quick."""

    def may_fire(self, treated: Rate) -> bool:
        """False if no controls could make it fire."""
        return True

    def mirrors(self, leader: RuleSettings) -> bool:
        """Whether to count the participants and events of the `AdjustedDesign` that it follows, and not its own."""
        return False

    def decide(self, data: ByArm[bool], look: Look) -> Judgement:
        treated, *control = (Rate(data[arm][True], data[arm].total()) for arm in self.arms or (EVERYONE,))
        return self.compare(treated, control[0] if control else Rate(0, 0))

    def owes_final_analysis(self, *, stopped: bool, new_data: bool) -> bool:
        return new_data

    def check_amendment(self, new: S, taken: Sequence[Look]) -> Iterator[Problem]:
        return iter(())

    def might_object_to(self, new: S, taken: Sequence[Look], *, size: int, closed: bool) -> bool:
        return False
