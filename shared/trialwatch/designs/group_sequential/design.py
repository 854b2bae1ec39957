"""The rule itself: who counts, when it looks, and which changes reopen a look."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from typing import Any

from trialwatch.conduct.drivers.base import RuleContext, Ruling
from trialwatch.conduct.drivers.signed_cuts import EfficacyRule
from trialwatch.conduct.enrolment import Refused
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.roster import Share, Tally
from trialwatch.conduct.visits import repeated_among
from trialwatch.designs.group_sequential import cells
from trialwatch.designs.group_sequential.memory import SequentialMemory
from trialwatch.designs.group_sequential.schedule import BoundSchedule, TakenLook
from trialwatch.designs.group_sequential.settings import SequentialSettings
from trialwatch.designs.group_sequential.tables import planned_tables
from trialwatch.designs.group_sequential.timelines import Cutter
from trialwatch.designs.group_sequential.verdicts import Hearing
from trialwatch.protocol.actions import Action
from trialwatch.protocol.fields import Scalar
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import Problem
from trialwatch.rules.judgement import Judgement, Table


class GroupSequential(EfficacyRule[SequentialSettings, SequentialMemory]):
    settings_type = SequentialSettings
    memory_type = SequentialMemory
    alarming = frozenset({"benefit", "harm", "futility"})
    verbs = frozenset({"look"})

    def __new__(cls, name: str, settings: SequentialSettings, memory: Any, trial: RuleContext) -> "GroupSequential":
        """A time to event has a subclass. What this class does with one is what release 0.3.0 did."""
        from trialwatch.designs.group_sequential.timed_looks import TimedSequential

        timed = cells.Tallier(settings, trial.protocol).counts_events
        return super().__new__(TimedSequential if timed and not trial.protocol.lacks("follow_up_to_cut_off") else cls)

    @property
    def tallier(self) -> cells.Tallier:
        return cells.Tallier(self.settings, self.trial.protocol)

    @property
    def schedule(self) -> BoundSchedule:
        return BoundSchedule(self.settings, self.memory.taken)

    @property
    def next_look_at(self) -> int | None:
        return None if self.schedule.finished else super().next_look_at

    @property
    def repeated(self) -> set[str]:
        return repeated_among((it.endpoint for it in self.settings.comparisons.values()), self.trial.protocol)

    def time_of(self, look: int) -> datetime:
        return self.memory.taken[look - 1].at

    def size(self, tally: Tally) -> int:
        return tally.get(cells.EVENTS, 0) if self.tallier.counts_events else super().size(tally)

    def cells_now(self, group: str, record: ParticipantRecord) -> tuple[str, ...]:
        return self.tallier.cells(group, record)

    def cells_at_look(self, look: int, share: Share, record: ParticipantRecord) -> tuple[str, ...]:
        group = self._group_of(record)
        return self.tallier.cells(group, self.record_at(look, record), until=self.time_of(look)) if group else ()

    def recount(self, tally: Tally, old: tuple[str, ...], new: tuple[str, ...]) -> None:
        cells.recount(tally, old, new)

    def is_news(self, old: tuple[str, ...], new: tuple[str, ...], record: ParticipantRecord) -> bool:
        """Longer follow-up is news, and so is whatever only an attached analysis uses."""
        tallier = self.tallier
        same = tallier.counts_events or tallier.deciding(old) == tallier.deciding(new)
        return (same and not record.by_correction) or super().is_news(old, new, record)

    def take_news(self, share: Share, old: tuple[str, ...], record: ParticipantRecord) -> Iterator[Ruling]:
        """Cleaning turns up events that came before a look, and they belong in it until its cut is signed."""
        tallier = self.tallier
        if self.memory.unsigned and tallier.deciding(old) != tallier.deciding(share.counted):
            return self._check_again(share, old, record, only=self.memory.unsigned)
        return super().take_news(share, old, record)

    def watched_cells(
        self, group: str, value: Scalar | None, share: Share, record: ParticipantRecord
    ) -> tuple[str, ...]:
        if self.tallier.counts_events and value is None:
            share = Share()  # they count already, but the last look must still wait for their event
        elif not share.counted and self.trial.protocol.source_of(self.settings.endpoint) in self.settings.impute:
            return f"enrolled {group}", "in window"  # even after a withdrawal, as they will be imputed
        return super().watched_cells(group, value, share, record)

    def wants_short_look(self) -> bool:
        memory = self.memory
        may_have_crossed = memory.unsigned or memory.last_verdict in self.alarming
        decided_on_these = may_have_crossed and self.size(memory.counted) <= memory.reached
        return super().size(memory.counted) > 0 and not decided_on_these

    def tests_at(self, look: int) -> bool:
        return not self.memory.taken[look - 1].safety_only

    def begin_look(self, size: int, *, short: bool) -> None:
        self.memory.taken.append(self.schedule.look_at(size, self.trial.now, short=short))

    def judge(self, tally: Tally, look: int) -> Judgement:
        *before, taken = self.memory.taken[:look]
        return Hearing(self.trial.protocol, BoundSchedule(self.settings, before), taken, tally).at_its_look()

    def alerts_on(self, judgement: Judgement, look: int) -> bool:
        """Attached analyses have no bounds: they protect nobody unless the DSMB is told to read them."""
        unplanned = self.memory.taken[look - 1].unplanned
        return super().alerts_on(judgement, look) or bool(self.settings.analyses) or unplanned

    @property
    def coming_look(self) -> TakenLook:
        """The look against whose bounds the running view is held."""
        schedule = self.schedule
        if schedule.finished:
            return self.memory.taken[-1]
        coming = next(size for size in self.settings.looks if size > schedule.reached)
        return replace(schedule.look_at(coming, self.trial.now), final=False)

    def view(self) -> Judgement:
        counted = self.memory.counted
        return Hearing(self.trial.protocol, self.schedule, self.coming_look, counted).as_it_stands(self.size(counted))

    def check_action(self, action: Action) -> None:
        if objection := self.schedule.objection_to_look(self.size(self.memory.counted)):
            raise Refused(objection)

    def act(self, action: Action) -> Iterator[Ruling]:
        # Checked when it was taken, but a log may be replayed under another protocol.
        size = self.size(self.memory.counted)
        if self.schedule.objection_to_look(size) is None:
            yield self._look(size, short=False)

    def take_reading(self, old: Protocol) -> None:
        """In another time zone, each cut-off keeps its date."""
        was, now = Cutter(cells.Tallier(self.settings, old)), Cutter(self.tallier)
        for index, look in enumerate(self.memory.taken):
            if look.cut_off:
                self.memory.taken[index] = replace(look, cut_off=now.cut_off(was.place(look.cut_off)))

    def check_amendment(self, settings: SequentialSettings) -> Iterator[Problem]:
        return self.schedule.objections_to(settings)

    def might_object_to(self, settings: SequentialSettings) -> bool:
        # An unplanned look could have been taken a moment ago. Once enrolment has closed, so could the last.
        size, closed = self.size(self.memory.counted), self.enrolment_is_over
        supposed = [TakenLook(self.trial.now, size, final=closed)] if size or closed else []
        return any(BoundSchedule(self.settings, [*self.memory.taken, *supposed]).objections_to(settings))

    def tables(self) -> list[Table]:
        return list(planned_tables(self.settings, self.trial.protocol))
