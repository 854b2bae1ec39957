"""How the design has turned out: when each arm opened, who could have been given it, and which sites have which."""

from dataclasses import dataclass, field
from datetime import datetime

from trialwatch.protocol.events import Enrolment
from trialwatch.protocol.model import Protocol


@dataclass(slots=True)
class Seat:
    """One participant's part in the census."""

    drawn_among: int | None = None  # how many arms the trial had when theirs was drawn here
    reported_among: int | None = None  # and when their enrolment was reported
    site: str | None = None
    arm: str | None = None
    missed: tuple[str, ...] = ()  # the arms that opened too late for them
    early: bool = False  # they are dated before their own arm opened


@dataclass(frozen=True, slots=True)
class Redesign:
    """An amendment that changed a test, or the trial's size, when this rule had already shown results by arm."""

    rule: str
    look: int
    version: int
    change: str


@dataclass(slots=True)
class Census:
    opened: dict[str, datetime] = field(default_factory=dict)  # only the arms that amendments added
    sites: dict[str, dict[str, int]] = field(default_factory=dict)  # how many are enrolled, by site and arm
    early: dict[str, int] = field(default_factory=dict)  # by arm
    redesigns: list[Redesign] = field(default_factory=list)
    new_ratios: list[tuple[int, str, str]] = field(default_factory=list)  # the version, and the two arms

    def place(self, seat: Seat, enrolment: Enrolment | None, protocol: Protocol) -> None:
        """Bring a participant's seat into line with their enrolment, as corrected."""
        self._count(seat, -1)
        if enrolment is None:
            seat.reported_among, seat.site, seat.arm, seat.missed, seat.early = None, None, None, (), False
            return
        seat.reported_among = seat.reported_among or len(protocol.arms)
        seat.site, seat.arm = enrolment.site, enrolment.arm or ""
        too_late = [arm for arm in protocol.arms if arm in self.opened and self._missed(arm, seat, enrolment, protocol)]
        seat.missed, seat.early = tuple(arm for arm in too_late if arm != seat.arm), seat.arm in too_late
        self._count(seat, +1)

    def _missed(self, arm: str, seat: Seat, enrolment: Enrolment, protocol: Protocol) -> bool:
        """Arms are only ever added at the end. A draw made here says exactly which there were; otherwise dates do."""
        if protocol.arms.index(arm) >= (seat.drawn_among or seat.reported_among or 0):
            return True
        return seat.drawn_among is None and enrolment.occurred_at < self.opened[arm]

    def _count(self, seat: Seat, times: int) -> None:
        if seat.arm is None:
            return
        if seat.early:
            _add(self.early, seat.arm, times)
        if seat.site:
            _add(self.sites.setdefault(seat.site, {}), seat.arm, times)
            if not self.sites[seat.site]:
                del self.sites[seat.site]


def _add(counts: dict[str, int], key: str, times: int) -> None:
    counts[key] = counts.get(key, 0) + times
    if not counts[key]:
        del counts[key]
