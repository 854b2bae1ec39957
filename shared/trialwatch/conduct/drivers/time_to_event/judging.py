"""Each look has a cut-off, and is judged on everyone's follow-up up to it."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import datetime
from functools import cached_property
from math import inf
from typing import Any

from trialwatch.conduct.drivers.base import Ruling
from trialwatch.conduct.drivers.time_to_event.at_cut_off import ParticipantAtCutOff
from trialwatch.conduct.drivers.time_to_event.completeness import Completeness
from trialwatch.conduct.drivers.time_to_event.counting import EventCountingDriver
from trialwatch.conduct.drivers.time_to_event.memory import EVENTS, CutOff
from trialwatch.conduct.drivers.time_to_event.pages import Pages
from trialwatch.conduct.drivers.time_to_event.reading import Reading
from trialwatch.conduct.drivers.time_to_event.timelines import Timeline, Timescale, timeline_of, timelines_in
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.roster import Look as LookRecord
from trialwatch.conduct.roster import Participant, Share, Tally, move
from trialwatch.protocol.errata import Erratum
from trialwatch.protocol.model import Protocol
from trialwatch.rules.design import ByArm
from trialwatch.rules.judgement import NOT_EVALUABLE, Judgement
from trialwatch.rules.looks import Look


class TimedJudging(EventCountingDriver):
    """Who counts, and what a look finds. A look's tally holds the timelines uncut, as they were when it was taken."""

    @property
    def timescale(self) -> Timescale:
        return Timescale(self.trial.protocol, self.settings.endpoint)

    @property
    def pages(self) -> Pages:
        return Pages(self.name, self.memory, self.trial.roster)

    @cached_property
    def reading(self) -> Reading:
        return Reading()

    @cached_property
    def endpoints(self) -> tuple[str, ...]:
        """Those that the design may read."""
        return (self.settings.endpoint, *(self.design.endpoints or self.trial.protocol.endpoints))

    def cut_off_of(self, look: int) -> datetime | None:
        """None if the rule was retired before there were cut-offs."""
        cut_off = self.memory.cut_offs.get(look)
        return cut_off.at if cut_off else None

    def judge(self, tally: Tally, number: int, look: Look) -> Judgement:
        if look.running or number not in self.memory.cut_offs:
            return super().judge(tally, number, look)
        with self.reading:
            return self._decide_at(self.memory.cut_offs[number], self.reading.timelines(tally), look)

    def data_at(self, number: int) -> ByArm[Any]:
        if (cut_off := self.cut_off_of(number)) is None:
            return super().data_at(number)
        return self._data_at(cut_off, timelines_in(self.trial.roster.look(self.name, number).tally))

    def view(self) -> Judgement:
        if self.memory.kept_view or not self.memory.pages:
            return self.memory.kept_view or super().view()
        timelines = self.reading.timelines(self.reading.everyone(self.pages))
        cut_off = CutOff(self.latest(timelines), self.settings.min_follow_up)
        view = self._decide_at(cut_off, timelines, self.running_look())
        return replace(view, reason=view.reason + self._left_out(timelines))

    def record(self, look: LookRecord, ruling: Ruling) -> Ruling:
        memory, number = self.memory, ruling.look
        assert number
        enough = ruling.judgement.values["follow_up"]["enough"]
        lacks = not enough and self.design.tests_at(self.look(number)) and number not in memory.signed
        memory.lacking = sorted({*memory.lacking, number} if lacks else {*memory.lacking} - {number})
        if not lacks:
            memory.waits.pop(number, None)
        return super().record(look, ruling)

    def take_reading(self, old: Protocol) -> None:
        """In another time zone, each cut-off keeps its date."""
        for cut_off in self.memory.cut_offs.values():
            cut_off.at = self.timescale.cut_off(Timescale(old, self.settings.endpoint).place(cut_off.at))

    def take_erratum(self, erratum: Erratum) -> bool:
        """Each past look gets the cut-off that it would have had, and all that has since been reported up to it."""
        if erratum != "follow_up_to_cut_off":
            return super().take_erratum(erratum)
        memory, trial, scale = self.memory, self.trial, self.timescale
        memory.counted, memory.due, memory.passed = {}, memory.looks_taken, memory.reached
        for participant in trial.roster.everyone():
            if share := participant.shares.get(self.name):
                share.counted, share.earlier = (), {}
                self._count(
                    participant,
                    ParticipantRecord(
                        participant.id, participant.events, trial.protocol, trial.now, key=participant.key
                    ),
                )
        tally = self.pages.everyone()
        timelines = timelines_in(tally)
        for number in range(1, memory.looks_taken + 1):
            taken = self.taken(number)
            cut_off = self.date_of_event(taken.size, timelines) if taken.planned and not taken.short else None
            cut_off = cut_off or min(self.latest(timelines), scale.cut_off(scale.place(taken.at)))
            memory.cut_offs[number] = CutOff(cut_off, self.settings.min_follow_up)
            trial.roster.look(self.name, number).tally = dict(tally)
        return True

    def brings_look_nearer(self, timeline: Timeline) -> bool:
        return timeline.event and timeline.group in self.pacing

    def date_of_event(self, rank: int, timelines: list[Timeline]) -> datetime | None:
        """In order of date, whatever the order in which they were reported."""
        dates = sorted(it.end for it in timelines if it.event and self.brings_look_nearer(it))
        return self.timescale.cut_off(dates[rank - 1]) if 0 < rank <= len(dates) else None

    def latest(self, timelines: list[Timeline]) -> datetime:
        """The cut-off that leaves out no follow-up."""
        scale = self.timescale
        return scale.cut_off(max((it.end for it in timelines), default=scale.place(self.trial.now)))

    def completeness(self, timelines: list[Timeline], cut_off: datetime, least: float) -> Completeness:
        return self.reading.completeness(timelines, list(self.arm_of), self.timescale.place(cut_off), least)

    def contributions_of(self, timeline: Timeline, cut_off: datetime | None = None) -> Mapping[Any, int]:
        return self.design.contributions(self._at(timeline, cut_off))

    def _at(self, timeline: Timeline, cut_off: datetime | None) -> ParticipantAtCutOff:
        return ParticipantAtCutOff(timeline, self._places(cut_off), self.settings, self.protocol)

    def _count(self, participant: Participant, record: ParticipantRecord) -> tuple[Timeline | None, Timeline | None]:
        """Bring the tallies into line with a record. Returns the timeline as it was, and as it is."""
        memory, group = self.memory, self.group_of(record)
        if group is None and self.name not in participant.shares:
            return None, None
        share = participant.shares.setdefault(self.name, Share())
        share.first_look = share.first_look or min([*memory.unsigned, *memory.lacking, memory.looks_taken + 1])
        counted, watched, new = share.counted, share.watched, None
        share.counted = share.watched = ()
        if group:
            new = timeline_of(participant.order, group, record, self.settings, *self._kept)
            if new.event and not self.design.counts_event(self._at(new, None)):
                new = new._replace(event=False, longest=new.time, awaited=False)
            share.counted = (group, *[EVENTS] * self.brings_look_nearer(new), str(new))
            share.watched = self.watched_cells(group, record.value(self.settings.endpoint), share, record)
        move(memory.watched, watched, share.watched)
        if share.counted == counted:
            return new, new
        old = Timeline.read(counted[-1]) if counted else None
        move(memory.counted, counted[:-1], share.counted[:-1])
        self.pages.replace(counted[-1:], share.counted[-1:])
        self.reading.note_change()
        if new:
            self.contributions_of(new)  # a design that reads what is not kept must fail now, long before its look
        return old, new

    @cached_property
    def _kept(self) -> tuple[list[str], list[str]]:
        """The endpoints whose follow-up a timeline keeps, and those whose values it does."""
        endpoints = self.trial.protocol.endpoints
        timed = {name for name in self.endpoints if endpoints[name].type == "time_to_event"}
        conditions = {name for choices in self.design.imputation.values() for it in choices for name in it.when}
        return sorted(timed), sorted({*self.endpoints} - timed | conditions)

    def _places(self, cut_off: datetime | None) -> dict[str, float]:
        protocol = self.trial.protocol
        return {it: Timescale(protocol, it).place(cut_off) if cut_off else inf for its in self._kept for it in its}

    def _data_at(self, cut_off: datetime, timelines: Iterable[Timeline]) -> ByArm[Any]:
        by_group: dict[str, Counter[Any]] = {group: Counter() for group in self.arm_of}
        places, contributions = self._places(cut_off), self.design.contributions
        settings, protocol, last = self.settings, self.protocol, places[self.settings.endpoint]
        for timeline in timelines:
            if timeline.start <= last:
                counts, participant = (
                    by_group[timeline.group],
                    ParticipantAtCutOff(timeline, places, settings, protocol),
                )
                for observation, amount in contributions(participant).items():
                    counts[observation] = counts.get(observation, 0) + amount
        return {arm: by_group[group] for group, arm in self.arm_of.items()}

    def _decide_at(self, cut_off: CutOff, timelines: list[Timeline], look: Look) -> Judgement:
        written = self.timescale.written(cut_off.at)
        completeness = self.completeness(timelines, cut_off.at, cut_off.least)
        remark, obstacle = f"Up to {written}, {completeness}.", completeness.obstacle
        found = self.design.decide(
            self._data_at(cut_off.at, timelines), replace(look, remark=remark, obstacle=obstacle)
        )
        if obstacle and found.verdict != NOT_EVALUABLE and self.design.tests_at(look):
            found = replace(found, verdict=NOT_EVALUABLE, reason=f"{remark} {obstacle}", effects=())
        return replace(
            found,
            reason=found.reason if remark in found.reason else f"{found.reason} {remark}",
            values=found.values | {"cut_off": written, "follow_up": completeness.as_json()},
            thresholds=found.thresholds | {"min_follow_up": cut_off.least},
        )

    def _left_out(self, timelines: list[Timeline]) -> str:
        """A look that is final stays as it is, but the reader should know if it missed events."""
        memory, number = self.memory, self.memory.looks_taken
        if number in (*memory.unsigned, *memory.lacking) or not (cut_off := self.cut_off_of(number)):
            return ""
        place, used = self.timescale.place(cut_off), timelines_in(self.trial.roster.look(self.name, number).tally)
        now, then = ({it.order for it in some if it.event and it.end <= place} for some in (timelines, used))
        late = len(now - then)
        remark = f" Events up to the cut-off of analysis {number} that were reported too late for it: {late:,}."
        return remark if late else ""
