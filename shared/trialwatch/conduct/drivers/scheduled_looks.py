"""Rules that look when a planned number of participants count, and keep each look's participants fixed."""

from abc import abstractmethod
from collections.abc import Container, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, TypeVar

from trialwatch.conduct.drivers.base import ON_CORRECTED_DATA, Memory, Ruling
from trialwatch.conduct.drivers.comparing import ComparingRule
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.roster import Look, Participant, Share, Tally, move
from trialwatch.protocol.fields import Scalar
from trialwatch.rules.judgement import Judgement
from trialwatch.rules.looks import (
    CONTROL,
    TREATED,
    LookSettings,
    With,
)


@dataclass(slots=True, kw_only=True)
class ScheduledMemory(Memory):
    counted: Tally = field(default_factory=dict)  # those who would be in a look now
    watched: Tally = field(default_factory=dict)  # everyone enrolled, for warnings and for knowing when all is in
    reached: int = 0
    closed_out: bool = False
    waiting_since: datetime | None = None  # since when only overdue outcomes have kept back the last look
    missed: int = 0  # the looks that its leader took before an amendment added this rule


S = TypeVar("S", bound=LookSettings)
M = TypeVar("M", bound=ScheduledMemory)


class ScheduledRule(ComparingRule[S, M]):
    """A participant is a few named cells in a tally: "treated", and "treated=yes" if they had the event."""

    sized_by: tuple[str, ...] = (TREATED, CONTROL)

    @abstractmethod
    def judge(self, tally: Tally, look: int) -> Judgement: ...

    def begin_look(self, size: int, *, short: bool) -> None:
        """Fix whatever must stay the same if this look is checked again."""

    def wants_short_look(self) -> bool:
        return self.size(self.memory.counted) > self.memory.reached

    def counted_cells(self, group: str, value: Scalar, record: ParticipantRecord) -> tuple[str, ...]:
        return (group, f"{group}=yes") if value else (group,)

    def cells_now(self, group: str, record: ParticipantRecord) -> tuple[str, ...]:
        """The participant's cells in a look taken now; none unless they count."""
        value = record.value(self.settings.endpoint)
        ripe = self.settings.count == "when_known" or record.followed_up(self.settings.endpoint)
        return self.counted_cells(group, value, record) if value is not None and ripe else ()

    def cells_at_look(self, look: int, share: Share, record: ParticipantRecord) -> tuple[str, ...]:
        """The participant's cells in a past look that is being checked again."""
        return share.counted

    def recount(self, tally: Tally, old: tuple[str, ...], new: tuple[str, ...]) -> None:
        move(tally, old, new)

    def alerts_on(self, judgement: Judgement, look: int) -> bool:
        return judgement.verdict != "continue"

    def is_news(self, old: tuple[str, ...], new: tuple[str, ...], record: ParticipantRecord) -> bool:
        """Whether this change only tells what has happened since, and so leaves the looks already taken alone."""
        return False

    def may_alter_looks(self, record: ParticipantRecord) -> bool:
        """Whether a past look may have changed although the participant's cells in a look taken now have not."""
        return False

    def watched_cells(
        self, group: str, value: Scalar | None, share: Share, record: ParticipantRecord
    ) -> tuple[str, ...]:
        if share.counted:
            return (f"enrolled {group}",)
        endpoint = self.trial.protocol.timing_of(self.settings.endpoint)
        if value is None and (record.withdrawn or record.window_ended(self.settings.endpoint)):
            return f"enrolled {group}", f"lost {group}", "withdrawn" if record.withdrawn else "overdue"
        return f"enrolled {group}", "unreported" if endpoint.window is None else "in window"

    def size(self, tally: Tally) -> int:
        return sum(tally.get(group, 0) for group in self.sized_by)

    @property
    def compared(self) -> tuple[str, ...]:
        treated, control = self.settings.treated, self.settings.control
        return (treated, control) if treated and control else ()

    @property
    def follows(self) -> str | None:
        return self.settings.looks.rule if isinstance(self.settings.looks, With) else None

    @property
    def looks_due(self) -> int:
        """How many looks have fallen due. A rule that follows this one looks then, even if this one has to wait."""
        return self.memory.looks_taken

    @property
    def _leader(self) -> "ScheduledRule[Any, Any]":
        leader = self.trial.rules[self.follows or self.name]
        assert isinstance(leader, ScheduledRule)
        return leader

    @property
    def next_look_at(self) -> int | None:
        return self.settings.size_after(self.memory.reached)

    @property
    def enrolment_is_over(self) -> bool:
        enrolment = self.trial.enrolment
        return enrolment.status == "closed" or self.settings.population in enrolment.closed_populations

    @property
    def due_at(self) -> datetime | None:
        since = self.memory.waiting_since
        return since + self.trial.protocol.clocks.last_outcomes if since else None

    @property
    def awaited(self) -> int:
        states = ("in window", "unreported", "overdue") if self._leader.next_look_at else ()
        return sum(self.memory.watched.get(state, 0) for state in states)

    def join(self) -> None:
        if self.follows:
            self.memory.missed = self.memory.looks_taken = self._leader.looks_due

    def observe(self, participant: Participant, record: ParticipantRecord) -> Iterator[Ruling]:
        group, share = self._group_of(record), participant.shares.get(self.name)
        if share is None:
            if group is None:
                return
            share = participant.shares[self.name] = Share()
        value, counted_before, watched_before = record.value(self.settings.endpoint), share.counted, share.watched
        share.counted = self.cells_now(group, record) if group else ()
        share.watched = self.watched_cells(group, value, share, record) if group else ()
        move(self.memory.watched, watched_before, share.watched)
        if share.counted != counted_before:
            self.recount(self.memory.counted, counted_before, share.counted)
            share.first_look = share.first_look or self.memory.looks_taken + 1
            if share.first_look <= self.memory.looks_taken and self.is_news(counted_before, share.counted, record):
                yield from self.take_news(share, counted_before, record)
            else:
                yield from self._check_again(share, counted_before, record)
        elif share.first_look and self.may_alter_looks(record):
            yield from self._check_again(share, counted_before, record)

    def conclude(self) -> Iterator[Ruling]:
        size, planned = self.size(self.memory.counted), self.next_look_at
        waiting = planned is not None and self._only_overdue_are_missing()
        self.memory.waiting_since = (self.memory.waiting_since or self.trial.now) if waiting else None
        if self.follows:
            if self._leader.looks_due > self.memory.looks_taken:
                yield self._look(size, short=False)
        elif planned is not None and size >= planned:
            yield self._look(size, short=False)
        elif planned is not None and not self.memory.closed_out and self._all_is_in() and self.wants_short_look():
            self.memory.closed_out = True
            yield self._look(size, short=True)

    def take_news(self, share: Share, old: tuple[str, ...], record: ParticipantRecord) -> Iterator[Ruling]:
        share.earlier.setdefault(self.memory.looks_taken, old)
        return iter(())

    def decide(self, look: Look, number: int, judgement: Judgement) -> Ruling:
        """Rule on a look that has just fallen due."""
        return self.record(look, self.ruling(judgement, number, fired=self.alerts_on(judgement, number)))

    def revise(self, look: Look, number: int, judgement: Judgement) -> Iterator[Ruling]:
        """Rule on a look whose data have been corrected."""
        changed = judgement.verdict != look.verdict
        if changed or self.is_latest(number):
            revised = judgement.after(ON_CORRECTED_DATA)
            yield self.record(look, self.ruling(revised, number, fired=changed, replaces=look.decision))

    def record(self, look: Look, ruling: Ruling) -> Ruling:
        look.decision, look.verdict = ruling.id, ruling.judgement.verdict
        return ruling

    def judge_again(self, number: int) -> Judgement:
        return self.at_look(number).judge(self.trial.roster.look(self.name, number).tally, number)

    def past_judgements(self) -> dict[int, Judgement]:
        return {it: self.judge_again(it) for it in range(self.memory.missed + 1, self.memory.looks_taken + 1)}

    def reconsider(self) -> Iterator[Ruling]:
        for number, judgement in self.past_judgements().items():
            yield from self.revise(self.trial.roster.look(self.name, number), number, judgement)

    def reread(self, changed: Container[int]) -> Iterator[Ruling]:
        for number, judgement in self.past_judgements().items():
            if number in changed:
                yield from self.revise(self.trial.roster.look(self.name, number), number, judgement)

    def _look(self, size: int, *, short: bool) -> Ruling:
        self.memory.reached = max(size, self.memory.reached)
        self.memory.looks_taken += 1
        number = self.memory.looks_taken
        look = self.trial.roster.looks[self.name, number] = Look(dict(self.memory.counted))
        self.begin_look(size, short=short)
        return self.decide(look, number, self.judge(look.tally, number))

    def _check_again(
        self, share: Share, old: tuple[str, ...], record: ParticipantRecord, only: Container[int] | None = None
    ) -> Iterator[Ruling]:
        numbers = range(max(share.first_look or 1, self.memory.missed + 1), self.memory.looks_taken + 1)
        earlier = sorted(share.earlier.items())
        used = {number: next((cells for last, cells in earlier if last >= number), old) for number in numbers}
        mended = used | {it: self.cells_at_look(it, share, record) for it in numbers if only is None or it in only}
        share.earlier = mended if any(cells != share.counted for cells in mended.values()) else {}
        for number in numbers:
            if mended[number] != used[number]:
                look = self.trial.roster.look(self.name, number)
                self.recount(look.tally, used[number], mended[number])
                if not self.trial.mending:
                    yield from self.revise(look, number, self.judge_again(number))

    def _group_of(self, record: ParticipantRecord) -> str | None:
        if (
            record.enrolment is None
            or not record.belongs_to(self.settings.population)
            or not self.is_concurrent(record)
        ):
            return None
        if self.settings.treated in (None, record.enrolment.arm):
            return TREATED
        return CONTROL if record.enrolment.arm == self.settings.control else None

    def _all_is_in(self) -> bool:
        """Enrolment is over and every window has ended. Unless a person closed it, late outcomes get time to come."""
        enrolment, watched = self.trial.enrolment, self.memory.watched
        if enrolment.locked:
            return True
        if enrolment.closed_by_person or self.settings.population in enrolment.closed_populations:
            return "in window" not in watched
        waited = "overdue" not in watched or (self.due_at is not None and self.trial.now >= self.due_at)
        return self._windows_ended_in_a_full_trial() and waited

    def _only_overdue_are_missing(self) -> bool:
        return "overdue" in self.memory.watched and self._windows_ended_in_a_full_trial()

    def _windows_ended_in_a_full_trial(self) -> bool:
        return self.trial.enrolment.full and self.memory.watched.keys().isdisjoint(("in window", "unreported"))


@dataclass(frozen=True, slots=True)
class Rate:
    events: int
    n: int

    @classmethod
    def of(cls, group: str, tally: Tally) -> "Rate":
        return cls(tally.get(f"{group}=yes", 0), tally.get(group, 0))

    def as_json(self) -> dict[str, int]:
        return {"events": self.events, "n": self.n}

    def __str__(self) -> str:
        return f"{self.events} of {self.n}"
