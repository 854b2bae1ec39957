"""What a rule with scheduled looks keeps between entries."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal, TypeVar

from trialwatch.conduct.drivers.base import Memory
from trialwatch.conduct.roster import TakenLook, Tally
from trialwatch.rules.judgement import Judgement


@dataclass(slots=True)
class Resizing:
    """A final size that a look has proposed."""

    look: int
    size: int
    answer: Literal["proposed", "accepted", "declined"] = "proposed"
    after: int = 0  # how many looks had been taken when it was accepted


@dataclass(slots=True, kw_only=True)
class LookMemory(Memory):
    counted: Tally = field(default_factory=dict)  # those who would be in a look now
    watched: Tally = field(default_factory=dict)  # everyone enrolled, for warnings and for knowing when all is in
    waiting_since: datetime | None = None  # since when only overdue outcomes have kept back the final analysis
    reached: int = 0
    taken: dict[int, TakenLook] = field(default_factory=dict)  # those of a schedule with no end are in the roster
    final_look: int | None = None  # its number, once it has been taken
    closed_out: bool = False  # a look has been taken with fewer participants than planned
    missed: int = 0  # the looks that its leader took before an amendment added this rule
    undecided: list[int] = field(default_factory=list)  # the looks that wait for the end of a file with corrections
    # By number. A look that is in neither was final as soon as it fell due, and a correction tests it again.
    unsigned: list[int] = field(default_factory=list)
    signed: list[int] = field(default_factory=list)
    resizing: Resizing | None = None
    size_amended_after: list[int] = field(default_factory=list)  # these looks
    kept_view: Judgement | None = None  # only in a copy that has no records to read
    # Among the protocol's `hypotheses`:
    alpha_share: float | None = None  # unless it is still the first
    rejecting: list[int] = field(default_factory=list)  # the looks that reject at that share, provisional or not
    ended_after: int | None = None  # the last look before the committee ended the rule
    may_move_alpha: bool = False  # a look has been judged since alpha was last settled

    @property
    def final_size(self) -> int | None:
        """If a look has set one."""
        return self.resizing.size if self.resizing and self.resizing.answer == "accepted" else None


M = TypeVar("M", bound=LookMemory)
