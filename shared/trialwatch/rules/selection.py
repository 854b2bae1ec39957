"""Designs that may select a subgroup at one look, and test only that subgroup afterwards."""

from abc import abstractmethod
from dataclasses import dataclass

from trialwatch.rules.design import ByArm, Observation
from trialwatch.rules.judgement import Judgement
from trialwatch.rules.looks import Look, LookDesign, S


@dataclass(frozen=True, slots=True)
class Selection:
    """How the choice of a subgroup stands at one look."""

    subgroup: str | None = None  # selected at this look or an earlier one
    open: bool = True  # no earlier look has selected one
    allowed: bool = True  # false once this look's data cut is signed
    overtaken: bool = False  # later looks have been taken, so what this one now favours selects nothing


class SelectingDesign(LookDesign[S, Observation]):
    """A selection stands whatever is corrected later. Its verdict is one that `stops` and `goes_on`.

    Enrolment from outside the subgroup pauses at once. The DSMB then confirms the restriction, or declines it.
    """

    allows_time_to_event = False

    @abstractmethod
    def decide(self, data: ByArm[Observation], look: Look, selection: Selection | None = None) -> Judgement: ...

    @abstractmethod
    def favoured(self, judgement: Judgement) -> str | None:
        """The population of the protocol that this judgement's data would select."""

    def is_untestable(self, judgement: Judgement) -> bool:
        """Such a look alerts, but holds nothing."""
        return False
