"""How the design has turned out: when each arm was open, who could have been given it, and which sites have which."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from datetime import datetime

from trialwatch.conduct.arm_spans import Span, extend
from trialwatch.protocol.calendar import date_of, day_of, has_time
from trialwatch.protocol.events import Enrolment
from trialwatch.protocol.factorial import outside
from trialwatch.protocol.model import Protocol


@dataclass(slots=True)
class Seat:
    """One participant's part in the census."""

    drawn_among: int | None = None  # how many arms the trial had when theirs was drawn here
    reported_among: int | None = None  # and when their enrolment was reported
    closed_at_draw: tuple[str, ...] = ()
    closed_at_enrolment: tuple[str, ...] = ()
    gaps_when_reported: int = 0  # how many of the census's gaps had begun by then
    site: str | None = None
    arm: str | None = None
    missed: tuple[str, ...] = ()  # the arms that opened too late for them, or were closed
    closed: tuple[str, ...] = ()  # those of them that were closed
    early: bool = False  # they are dated before their own arm opened
    kept_to: dict[str, str] = field(default_factory=dict)  # by randomisation, its population, unless drawn here
    outside: tuple[str, ...] = ()  # the randomisations whose population they are not in, though they have an arm

    @property
    def barred(self) -> tuple[str, ...]:
        """What being `outside` adds to `missed`: their own cell, and the levels that they should have had."""
        return (self.arm, *map(outside, self.outside)) if self.arm and self.outside else ()

    def is_concurrent_with(self, arms: Collection[str]) -> bool:
        """A rule on more than two arms goes on comparing the rest when one closes."""
        return not any(arm in arms and (len(arms) == 2 or arm not in self.closed) for arm in self.missed)


@dataclass(slots=True)
class Gap:
    """A time during which an arm was closed."""

    arm: str
    start: datetime
    end: datetime | None = None

    def covers(self, enrolment: Enrolment, protocol: Protocol) -> bool:
        zone = protocol.zone
        if has_time(enrolment, zone):
            at = enrolment.occurred_at
            return _as_precise_as(at, self.start) <= at and (self.end is None or at < _as_precise_as(at, self.end))
        day = date_of(enrolment, zone)
        return day_of(self.start, zone) <= day and (self.end is None or day <= day_of(self.end, zone))


@dataclass(frozen=True, slots=True)
class Redesign:
    """An amendment that changed a test of efficacy, or the trial's size, after a look had shown results by arm."""

    version: int | None  # none if the DSMB accepted a size that a rule proposed
    change: str
    seen: str  # which looks, in words
    weighted: bool = False  # only the size changed, and every test of efficacy allows for that


@dataclass(slots=True)
class Census:
    opened: dict[str, datetime] = field(default_factory=dict)  # only the arms that amendments added
    gaps: list[Gap] = field(default_factory=list)
    reweighted: bool = False  # a rule has set the allocation weights
    sites: dict[str, dict[str, int]] = field(default_factory=dict)  # how many are enrolled, by site and arm
    early: dict[str, int] = field(default_factory=dict)  # by arm
    spans: dict[str, Span] = field(default_factory=dict)  # by arm; in a factorial trial, not by cell
    enrolled: int = 0
    outsiders: dict[str, int] = field(default_factory=dict)  # by each of their seats' `barred`
    redesigns: list[Redesign] = field(default_factory=list)
    new_ratios: list[tuple[int, str, str]] = field(default_factory=list)  # the version, and the two arms

    def place(self, seat: Seat, enrolment: Enrolment | None, protocol: Protocol) -> None:
        """Bring a participant's seat into line with their enrolment, as corrected."""
        self._count(seat, -1)
        former_arm = seat.arm
        if enrolment is None:
            seat.reported_among, seat.site, seat.arm, seat.early = None, None, None, False
            seat.missed = seat.closed = seat.outside = ()
            return
        if not seat.reported_among:
            seat.reported_among, seat.gaps_when_reported = len(protocol.arms), len(self.gaps)
        seat.site, seat.arm = enrolment.site, enrolment.arm or ""
        too_late = [arm for arm in protocol.arms if arm in self.opened and self._missed(arm, seat, enrolment, protocol)]
        seat.missed, seat.early = tuple(arm for arm in too_late if arm != seat.arm), seat.arm in too_late
        if self.gaps:
            by_date = (gap.arm for gap in self.gaps[: seat.gaps_when_reported] if gap.covers(enrolment, protocol))
            # Someone who is enrolled in a closed cell was not randomised against the cells that stayed open.
            own = None if protocol.factorial else seat.arm
            seat.closed = tuple(sorted({*seat.closed_at_draw, *by_date} - {own, *seat.missed}))
            seat.missed += seat.closed
        if seat.kept_to and protocol.factorial:
            entered = (it for it in protocol.factorial.arms_of(seat.arm) if it in seat.kept_to)
            seat.outside = tuple(it for it in entered if not protocol.may_include(seat.kept_to[it], enrolment.baseline))
            seat.missed += seat.barred
        if seat.arm and seat.arm != former_arm:
            extend(self.spans, seat.arm, enrolment.occurred_at, seat.closed, protocol)
        self._count(seat, +1)

    def note_closed(self, arms: Collection[str], now: datetime) -> None:
        """These arms, and no others, are now closed."""
        unended = {gap.arm: gap for gap in self.gaps if gap.end is None}
        for arm in unended.keys() - arms:
            unended[arm].end = now
        self.gaps += [Gap(arm, now) for arm in arms if arm not in unended]

    def closed_since(self, enrolment: Enrolment, protocol: Protocol) -> set[str]:
        """The arms that have been closed at some time, but were surely open on its date."""
        return {it.arm for it in self.gaps} - {it.arm for it in self.gaps if it.covers(enrolment, protocol)}

    def forget_gap(self, arm: str) -> None:
        """The arm is open again, and nobody was drawn or enrolled while it was closed."""
        self.gaps = [gap for gap in self.gaps if gap.arm != arm or gap.end is not None]

    def seen_in(self, protocol: Protocol) -> "Census":
        """For saying who counts on one margin of a factorial trial, if that is what this protocol is."""
        if protocol.margin is None:
            return self
        gaps = []
        for start in sorted({gap.start for gap in self.gaps}):
            closed = {gap.arm for gap in self.gaps if gap.start <= start and (gap.end is None or gap.end > start)}
            gaps += [Gap(arm, start) for arm in protocol.margin.closed_among(closed)]
        count = self.outsiders.get(outside(protocol.margin.randomisation))
        return replace(self, gaps=gaps, outsiders=dict.fromkeys(protocol.arms, count) if count else {})

    def outsiders_note(self, arms: Collection[str]) -> str | None:
        """If a comparison of these arms leaves any out."""
        if self.outsiders.keys().isdisjoint(arms):
            return None
        return "Some who have an arm in a randomisation are outside its population, and do not count. Check their data."

    def restricts(self, arms: Collection[str]) -> bool:
        """Whether a comparison of these arms must leave out those who could not have been randomised to each."""
        return not self.opened.keys().isdisjoint(arms) or bool(self._ever_closed(arms))

    def concurrent_only(self, arms: Collection[str], protocol: Protocol) -> str:
        """Who counts in a comparison of these arms, if it `restricts`."""
        times = []
        if newest := max(self.opened.keys() & arms, key=protocol.arms.index, default=None):
            times.append(f"since an amendment added {newest} on {day_of(self.opened[newest], protocol.zone)}")
        if closed := self._ever_closed(arms):
            times.append(f"while {' and '.join(closed)} {'was' if len(closed) == 1 else 'were'} open")
        return f"Only concurrent participants count: those randomised {', and '.join(times)}."

    def _ever_closed(self, arms: Collection[str]) -> list[str]:
        return sorted({gap.arm for gap in self.gaps}.intersection(arms)) if len(arms) == 2 else []

    def _missed(self, arm: str, seat: Seat, enrolment: Enrolment, protocol: Protocol) -> bool:
        """Arms are only ever added at the end. A draw made here says exactly which there were; otherwise dates do."""
        if protocol.arms.index(arm) >= (seat.drawn_among or seat.reported_among or 0):
            return True
        if seat.drawn_among:
            return False
        opened, zone = self.opened[arm], protocol.zone
        if has_time(enrolment, zone):
            return enrolment.occurred_at < _as_precise_as(enrolment.occurred_at, opened)
        return date_of(enrolment, zone) < day_of(opened, zone)

    def _count(self, seat: Seat, times: int) -> None:
        if seat.arm is None:
            return
        self.enrolled += times
        for level in seat.barred:
            _add(self.outsiders, level, times)
        if seat.early:
            _add(self.early, seat.arm, times)
        if seat.site:
            _add(self.sites.setdefault(seat.site, {}), seat.arm, times)
            if not self.sites[seat.site]:
                del self.sites[seat.site]


def _as_precise_as(reported: datetime, moment: datetime) -> datetime:
    return moment if reported.microsecond else moment.replace(microsecond=0)


def _add(counts: dict[str, int], key: str, times: int) -> None:
    counts[key] = counts.get(key, 0) + times
    if not counts[key]:
        del counts[key]
