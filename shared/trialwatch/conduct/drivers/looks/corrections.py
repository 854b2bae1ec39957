"""Keeps each look's participants fixed, and decides it again when their data are corrected."""

from collections.abc import Container, Generator, Iterator
from copy import copy
from dataclasses import replace
from datetime import datetime
from functools import cached_property
from typing import Self

from trialwatch.conduct.drivers.base import ON_CORRECTED_DATA, Ruling
from trialwatch.conduct.drivers.looks.memory import M
from trialwatch.conduct.drivers.looks.scheduled import ScheduledDriver, lasting_effects, overturns
from trialwatch.conduct.drivers.observations import observation_in, recount
from trialwatch.conduct.drivers.parts import Part, Reach
from trialwatch.conduct.outputs import Decision
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.roster import Look, Participant, Share, move
from trialwatch.conduct.visits import known_until, new_visit, repeated_among, visits_until
from trialwatch.rules.judgement import Judgement

_SINCE = (
    "The participants are exactly those counted. Their outcomes are as they were at the correction, and may "
    "include events that were reported only after the analysis was first done, which the counts leave out."
)


class CorrectingDriver(ScheduledDriver[M]):
    @cached_property
    def repeated(self) -> set[str]:
        """The endpoints that the design reads and that are measured at several visits."""
        return repeated_among(self.design.endpoints or self.trial.protocol.endpoints, self.trial.protocol)

    @cached_property
    def timed(self) -> set[str]:
        """The times to event among the design's endpoints."""
        names = (self.settings.endpoint, *(self.design.endpoints or ()))
        return {name for name in names if self.trial.protocol.endpoints[name].type == "time_to_event"}

    def observe(self, participant: Participant, record: ParticipantRecord) -> Iterator[Ruling]:
        group, share = self.group_of(record), participant.shares.get(self.name)
        if share is None:
            if group is None:
                return
            share = participant.shares[self.name] = Share()
        value, counted_before, watched_before = record.value(self.settings.endpoint), share.counted, share.watched
        share.counted = self.cells_now(group, record) if group else ()
        share.watched = self.watched_cells(group, value, share, record) if group else ()
        move(self.memory.watched, watched_before, share.watched)
        if share.counted != counted_before:
            recount(self.memory.counted, counted_before, share.counted)
            share.first_look = share.first_look or self.memory.looks_taken + 1
            if share.first_look <= self.memory.looks_taken and self.is_news(counted_before, share.counted, record):
                yield from self.take_news(share, counted_before, record)
            else:
                yield from self.check_again(share, counted_before, record)
        elif share.first_look and self.may_alter_looks(record):
            yield from self.check_again(share, counted_before, record)

    def is_news(self, old: tuple[str, ...], new: tuple[str, ...], record: ParticipantRecord) -> bool:
        """Whether this change only tells what has happened since, and so leaves the looks already taken alone.

        To test a look again at each later visit would spend alpha that was never planned.
        """
        if not record.by_correction and self.deciding(old) == self.deciding(new):
            return True
        visit = new_visit(record)
        if visit is None or visit.endpoint not in self.repeated:
            return False
        return self.memory.looks_taken > self.memory.missed and visit.occurred_at > self.time_of(
            self.memory.looks_taken
        )

    def deciding(self, cells: tuple[str, ...]) -> list[str]:
        """Those of a participant's cells on which a verdict can rest."""
        return [it for it in cells if it[0] != "[" or self.design.bears_on_verdict(observation_in(self.design, it))]

    def take_news(self, share: Share, old: tuple[str, ...], record: ParticipantRecord) -> Iterator[Ruling]:
        share.earlier.setdefault(self.memory.looks_taken, old)
        return iter(())

    def may_alter_looks(self, record: ParticipantRecord) -> bool:
        """Whether a past look may have changed although the participant's cells in a look taken now have not."""
        return self.design.endpoints is None or (bool(self.repeated) and record.by_correction)

    def record_at(self, look: int, record: ParticipantRecord) -> ParticipantRecord:
        """Without what has happened since the look."""
        moment, endpoint = self.time_of(look), self.settings.endpoint
        if self.design.endpoints is None:
            record = known_until(moment, record, self.trial.protocol.source_of(endpoint))
        record = copy(visits_until(moment, record, self.repeated, endpoint))
        record.follow_up_until = moment
        return record

    def cells_at_look(self, look: int, share: Share, record: ParticipantRecord) -> tuple[str, ...]:
        """The participant's cells in a past look that is being checked again. Whoever it counted stays in it."""
        if self.design.endpoints is not None and not self.repeated and not self.timed:
            return share.counted
        group = self.group_of(record)
        return (self.cells_now(group, self.record_at(look, record)) if group else ()) or share.counted

    def check_again(
        self, share: Share, old: tuple[str, ...], record: ParticipantRecord, only: Container[int] | None = None
    ) -> Iterator[Ruling]:
        numbers = range(max(share.first_look or 1, self.memory.missed + 1), self.memory.looks_taken + 1)
        earlier = sorted(share.earlier.items())
        used = {number: next((cells for last, cells in earlier if last >= number), old) for number in numbers}
        mended = used | {it: self.cells_at_look(it, share, record) for it in numbers if only is None or it in only}
        share.earlier = mended if any(cells != share.counted for cells in mended.values()) else {}
        outdated = False
        for number in numbers:
            if outdated or mended[number] != used[number]:
                recount(self.trial.roster.look(self.name, number).tally, used[number], mended[number])
                if not self.trial.mending and not self.defers(number, judgement := self.judge_again(number)):
                    outdated |= yield from self.revise_in_turn(number, judgement)

    def conclude(self) -> Iterator[Ruling]:
        if self.memory.undecided and not self.trial.state.correcting:
            yield from self._decide_deferred()
        yield from super().conclude()

    def _decide_deferred(self) -> Iterator[Ruling]:
        deferred, self.memory.undecided, outdated = self.memory.undecided, [], False
        for number in range(deferred[0], self.memory.looks_taken + 1):
            look = self.trial.roster.look(self.name, number)
            if look.decision is None:
                self.taken(number).closures = self.closures_now()  # with those that the looks before it have just made
                yield self.decide(look, number, self.judge_again(number))
            elif outdated or number in deferred:
                outdated |= yield from self.revise_in_turn(number, self.judge_again(number))

    def revise_in_turn(self, number: int, judgement: Judgement) -> Generator[Ruling, None, bool]:
        """Returns whether the later looks are outdated, because this one now carries other values forward."""
        carried = self.taken(number).values
        yield from self.revise(self.trial.roster.look(self.name, number), number, judgement)
        return self.taken(number).values != carried

    def revise(self, look: Look, number: int, judgement: Judgement) -> Iterator[Ruling]:
        """Rule on a look whose data have been corrected."""
        lasting, latest, changed = lasting_effects(judgement), self.is_latest(number), overturns(judgement, look)
        if changed or latest:
            revised = (judgement if latest else replace(judgement, effects=lasting)).after(ON_CORRECTED_DATA)
            yield self.record(look, self.ruling(revised, number, fired=changed, replaces=look.decision))
        else:
            self.carry_forward(number, judgement)

    def past_judgements(self) -> dict[int, Judgement]:
        return {number: self.judge_again(number) for number in self._past}

    def reconsider(self) -> Iterator[Ruling]:
        return self.reread(self._past)

    def reread(self, changed: Container[int]) -> Iterator[Ruling]:
        outdated = False
        for number, judgement in self.past_judgements().items():
            if outdated or number in changed:
                outdated |= yield from self.revise_in_turn(number, self.judge_again(number) if outdated else judgement)

    @property
    def leaves_out_later_events(self) -> bool:
        """Whether a look that is decided again ignores events that were reported after it."""
        return self.settings.endpoint in self.timed

    def cut_off_of(self, look: int) -> datetime | None:
        """Only a look on a time to event has one."""
        return None

    def places_of(self, share: Share) -> list[int]:
        return [] if share.first_look is None else [share.first_look]

    def reach_of(self, decision: Decision) -> Reach:
        caveat = _SINCE if decision.supersedes and self.leaves_out_later_events else None
        return Reach(range(1, (decision.look or 0) + 1), caveat=caveat)

    def part_in(
        self, decision: Decision, place: int, share: Share, record: ParticipantRecord, alone: Self
    ) -> Part | None:
        endpoint, look = self.settings.endpoint, decision.look
        if not (look and share.counted and endpoint in self.timed):
            return super().part_in(decision, place, share, record, alone)
        # A decision of release 0.3.0 had no cut-off, even if its look has since been given one.
        cut_off = self.cut_off_of(look) if "cut_off" in decision.values else None
        if cut_off and record.enrolment and record.enrolment.occurred_at > cut_off:
            return None
        if follow_up := record.follow_up(endpoint, cut_off or self.time_of(look)):
            return Part(record.arm, record.dose, {endpoint: follow_up.event})
        return Part(record.arm, record.dose, {endpoint: False if cut_off and endpoint in record.readings else None})

    @property
    def _past(self) -> range:
        return range(self.memory.missed + 1, self.memory.looks_taken + 1)
