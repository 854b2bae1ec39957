"""The part of a trial's state that grows: one record per participant and per look, fetched only when needed."""

import heapq
from collections.abc import Collection, Container, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from pydantic import with_config

from trialwatch.conduct.census import Seat
from trialwatch.conduct.corrections import Standing
from trialwatch.conduct.history import History
from trialwatch.conduct.inputs import Allocation
from trialwatch.conduct.query import Query
from trialwatch.conduct.saved.serious_event import SeriousEvent
from trialwatch.conduct.saved.treatment_key import TreatmentKey
from trialwatch.protocol.adverse_events.causality import SponsorCause
from trialwatch.protocol.events import Baseline, Event, LabResult, Screening

_FETCHED_AT_ONCE = 1024

Tally = dict[str, int]
Timer = tuple[datetime, int, str]  # when, the participant's place in order of arrival, and their id


@dataclass(slots=True)
class Share:
    """What one participant has added to one rule's tallies, kept so that a correction can take it out again."""

    counted: tuple[str, ...] = ()
    watched: tuple[str, ...] = ()
    first_look: int | None = None
    further_case: bool = False  # they became a monitor's case after it had fired on them
    rank: int | None = None
    earlier: dict[int, tuple[str, ...]] = field(default_factory=dict)  # outdated cells, by the last look to use them


@dataclass(frozen=True, slots=True)
class Placement:
    """What one participant has added to the balance between arms."""

    arm: str
    site: str | None = None
    baseline: Baseline = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Lapsed:
    """An allocation of an arm that was withdrawn, kept in case an earlier enrolment is reported late."""

    allocation: Allocation
    at: datetime
    drawn_among: int | None  # as in their seat at the time
    closed_at_draw: tuple[str, ...]


@with_config(hide_input_in_errors=True)  # errors reach the process log
@dataclass(slots=True)
class Participant:
    id: str
    order: int
    history: History = field(default_factory=History)
    shares: dict[str, Share] = field(default_factory=dict)
    queries: list[Query] = field(default_factory=list)
    due_at: datetime | None = None
    site: str | None = None
    enrolled_at: datetime | None = None
    left: bool = False  # withdrew, or was turned away at screening
    screening: Screening | None = None
    serious: dict[str, SeriousEvent] = field(default_factory=dict)  # by the id of each event's first version
    report_due_at: datetime | None = None  # the earliest deadline among them
    death_told: bool = False  # of a death for which no fatal adverse event is reported
    death_unrecorded: bool = False  # they have died, and the death endpoint does not say so
    late_values: tuple[str, ...] = ()  # their cells in the trial's tally of these
    cleared: tuple[str, ...] = ()  # the derived endpoints that were a "no" at their last review
    met_at: dict[str, datetime] = field(default_factory=dict)  # and those that were a "yes"
    allocation: Allocation | None = None
    lapsed: tuple[Lapsed, ...] = ()
    key: TreatmentKey | None = None
    placement: Placement | None = None
    seat: Seat = field(default_factory=Seat)
    # How the protocol and the trial stood when they were enrolled:
    as_allocated: bool = False
    eligibility: str | None = None
    closed_populations: tuple[str, ...] = ()
    expected_doses: tuple[int, ...] = ()
    irregularity: str | None = None
    halted_elsewhere: tuple[str, ...] = ()  # the other sites that were halted, in case a correction moves them to one

    @property
    def enrolled(self) -> bool:
        return self.enrolled_at is not None

    @property
    def causes(self) -> dict[str, SponsorCause]:
        """The sponsor's last word on each serious event before any database lock, by the event's first version."""
        return self.causes_by(None) if self.serious else {}

    def causes_by(self, steps: Container[str] | None) -> dict[str, SponsorCause]:
        """The same, as it stood when only these `steps` had been logged."""
        assessed = ((name, it) for name, case in self.serious.items() for it in case.assessments if not it.after_lock)
        return {name: SponsorCause(it.substance, it.cause) for name, it in assessed if steps is None or it.id in steps}

    @property
    def events(self) -> Standing:
        """What stands of those before any database lock. `Roster.history_of` has old versions and samples too."""
        return self.history.counted

    @property
    def all_events(self) -> Standing:
        return self.history.after_lock.standing if self.history.after_lock else self.history.counted


def site_of(participant: Participant) -> str | None:
    """That of their enrolment, or else of their allocation."""
    return participant.site or (participant.allocation.site if participant.allocation else None)


@dataclass(slots=True)
class TakenLook:
    """What was fixed when a look was taken, and what the design carries forward from it."""

    at: datetime
    size: int
    planned: int | None = None
    short: bool = False
    plan: Any = None
    verdict: str | None = None
    values: dict[str, Any] = field(default_factory=dict)
    closures: dict[str, tuple[str, ...]] = field(default_factory=dict)  # by the field of the design's `Look`


@dataclass(slots=True)
class Look:
    """The counts of the participants whom a look included, as they stand after any corrections."""

    tally: Tally
    decision: str | None = None
    verdict: str | None = None
    effects: list[str] = field(default_factory=list)
    doubt: str | None = None
    taken: TakenLook | None = None  # unless the rule's memory has it
    # Once its data cut is signed: in words, what it found then, and what it would find now.
    signed: str | None = None
    corrected: str | None = None
    signed_tally: Tally | None = None  # kept only if the look may have to be tested again at another alpha


class ArchiveUnavailable(Exception):
    """Saved records could not be read. This is no rule's fault, and the whole step must be tried again."""


class Archive:
    """Records saved by earlier steps. This one is empty, which is all that a replay needs."""

    def participants(self, ids: Collection[str]) -> Iterable[Participant]:
        return ()

    def ids(self) -> Iterable[str]:
        return ()

    def timers(self, after: Timer | None, limit: int) -> list[Timer]:
        return []

    def look(self, rule: str, number: int) -> Look:
        raise KeyError((rule, number))

    def relieve(self, participant: Participant) -> None:
        """Take the events in hand off a participant, if no step will end by setting them aside."""

    # Only an archive that sets events or a shelf's items aside is asked for them.

    def events(self, participant: str, count: int) -> Sequence[Event]:
        raise KeyError(participant)

    def event(self, participant: str, event_id: str, before: str) -> Event | None:
        raise KeyError(participant)

    def shelved(self, shelf: str, key: str | None) -> dict[str, tuple[int, Any]]:
        raise KeyError(shelf)


class Roster:
    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        self._known: dict[str, Participant | None] = {}
        self._timers: list[Timer] = []
        self._page: list[Timer] = []
        self._all_timers_read = False
        self.changed: dict[str, Participant] = {}
        self.looks: dict[tuple[str, int], Look] = {}

    def fetch(self, ids: Iterable[str]) -> None:
        """Read many records at once, ahead of need."""
        if wanted := {participant for participant in ids if participant not in self._known}:
            self._known |= dict.fromkeys(wanted) | {found.id: found for found in self._archive.participants(wanted)}

    def get(self, participant: str) -> Participant | None:
        if participant not in self._known:
            self.fetch([participant])
        return self._known[participant]

    def everyone(self) -> list[Participant]:
        """In order of arrival. It reads every record, so no ordinary event may need it."""
        ids = list(self._archive.ids())
        for start in range(0, len(ids), _FETCHED_AT_ONCE):
            self.fetch(ids[start : start + _FETCHED_AT_ONCE])
        return sorted(filter(None, self._known.values()), key=lambda participant: participant.order)

    def put(self, participant: Participant, due_at: datetime | None) -> None:
        if due_at and due_at != participant.due_at:
            heapq.heappush(self._timers, (due_at, participant.order, participant.id))
        participant.due_at = due_at
        self._known[participant.id] = self.changed[participant.id] = participant

    def add(self, participant: Participant, event: Event, *, locked: bool) -> None:
        participant.history.add(event, self._archive, locked=locked)
        if isinstance(event, LabResult):
            self._archive.relieve(participant)

    def history_of(self, participant: Participant, *, counted: bool = False) -> list[Event]:
        """Every version and sample; if `counted`, only from before the lock. No ordinary event may need it."""
        read = participant.history.before_lock if counted else participant.history.everything
        return read(participant.id, self._archive)

    def look(self, rule: str, number: int) -> Look:
        if (rule, number) not in self.looks:
            self.looks[rule, number] = self._archive.look(rule, number)
        return self.looks[rule, number]

    def next_due_at(self) -> datetime | None:
        while True:
            if not self._all_timers_read and not (self._page and self._timers and self._timers[0] <= self._page[-1]):
                self._read_timers()
            elif not self._timers:
                return None
            elif (known := self._known.get(self._timers[0][2])) and known.due_at != self._timers[0][0]:
                heapq.heappop(self._timers)  # reset since it was set
            else:
                return self._timers[0][0]

    def pop_due(self) -> Participant:
        """The participant whose time `next_due_at` has just given."""
        *_, name = heapq.heappop(self._timers)
        if name not in self._known:
            self.fetch([name, *(other for *_, other in self._page)])
        participant = self._known[name]
        assert participant is not None
        return participant

    def _read_timers(self) -> None:
        # Most steps need only the first timer, and a jump in time may need thousands.
        limit = min(4 * len(self._page), _FETCHED_AT_ONCE) or 4
        self._page = self._archive.timers(self._page[-1] if self._page else None, limit)
        self._all_timers_read = len(self._page) < limit
        for timer in self._page:
            heapq.heappush(self._timers, timer)


def move(tally: Tally, old: Iterable[str], new: Iterable[str]) -> None:
    """Take one participant out of the `old` cells and put them in the `new`."""
    for cell in new:
        tally[cell] = tally.get(cell, 0) + 1
    for cell in old:
        tally[cell] -= 1
        if not tally[cell]:
            del tally[cell]
