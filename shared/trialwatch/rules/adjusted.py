"""Designs that allow for an adverse outcome, which may come long after a participant first counted."""

from abc import abstractmethod
from dataclasses import dataclass

from trialwatch.rules.design import Observation
from trialwatch.rules.looks import LookDesign, S


@dataclass(frozen=True, slots=True)
class AdverseOutcome:
    endpoint: str  # binary
    serious_adverse_events: bool = False  # any of these counts as one too


class AdjustedDesign(LookDesign[S, Observation]):
    """The outcome counts only from the look after it was reported, so a late report tests no past look again.

    A correction counts in past looks too, but never in one that was taken before the onset.
    """

    allows_time_to_event = False

    @property
    @abstractmethod
    def adjusts_for(self) -> AdverseOutcome | None: ...

    @abstractmethod
    def with_event(self, observation: Observation) -> Observation:
        """What `observe` gave, for someone who has had the outcome."""
