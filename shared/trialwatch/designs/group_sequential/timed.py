"""The rule on a time to event: each look has a cut-off, and is judged on everyone's follow-up up to it."""

from dataclasses import replace
from datetime import datetime

from trialwatch.conduct.drivers.base import Ruling
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.roster import Look, Participant, Share, Tally, move
from trialwatch.designs.group_sequential.cells import EVENTS
from trialwatch.designs.group_sequential.completeness import Completeness
from trialwatch.designs.group_sequential.design import GroupSequential
from trialwatch.designs.group_sequential.pages import Pages
from trialwatch.designs.group_sequential.schedule import BoundSchedule, TakenLook
from trialwatch.designs.group_sequential.timelines import Cutter, Timeline, timelines_in
from trialwatch.designs.group_sequential.verdicts import Hearing
from trialwatch.protocol.errata import Erratum
from trialwatch.rules.judgement import Judgement


class TimedEvidence(GroupSequential):
    """Who counts, and what a look finds. A look's tally holds the timelines uncut, as they were when it was taken."""

    @property
    def cutter(self) -> Cutter:
        return Cutter(self.tallier)

    @property
    def pages(self) -> Pages:
        return Pages(self.name, self.memory, self.trial.roster)

    def judge(self, tally: Tally, look: int) -> Judgement:
        *before, taken = self.memory.taken[:look]
        if taken.cut_off is None:  # the rule was retired before there were cut-offs
            return super().judge(tally, look)
        return self._heard(BoundSchedule(self.settings, before), taken, timelines_in(tally))

    def view(self) -> Judgement:
        if self.memory.kept_view or not self.memory.pages:
            return self.memory.kept_view or super().view()
        timelines = timelines_in(self.pages.everyone())
        against = replace(self.coming_look, cut_off=self.latest(timelines), least=self.settings.min_follow_up)
        view = self._heard(self.schedule, against, timelines, running_at=self.size(self.memory.counted))
        return replace(view, reason=view.reason + self._left_out(timelines))

    def record(self, look: Look, ruling: Ruling) -> Ruling:
        memory, number = self.memory, ruling.look
        assert number
        enough = ruling.judgement.values["follow_up"]["enough"]
        lacks = not enough and self.tests_at(number) and number not in memory.signed
        memory.lacking = sorted({*memory.lacking, number} if lacks else {*memory.lacking} - {number})
        if not lacks:
            memory.waits.pop(number, None)
        return super().record(look, ruling)

    def take_erratum(self, erratum: Erratum) -> bool:
        """Each past look gets the cut-off that it would have had, and all that has since been reported up to it."""
        if erratum != "follow_up_to_cut_off":
            return super().take_erratum(erratum)
        memory, trial = self.memory, self.trial
        memory.counted, memory.due, memory.passed = {}, memory.looks_taken, memory.reached
        for participant in trial.roster.everyone():
            if share := participant.shares.get(self.name):
                share.counted, share.earlier = (), {}
                self._count(
                    participant, ParticipantRecord(participant.id, participant.events, trial.protocol, trial.now)
                )
        tally = self.pages.everyone()
        timelines = timelines_in(tally)
        for index, taken in enumerate(memory.taken):
            planned = self.at_look(index + 1).settings
            at_target = not taken.unplanned and not (taken.final and taken.size < planned.planned_size)
            cut_off = self.date_of_event(taken.size, timelines) if at_target else None
            cut_off = cut_off or min(self.latest(timelines), self.cutter.cut_off(self.cutter.place(taken.at)))
            memory.taken[index] = replace(taken, cut_off=cut_off, least=self.settings.min_follow_up)
            trial.roster.look(self.name, index + 1).tally = dict(tally)
        return True

    def date_of_event(self, rank: int, timelines: list[Timeline]) -> datetime | None:
        """In order of date, whatever the order in which they were reported."""
        dates = sorted(it.end for it in timelines if it.event)
        return self.cutter.cut_off(dates[rank - 1]) if 0 < rank <= len(dates) else None

    def latest(self, timelines: list[Timeline]) -> datetime:
        """The cut-off that leaves out no follow-up."""
        return self.cutter.cut_off(max((it.end for it in timelines), default=self.cutter.place(self.trial.now)))

    def _count(self, participant: Participant, record: ParticipantRecord) -> tuple[Timeline | None, Timeline | None]:
        """Bring the tallies into line with a record. Returns the timeline as it was, and as it is."""
        memory, group = self.memory, self._group_of(record)
        if group is None and self.name not in participant.shares:
            return None, None
        share = participant.shares.setdefault(self.name, Share())
        share.first_look = share.first_look or min([*memory.unsigned, *memory.lacking, memory.looks_taken + 1])
        old = Timeline.read(share.counted[-1]) if share.counted else None
        new = self.cutter.timeline(participant.order, group, record) if group else None
        counted, watched = share.counted, share.watched
        share.counted = (new.group, *[EVENTS] * new.event, str(new)) if new else ()
        share.watched = self.watched_cells(group, record.value(self.settings.endpoint), share, record) if group else ()
        move(memory.watched, watched, share.watched)
        if old != new:
            move(memory.counted, counted[:-1], share.counted[:-1])
            self.pages.replace(old, new)
        return old, new

    def _heard(
        self, before: BoundSchedule, look: TakenLook, timelines: list[Timeline], running_at: int | None = None
    ) -> Judgement:
        assert look.cut_off
        cutter, cut_off = self.cutter, self.cutter.written(look.cut_off)
        completeness = Completeness.of(timelines, cutter.place(look.cut_off), look.least)
        tally = cutter.tally(timelines, look.cut_off)
        hearing = Hearing(self.trial.protocol, before, look, tally, completeness.obstacle)
        hearing = replace(hearing, remark=f"Up to {cut_off}, {completeness}.")
        found = hearing.at_its_look() if running_at is None else hearing.as_it_stands(running_at)
        return replace(
            found,
            values=found.values | {"cut_off": cut_off, "follow_up": completeness.as_json()},
            thresholds=found.thresholds | {"min_follow_up": look.least},
        )

    def _left_out(self, timelines: list[Timeline]) -> str:
        """A look that is final stays as it is, but the reader should know if it missed events."""
        memory, number = self.memory, self.memory.looks_taken
        if not number or number in (*memory.unsigned, *memory.lacking) or not (cut_off := memory.taken[-1].cut_off):
            return ""
        place, used = self.cutter.place(cut_off), timelines_in(self.trial.roster.look(self.name, number).tally)
        now, then = ({it.order for it in some if it.event and it.end <= place} for some in (timelines, used))
        late = len(now - then)
        return f" Events up to the cut-off of look {number} that were reported too late for it: {late:,}." * bool(late)
