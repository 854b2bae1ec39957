"""When a rule on a time to event looks. A look falls due at its target event, and then waits for follow-up."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict, replace
from datetime import datetime
from math import inf

from trialwatch.conduct.drivers.base import AnyDriver, Ruling
from trialwatch.conduct.drivers.looks.scheduled import ScheduledDriver
from trialwatch.conduct.drivers.time_to_event.asking import FollowUpAsking
from trialwatch.conduct.drivers.time_to_event.completeness import NEARLY_ALL, Completeness
from trialwatch.conduct.drivers.time_to_event.memory import CutOff
from trialwatch.conduct.drivers.time_to_event.waits import Wait, waiting_notice
from trialwatch.conduct.roster import ArchiveUnavailable, Look, Tally
from trialwatch.conduct.state import TrialState
from trialwatch.protocol.actions import Action
from trialwatch.rules.judgement import Judgement
from trialwatch.rules.wording import percent


class TimeToEventDriver(FollowUpAsking):
    """Runs any `LookDesign` whose endpoint is a time to event. The sizes of its looks count events."""

    @property
    def events(self) -> int:
        return self.size(self.memory.counted)

    @property
    def target(self) -> int | None:
        """The number of events of the earliest look that has fallen due and has not been taken."""
        planned = None if self.memory.final_look else self.size_after(self.memory.reached)
        if planned is None or planned > self.events:
            return None
        return max(planned, min(self.memory.leapt_to, self.events))

    @property
    def looks_due(self) -> int:
        return max(self.memory.due, self.memory.looks_taken)

    @property
    def next_look_at(self) -> int | None:
        reached = max(self.memory.reached, min(self.memory.passed, self.events))
        return None if self.memory.final_look else self.size_after(reached)

    @property
    def due_at(self) -> datetime | None:
        quiet = (wait.heard_at + self.settings.follow_up_wait for wait in self.memory.waits.values())
        lulls = map(self._lull_at, self.memory.waits.values())
        reopened = (it.until for it in self.memory.reopened.values())
        return min(
            (
                it
                for it in (super().due_at, self.request_due_at, self.late_due_at, *quiet, *lulls, *reopened)
                if it and it > self.trial.now
            ),
            default=None,
        )

    def conclude(self) -> Iterator[Ruling]:
        with self.reading:
            yield from self._conclude()

    @property
    def deferred_cut_off(self) -> datetime | None:
        """Of the next look, if it has fallen due in a file."""
        if not (self.memory.deferred and (target := self.target)):
            return None
        return self.date_of_event(target, self.reading.timelines(self.reading.everyone(self.pages)))

    def conclude_through(self, look: int) -> Iterator[Ruling]:
        """At the end of a file, leave any later looks for the next call."""
        with self.reading:
            yield from self._conclude(through=look)
        self.memory.deferred = True

    def _conclude(self, through: float = inf) -> Iterator[Ruling]:
        memory, locked = self.memory, self.trial.enrolment.locked
        overdue = not self.memory.final_look and self.only_overdue_are_missing()
        memory.waiting_since = (memory.waiting_since or self.trial.now) if overdue else None
        self._note_what_is_due()
        # In a file, any later row may show that someone was at risk, or report an earlier event.
        pressed, memory.deferred = memory.deferred or locked, self.trial.state.importing and not locked
        if memory.deferred:
            return
        self.ask_sites(pressed=pressed)
        yield from self.settle(pressed=pressed)
        for number in memory.lacking:
            yield from self._complete(number, pressed=pressed)
        first_in_line = True
        while (target := self.target) and memory.looks_taken < through:
            if not (ruling := self._attempt(target, pressed=pressed, fresh=first_in_line)):
                break
            first_in_line = False
            yield ruling
        if through < inf:
            return
        if target is None:
            memory.waits.pop(memory.looks_taken + 1, None)  # a correction may have taken its target event away
            if not self.memory.final_look and self.all_is_in() and self.wants_short_look():
                memory.closed_out = True
                yield self._look_at_everything(short=True)
        for number in (it for it in memory.lacking if it not in memory.waits):
            yield from self._complete(number, pressed=pressed)
        self.weigh_late_reports(pressed=pressed)

    def check_action(self, action: Action) -> None:
        if action.action != "look" or self.target is None or not self.design.allows_unplanned_looks:
            super().check_action(action)

    def act(self, action: Action) -> Iterator[Ruling]:
        """The DSMB need not wait for a look that has fallen due."""
        if action.action != "look":
            yield from super().act(action)
        elif (target := self.target) and (ruling := self._attempt(target, forced=True)):
            yield ruling
        elif self.objection_to_look() is None:
            yield self._look_at_everything(short=False)

    def sign_cut(self) -> Iterator[Ruling]:
        if (number := self.awaiting_cut) and number in self.memory.lacking:
            self._bring_up_to_date(number, self.reading.everyone(self.pages))
        return super().sign_cut()

    def take_amendment(self) -> None:
        super().take_amendment()
        if self.trial.protocol.lacks("amended_waits"):
            self.memory.deferred = bool(self.memory.waits) or self.memory.deferred
        for wait in self.memory.waits.values():
            wait.amended = True

    def view(self) -> Judgement:
        with self.reading:
            return self._view_with_wait()

    def _view_with_wait(self) -> Judgement:
        view, memory = super().view(), self.memory
        if memory.kept_view:
            return view
        waiting = next(iter(memory.lacking), memory.looks_taken + 1 if self.target else None)
        if waiting is None or self.trial.enrolment.locked or self.settings.retired:
            return replace(view, values=view.values | {"waiting_look": None})
        awaited = "the end of an import" if memory.deferred else self._what_is_awaited(waiting)
        reason = f"Analysis {waiting} waits for {awaited}. {view.reason}"
        return replace(view, values=view.values | {"waiting_look": waiting}, reason=reason)

    def _what_is_awaited(self, number: int) -> str:
        timelines, least = self.reading.timelines(self.reading.everyone(self.pages)), self.settings.min_follow_up
        taken = number in self.memory.lacking
        cut_off = self.cut_off_of(number) if taken else self.date_of_event(self.target or 0, timelines)
        assert cut_off
        found = self.completeness(timelines, cut_off, least)
        if not found.enough:
            until = f"It needs {percent(least)}"
        elif found.share >= NEARLY_ALL and self.trial.protocol.clock == "recorded":
            until = "It will be taken once none has come for an hour"
        else:
            until = "It will be taken once none has come for `follow_up_wait`"
        return (
            f"follow-up to its cut-off, {self.timescale.written(cut_off)}: {found}, with {found.awaited:,} yet to be "
            f"heard of. {until}"
        )

    def _lull_at(self, wait: Wait) -> datetime | None:
        """Under `clock: occurred`, every new date would pass for a lull."""
        return wait.lull_at if self.trial.protocol.clock == "recorded" else None

    def all_is_in(self) -> bool:
        enrolment, last_outcomes = self.trial.enrolment, super().due_at
        if "unreported" in self.memory.watched and not (enrolment.stopped or enrolment.locked):
            return False  # with no window, follow-up outlasts enrolment until the events are in
        return super().all_is_in() or (last_outcomes is not None and self.trial.now >= last_outcomes)

    def _note_what_is_due(self) -> None:
        memory = self.memory
        planned = self.size_after(max(memory.passed, memory.reached))
        if planned is not None and planned <= self.events and not self.memory.final_look:
            memory.due, memory.passed = self.looks_due + 1, self.events
            memory.leapt_to = self.events if self.events > planned else memory.leapt_to
            self._want_follow_up_from(planned)

    def _want_follow_up_from(self, planned: int | None) -> None:
        """For the looks that have just fallen due, unless they are only for safety."""
        while planned is not None and planned <= self.events and not self.trial.protocol.lacks("pooled_requests"):
            if self.design.tests_at(self.coming_look(planned, short=False)):
                self.want_follow_up(max(planned, min(self.memory.leapt_to, self.events)))
            planned = self.size_after(planned)

    def _attempt(
        self, target: int, *, pressed: bool = False, fresh: bool = False, forced: bool = False
    ) -> Ruling | None:
        """Take the look that is due, unless it has to wait. `pressed` says that no more data are on their way."""
        number, forced = self.memory.looks_taken + 1, forced or self.all_is_in()
        if not (pressed or forced or self._is_worth_reading(number)):
            return None
        timelines = self.reading.timelines(tally := self.reading.everyone(self.pages))
        cut_off = self.date_of_event(target, timelines)
        assert cut_off
        completeness = self.completeness(timelines, cut_off, self.settings.min_follow_up)
        size = sum(self.brings_look_nearer(it) and it.end <= completeness.needed_to for it in timelines if it.event)
        tests = self.design.tests_at(self.coming_look(size, short=False))  # harm waits for nothing
        prompt = fresh and number not in self.memory.waits and completeness.share >= NEARLY_ALL
        if forced or not tests or self._is_ready(number, cut_off, completeness, pressed=pressed or prompt):
            return self._take(size, cut_off, tally, short=False)
        return None

    def _complete(self, number: int, *, pressed: bool) -> Iterator[Ruling]:
        """Supersede a look that had too little follow-up, if it now has enough."""
        if not (pressed or self._is_worth_reading(number)):
            return
        tally, cut_off = self.reading.everyone(self.pages), self.cut_off_of(number)
        assert cut_off
        completeness = self.completeness(self.reading.timelines(tally), cut_off, self.settings.min_follow_up)
        if self._is_ready(number, cut_off, completeness, pressed=pressed):
            look = self._bring_up_to_date(number, tally)
            judgement = self.judge_again(number).after("With the follow-up since reported")
            if number in self.memory.unsigned:
                yield self.provisional(look, number, judgement)
            else:
                yield self.record(look, self.ruling(judgement, number, fired=True, replaces=look.decision))

    def _is_worth_reading(self, number: int) -> bool:
        wait, now, patience = self.memory.waits.get(number), self.trial.now, self.settings.follow_up_wait
        participants = self.trial.state.participants
        if wait is None or ((lull_at := self._lull_at(wait)) and now >= lull_at):
            return True
        return wait.may_be_over(now, patience, participants) or wait.owes_reminder(now, patience)

    def _is_ready(self, number: int, cut_off: datetime, completeness: Completeness, *, pressed: bool) -> bool:
        """If it is not, the look waits, and people are told."""
        now, patience = self.trial.now, self.settings.follow_up_wait
        old = self.memory.waits.get(number) or Wait(completeness.needed_to, completeness.awaited, now)
        quiet = old.is_quiet(now, patience)
        wait = Wait(completeness.needed_to, completeness.awaited, old.heard_at, old.told_at, expired=quiet)
        wait.nearly_all = completeness.enough and completeness.share >= NEARLY_ALL
        lulled = (lull_at := self._lull_at(wait)) and now >= lull_at
        if completeness.enough and (pressed or quiet or lulled or not completeness.awaited):
            return True
        self.memory.waits[number] = wait
        if wait.owes_reminder(now, patience) and not self.trial.enrolment.locked:
            again = wait.told_at is not None
            about = self.name, number, self.timescale.written(cut_off), self.tell_of_request(again=again)
            self.trial.notices.append(waiting_notice(*about, stuck=again and not completeness.enough))
            wait.told_at = now
        return False

    def _look_at_everything(self, *, short: bool) -> Ruling:
        timelines = self.reading.timelines(tally := self.reading.everyone(self.pages))
        self.memory.due = self.looks_due + 1
        self.want_follow_up(None)
        self.ask_sites(pressed=True)
        return self._take(self.events, self.latest(timelines), tally, short=short)

    def _take(self, size: int, cut_off: datetime, tally: Tally, *, short: bool) -> Ruling:
        self.memory.cut_offs[self.memory.looks_taken + 1] = CutOff(cut_off, self.settings.min_follow_up)
        return self.take_look(size, short=short, tally=tally)

    def _bring_up_to_date(self, number: int, tally: Tally) -> Look:
        look = self.trial.roster.look(self.name, number)
        look.tally = tally
        self.memory.cut_offs[number].least = self.settings.min_follow_up
        return look


def with_views(state: TrialState, rules: Iterable[AnyDriver]) -> TrialState:
    """A copy of the state that can give the running view without any of the roster's records."""
    memories = dict(state.memories)
    for rule in rules:
        paged = isinstance(rule, TimeToEventDriver) and rule.memory.pages
        if paged or (isinstance(rule, ScheduledDriver) and rule.settings.weighs_stages and rule.has_changed_plan):
            try:
                view = replace(rule.view(), effects=())
            except (ArchiveUnavailable, MemoryError):
                raise
            except Exception:
                continue  # a broken rule must not stop the fold
            memories[rule.name] = memories[rule.name] | {"kept_view": asdict(view)}
    return replace(state, memories=memories)
