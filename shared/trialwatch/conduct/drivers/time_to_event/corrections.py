"""Which changes reopen a look at a time to event, and when it is judged again."""

from collections.abc import Iterator
from dataclasses import replace

from trialwatch.conduct.drivers.base import Ruling
from trialwatch.conduct.drivers.looks.scheduled import overturns
from trialwatch.conduct.drivers.time_to_event.judging import TimedJudging
from trialwatch.conduct.drivers.time_to_event.timelines import Timeline
from trialwatch.conduct.drivers.time_to_event.waits import LULL, Reopening, reopened_notice
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.roster import Participant, move
from trialwatch.protocol.calendar import INSTANT
from trialwatch.protocol.events import Outcome, Retraction
from trialwatch.rules.judgement import Judgement


class TimedCorrections(TimedJudging):
    """A date is often mended by a retraction and a new report, and no verdict may rest on one without the other."""

    def observe(self, participant: Participant, record: ParticipantRecord) -> Iterator[Ruling]:
        old, new = self._count(participant, record)
        if old == new and not (new and record.by_correction):
            return
        memory, share = self.memory, participant.shares[self.name]
        for wait in memory.waits.values() if memory.waits and self._in_essence(old) != self._in_essence(new) else ():
            wait.hear(old, new, self.trial.now)
        # Cleaning turns up reports from before a cut-off, and they belong in its look until the cut is signed.
        # So do those of someone for whom a correction has reopened the look.
        still_open = {it for it in memory.unsigned if it not in memory.lacking} | share.earlier.keys()
        altered = False
        still_open |= self._awaiting_this_report(participant, old, new)
        for number in range(1, memory.looks_taken + 1) if record.by_correction else sorted(still_open):
            whole = record.by_correction or number in share.earlier
            changed = self._bears_on(number, old, whole=whole) != self._bears_on(number, new, whole=whole)
            changed = changed or (altered and self.design.reads_earlier_data(self.look(number)))
            if changed or (record.by_correction and self._rests_on_what_has_gone(number, participant, new, record)):
                altered = True
                yield from self._mend(number, participant, new, record)

    def view(self) -> Judgement:
        view = super().view()
        undecided = [number for number, it in self.memory.reopened.items() if it.undecided]
        if self.memory.kept_view or not undecided:
            return view
        reopened = f"Analysis {min(undecided)} has been reopened, and awaits the rest of the correction."
        return replace(view, reason=f"{reopened} {view.reason}")

    @property
    def is_half_corrected(self) -> bool:
        return any(it.undecided or it.gaps for it in self.memory.reopened.values())

    def sign_cut(self) -> Iterator[Ruling]:
        self.memory.reopened.pop(self.awaiting_cut or 0, None)  # it is about to be judged as it stands
        return super().sign_cut()

    def settle(self, *, pressed: bool) -> Iterator[Ruling]:
        """Judge the reopened looks for which no more is to be expected."""
        for number, reopening in sorted(self.memory.reopened.items()):
            if reopening.in_batch and not pressed:
                reopening.in_batch = reopening.undecided = False
                yield from self._judge_unless_half_done(number, reopening)
            elif pressed or self.trial.now >= reopening.until:
                del self.memory.reopened[number]
                if reopening.undecided:
                    yield from self.revise(self.trial.roster.look(self.name, number), number, self.judge_again(number))

    @property
    def _sources(self) -> list[str]:
        return self.trial.protocol.sources_of(self.settings.endpoint)

    def _awaiting_this_report(self, participant: Participant, old: Timeline | None, new: Timeline | None) -> set[int]:
        """The looks that left the participant out for want of another time to event, which has now been reported."""
        endpoint, looks = self.settings.endpoint, range(1, self.memory.looks_taken + 1)
        if not (old and new) or all(old.times.get(it) == time for it, time in new.times.items() if it != endpoint):
            return set()

        def awaits(number: int, timeline: Timeline) -> bool:
            cut_off = self.cut_off_of(number)
            return bool(cut_off) and any(
                map(self.design.awaits_other_endpoint, self.contributions_of(timeline, cut_off))
            )

        maybe = (number for number in looks if awaits(number, old))  # which spares reading most looks
        return {it for it in maybe if any(awaits(it, Timeline.read(line)) for line in self._used(it, participant))}

    def _in_essence(self, timeline: Timeline | None) -> object:
        """Without what the design does not read."""
        if timeline is None:
            return None
        dates = {name: it[0] for name, it in (timeline.times | timeline.values).items() if name in self.endpoints}
        core = timeline.start, timeline.time, timeline.event, timeline.longest, timeline.awaited
        return timeline.group, core, dates, self.contributions_of(timeline)

    def _bears_on(self, number: int, timeline: Timeline | None, *, whole: bool = True) -> object:
        """What a look makes of a timeline. Unless it is corrected, what no verdict rests on can wait."""
        cut_off = self.cut_off_of(number)
        if timeline is None or cut_off is None or timeline.start > (place := self.timescale.place(cut_off)):
            return None
        given = self.contributions_of(timeline, cut_off)
        deciding = {it: amount for it, amount in given.items() if self.design.bears_on_verdict(it)}
        had_event = timeline.event and timeline.end <= place
        return timeline.group, had_event, deciding, set(given) if whole else None, timeline.lacks_by(place)

    def _used(self, number: int, participant: Participant) -> tuple[str, ...]:
        prefix = f"[{participant.order},"
        return tuple(key for key in self.trial.roster.look(self.name, number).tally if key.startswith(prefix))

    def _rests_on_what_has_gone(
        self, number: int, participant: Participant, new: Timeline | None, record: ParticipantRecord
    ) -> bool:
        """If its replacement came first, taking a report away changes the timeline no further."""
        if new is None or self.trial.mending or not (used := self._used(number, participant)):
            return False
        then, endpoint = Timeline.read(used[0]), self.settings.endpoint
        if self._bears_on(number, then) == self._bears_on(number, new) or not (then.event or then.time):
            return False
        window, length = record.window(endpoint), record.protocol.timing_of(endpoint).window
        exits: dict[str, set[tuple[int, bool]]] = {source: set() for source in self._sources}
        for report in (it for it in record.standing.of(Outcome) if it.endpoint in exits):
            time = window.elapsed(report)
            time, event = (length, False) if length and time > length else (time, bool(report.value))
            exits[report.endpoint].add((max(time // INSTANT, 0), event))
        if not any((then.time, then.event) in each for each in exits.values()):
            return True
        # To have been free of a composite rested on a report of every component.
        vouched = (any(time >= then.time and not event for time, event in each) for each in exits.values())
        return not (then.event or all(vouched))

    def _mend(
        self, number: int, participant: Participant, new: Timeline | None, record: ParticipantRecord
    ) -> Iterator[Ruling]:
        share, used = participant.shares[self.name], self._used(number, participant)
        if not used and number < (share.first_look or 1):
            return  # their enrolment was reported too late for it
        move(self.trial.roster.look(self.name, number).tally, used, [str(new)] if new else [])
        if self.trial.mending:
            return
        if record.by_correction:
            share.earlier.setdefault(number, used)
        reopening = self.memory.reopened.get(number) or Reopening(self.trial.now + LULL)
        had_gap = participant.order in reopening.gaps
        reopening.gaps = [it for it in reopening.gaps if it != participant.order]
        if self._leaves_gap(new, record, had_gap=had_gap):
            reopening.gaps.append(participant.order)
            reopening.until = self.trial.now + LULL
        yield from self._judge_unless_half_done(number, reopening)

    def _leaves_gap(self, new: Timeline | None, record: ParticipantRecord, *, had_gap: bool) -> bool:
        """Whether a retraction has taken something away, and no report that came after it can be its replacement."""
        words = record.standing.words
        place = next((at for at, it in enumerate(words) if it.id == record.standing.latest), None)
        if place is None or not isinstance(words[place], Retraction):
            return had_gap and not (new and (new.time or new.event))
        reports = (it for it in words[place:] if isinstance(it, Outcome) and it.endpoint in self._sources)
        return new is None or next(reports, None) is None

    def _judge_unless_half_done(self, number: int, reopening: Reopening) -> Iterator[Ruling]:
        if self.awaits_whole_file:
            reopening.undecided = reopening.in_batch = True
            self.memory.reopened[number] = reopening
            return
        look, judgement = self.trial.roster.look(self.name, number), self.judge_again(number)
        importing, told = self.trial.state.importing, reopening.undecided
        reopening.undecided = overturns(judgement, look) and bool(importing or reopening.gaps)
        self.memory.reopened[number] = reopening
        if not (reopening.gaps or reopening.undecided):
            del self.memory.reopened[number]
        if not reopening.undecided:
            yield from self.revise(look, number, judgement)
        elif not (importing or told):
            self.trial.notices.append(reopened_notice(self.name, number))
