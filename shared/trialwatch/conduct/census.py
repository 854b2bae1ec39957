"""How the design has turned out: when each arm opened, who could have been given it, and which sites have which."""

from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import datetime

from trialwatch.protocol.calendar import date_of, day_of, has_time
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
    """An amendment that changed a test of efficacy, or the trial's size, after a look had shown results by arm."""

    version: int
    change: str
    seen: str  # which looks, in words


@dataclass(slots=True)
class Census:
    opened: dict[str, datetime] = field(default_factory=dict)  # only the arms that amendments added
    sites: dict[str, dict[str, int]] = field(default_factory=dict)  # how many are enrolled, by site and arm
    early: dict[str, int] = field(default_factory=dict)  # by arm
    began: dict[str, tuple[int, datetime]] = field(default_factory=dict)  # by arm: after how many others, and when
    enrolled: int = 0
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
        if seat.arm and seat.arm not in self.began:
            self.began[seat.arm] = self.enrolled, enrolment.occurred_at
        self._count(seat, +1)

    def concurrent_only(self, arms: Collection[str], protocol: Protocol) -> str:
        """Who counts in a comparison of these arms, of which an amendment added at least one."""
        newest = max(self.opened.keys() & arms, key=protocol.arms.index)
        return (
            "Only concurrent participants count: those randomised since an amendment added "
            f"{newest} on {day_of(self.opened[newest], protocol.zone)}."
        )

    def _missed(self, arm: str, seat: Seat, enrolment: Enrolment, protocol: Protocol) -> bool:
        """Arms are only ever added at the end. A draw made here says exactly which there were; otherwise dates do."""
        if protocol.arms.index(arm) >= (seat.drawn_among or seat.reported_among or 0):
            return True
        if seat.drawn_among:
            return False
        opened, zone = self.opened[arm], protocol.zone
        if has_time(enrolment, zone):
            return enrolment.occurred_at < (
                opened if enrolment.occurred_at.microsecond else opened.replace(microsecond=0)
            )
        return date_of(enrolment, zone) < day_of(opened, zone)

    def _count(self, seat: Seat, times: int) -> None:
        if seat.arm is None:
            return
        self.enrolled += times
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
