"""Designs that fill their stages in order of enrolment, and may pause enrolment between them."""

from abc import abstractmethod
from collections import Counter
from collections.abc import Sequence
from datetime import timedelta
from typing import Literal, TypeVar

from trialwatch.protocol.clocks import Span
from trialwatch.protocol.model import Protocol
from trialwatch.rules.design import ByArm
from trialwatch.rules.look_settings import ArmSettings, Sizes
from trialwatch.rules.looks import LookDesign
from trialwatch.rules.participant import ParticipantView


class StagedSettings(ArmSettings):
    """Each of `looks` ends a stage."""

    fixed = (*ArmSettings.fixed, "missing")
    endpoint_type = "binary"
    counts_early_assessments = True
    replaces_untreated = True

    looks: Sizes
    action: Literal["notify", "hold"] = "hold"
    count: Literal["at_window_end", "when_known"] = "when_known"  # who is in a stage is fixed, so this biases nothing
    missing: Literal["replace", "no_response"] = "replace"
    overdue_wait: Span = timedelta(days=14)  # an outcome that is overdue has usually just not been entered yet
    pause: bool = True

    @property
    def held_population(self) -> str | None:
        """The cohorts of a basket trial stop one by one, unless the protocol says otherwise."""
        return super().held_population if "scope" in self.model_fields_set else self.population

    def limits_enrolment(self, protocol: Protocol) -> bool:
        """A pause for one of several arms would upset their randomisation."""
        return self.pause and len(protocol.arms) < 2


class Stages(dict[str, Counter[bool]]):
    """The outcomes of the participants in a look, by arm as usual and also by stage."""

    def __init__(self, by_arm: ByArm[bool], by_stage: Sequence[Counter[bool]]) -> None:
        super().__init__(by_arm)
        self.by_stage = by_stage


S = TypeVar("S", bound=StagedSettings)


class StagedDesign(LookDesign[S, bool]):
    """`decide` is handed `Stages`. A look counts exactly the first evaluable participants, however many are enrolled.

    A stage is short of its size in the running view, if enrolment ended early, or if an outcome has been retracted.
    """

    observation_type = bool
    allows_time_to_event = False

    def observe(self, participant: ParticipantView) -> bool | None:
        return super().observe(participant) if participant.treated else None

    @abstractmethod
    def clears(self, stage: int, responses: int) -> bool:
        """Whether so many responses by the end of this stage, counted from 1, pass it whatever the rest turn out."""
