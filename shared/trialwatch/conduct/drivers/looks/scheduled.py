"""Takes each look as it falls due, and keeps what was fixed when it was taken."""

import json
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial
from typing import Any, cast

from trialwatch.conduct.drivers.base import Ruling
from trialwatch.conduct.drivers.closing import any_closure
from trialwatch.conduct.drivers.looks.counting import CountingDriver
from trialwatch.conduct.drivers.looks.memory import M
from trialwatch.conduct.drivers.observations import adapter_for, as_saved
from trialwatch.conduct.enrolment import Refused
from trialwatch.conduct.roster import Look as LookRecord
from trialwatch.conduct.roster import TakenLook, Tally
from trialwatch.protocol.actions import Action
from trialwatch.protocol.calendar import day_of
from trialwatch.protocol.problems import Problem
from trialwatch.rules.design import ByArm
from trialwatch.rules.effects import Effect, SetWeights
from trialwatch.rules.judgement import NOT_EVALUABLE, Judgement
from trialwatch.rules.look_settings import EfficacySettings, LookSettings
from trialwatch.rules.looks import Look


class ScheduledDriver(CountingDriver[M]):
    verbs = frozenset({"look"})

    @property
    def follows(self) -> str | None:
        return self.settings.follows

    @property
    def leader(self) -> "ScheduledDriver[Any]":
        """The rule whose schedule this one keeps, which may be itself."""
        leader = self.trial.rules[self.follows] if self.follows else self
        assert isinstance(leader, ScheduledDriver)
        return leader

    @property
    def looks_due(self) -> int:
        """How many looks have fallen due. A rule that follows this one looks then, even if this one has to wait."""
        return self.memory.looks_taken

    @property
    def next_look_at(self) -> int | None:
        return None if self.memory.final_look else self.size_after(self.memory.reached)

    @property
    def awaited(self) -> int:
        states = ("in window", "unreported", "overdue") if self.leader.next_look_at else ()
        return sum(self.memory.watched.get(state, 0) for state in states)

    @property
    def may_have_stopped(self) -> bool:
        verdict = self.memory.last_verdict
        others_go_on = verdict and self.memory.arm_verdicts and self.kind.verdict(verdict).goes_on
        return self.stops(verdict) and not others_go_on

    @property
    def wait_for_outcomes(self) -> str | None:
        """In words, if only overdue outcomes keep back the final analysis."""
        memory, protocol = self.memory, self.trial.protocol
        if not memory.waiting_since or memory.closed_out or self.all_is_in() or not self.wants_short_look():
            return None
        overdue, until = memory.watched["overdue"], memory.waiting_since + protocol.clocks.last_outcomes
        return (
            f"The final analysis waits for {overdue:,} overdue outcome{'s' * (overdue > 1)}, until "
            f"{day_of(until, protocol.zone)} at the latest. To have it done now with the data in hand, close "
            "enrolment for good with the action 'close'."
        )

    @property
    def schedule(self) -> LookSettings:
        """Its settings, with any final size that a look has set."""
        return self.settings.resized(self.memory.final_size)

    @property
    def has_changed_plan(self) -> bool:
        """Whether its view may read the data of earlier looks."""
        memory = self.memory
        return bool(memory.amended or memory.final_size or memory.closed_out)

    def size_after(self, reached: int) -> int | None:
        return self.schedule.size_after(reached)

    def is_final(self, look: int) -> bool:
        return look == self.memory.final_look

    def taken(self, look: int) -> TakenLook:
        taken = self.memory.taken.get(look) or self.trial.roster.look(self.name, look).taken
        assert taken
        return taken

    def time_of(self, look: int) -> datetime:
        return self.taken(look).at

    def look(self, number: int) -> Look:
        """A look that has been taken, as the design sees it."""
        taken, resizing = self.taken(number), self.memory.resizing
        return Look(
            number=number,
            size=taken.size,
            planned=taken.planned,
            final=self.is_final(number),
            short=taken.short,
            earlier=self.looks_before(number),
            plan=adapter_for(self.design.plan_type).validate_python(taken.plan),
            verdict=taken.verdict,
            values=taken.values,
            data=partial(self.data_at, number),
            resized_to=resizing.size if resizing and resizing.after == number else None,
            **cast(dict[str, Any], taken.closures),
        )

    def data_at(self, number: int) -> ByArm[Any]:
        return self.data(self.trial.roster.look(self.name, number).tally, number)

    def closures_now(self) -> dict[str, Any]:
        status = self.trial.enrolment
        closures = {
            "closed_arms": status.closed_arms,
            "reopened_arms": status.reopened_arms,
            "closed_populations": status.closed_populations,
            "reopened_populations": status.reopened_populations,
        }
        if self.protocol.clusters:
            closures["enrolling_sites"] = sorted(self.trial.state.census.sites)
        if margin := self.protocol.margin:
            closures |= {key: [*margin.closed_among(closures[key])] for key in ("closed_arms", "reopened_arms")}
        return {field: tuple(names) for field, names in closures.items() if names}

    def arms_closed_before(self, look: int | None) -> Collection[str]:
        if look is None:
            return super().arms_closed_before(look)
        taken = self.look(look)
        return taken.closed_arms + taken.reopened_arms

    def looks_before(self, number: int) -> Sequence[Look]:
        return _Looks(range(self.memory.missed + 1, number), self.look)

    def running_look(self) -> Look:
        """The coming look or, if none is to come, the final analysis; on the data as they stand."""
        size, number, planned = self.size(self.memory.counted), self.memory.looks_taken + 1, self.next_look_at
        if self.memory.final_look:
            return replace(self.look(self.memory.final_look), size=size, running=True)
        coming = self.leader.next_look_at
        final = coming is None or self.leader.size_after(coming) is None
        look = Look(
            number=number,
            size=size,
            planned=planned,
            final=final,
            running=True,
            earlier=self.looks_before(number),
            **self.closures_now(),
        )
        return replace(look, plan=self.design.plan(look))

    def judge(self, tally: Tally, number: int, look: Look) -> Judgement:
        if look.enrolling_sites:  # a correction may have emptied one since
            sites = self.trial.state.census.sites
            look = replace(look, site_arms={it: tuple(sites.get(it, ())) for it in look.enrolling_sites})
        return self.design.decide(self.data(tally, number), look)

    def judge_again(self, number: int) -> Judgement:
        return self.at_look(number).judge(self.trial.roster.look(self.name, number).tally, number, self.look(number))

    def view(self) -> Judgement:
        memory = self.memory
        return memory.kept_view or self.judge(memory.counted, memory.looks_taken + 1, self.running_look())

    def join(self) -> None:
        if self.follows:
            self.memory.missed = self.memory.looks_taken = self.leader.looks_due

    def conclude(self) -> Iterator[Ruling]:
        size, planned = self.size(self.memory.counted), self.next_look_at
        waiting = planned is not None and self.only_overdue_are_missing()
        self.memory.waiting_since = (self.memory.waiting_since or self.trial.now) if waiting else None
        if self.follows:
            if self.leader.looks_due > self.memory.looks_taken:
                yield from self.take_or_defer(size, short=False)
        elif planned is not None and size >= planned:
            yield from self.take_or_defer(size, short=False)
        elif self.memory.undecided:
            return  # whether a final analysis is owed depends on their verdicts
        elif planned is not None and not self.memory.closed_out and self.all_is_in() and self.wants_short_look():
            self.memory.closed_out = True
            yield from self.take_or_defer(size, short=True)

    def objection_to_look(self) -> str | None:
        """Why the DSMB cannot call an unplanned look now."""
        if self.follows or not self.design.allows_unplanned_looks:
            return f"The action look does not apply to rule {self.name}."
        taken = self.looks_before(self.memory.looks_taken + 1)
        return self.design.objection_to_look(self.size(self.memory.counted), taken)

    def check_action(self, action: Action) -> None:
        if objection := self.objection_to_look():
            raise Refused(objection)

    def act(self, action: Action) -> Iterator[Ruling]:
        # Checked when it was taken, but a log may be replayed under another protocol.
        if self.objection_to_look() is None:
            yield from self.take_or_defer(self.size(self.memory.counted), short=False)

    def wants_short_look(self) -> bool:
        counted = self.memory.counted
        return any(group in counted for group in self.arm_of) and self.design.owes_final_analysis(
            stopped=self.may_have_stopped, new_data=self.size(counted) > self.memory.reached
        )

    def coming_look(self, size: int, *, short: bool) -> Look:
        """The look that would be taken now at this size."""
        number, reached = self.memory.looks_taken + 1, max(size, self.memory.reached)
        later = self.leader.next_look_at if self.follows else self.size_after(reached)
        look = Look(
            number=number,
            size=size,
            planned=self._planned_for(size, short=short),
            final=short or later is None,
            short=short,
            earlier=self.looks_before(number),
            **self.closures_now(),
        )
        return replace(look, plan=self.design.plan(look))

    def take_look(self, size: int, *, short: bool, tally: Tally | None = None) -> Ruling:
        return self.decide(*self.fix_look(size, short=short, tally=tally))

    def take_or_defer(self, size: int, *, short: bool) -> Iterator[Ruling]:
        look, number, judgement = self.fix_look(size, short=short)
        if self.defers(number, judgement):
            self.carry_forward(number, judgement)  # for the running view, and for any look that falls due meanwhile
        else:
            yield self.decide(look, number, judgement)

    @property
    def awaits_whole_file(self) -> bool:
        """Data that are half corrected never stood, so no claim may rest on them. A safety rule cannot wait."""
        if not self.trial.state.correcting or self.trial.protocol.lacks("whole_files"):
            return False
        return isinstance(self.settings, EfficacySettings)

    def defers(self, number: int, judgement: Judgement) -> bool:
        """Halfway through a file's corrections nothing is closed or overturned. Once one look waits, all do."""
        if not self.trial.state.correcting:
            return False
        standing = self.trial.roster.look(self.name, number).effects
        if self.memory.undecided or self.awaits_whole_file or any_closure(*judgement.effects, *standing):
            self.memory.undecided = sorted({*self.memory.undecided, number})
        return bool(self.memory.undecided)

    def fix_look(self, size: int, *, short: bool, tally: Tally | None = None) -> tuple[LookRecord, int, Judgement]:
        """On those who count now, unless another `tally` is given."""
        memory, look = self.memory, self.coming_look(size, short=short)
        plan = as_saved(look.plan, self.design.plan_type)
        memory.reached, memory.looks_taken = max(size, memory.reached), (number := look.number)
        if look.final:
            memory.final_look = number
        taken = TakenLook(self.trial.now, size, look.planned, short, plan, closures=self.closures_now())
        stored = self.trial.roster.looks[self.name, number] = LookRecord(
            dict(memory.counted if tally is None else tally)
        )
        if isinstance(self.settings.looks, list):
            memory.taken[number] = taken
        else:
            stored.taken = taken
        return stored, number, self.judge(stored.tally, number, look)

    def decide(self, look: LookRecord, number: int, judgement: Judgement) -> Ruling:
        """Rule on a look that has just fallen due."""
        return self.record(look, self.ruling(judgement, number, fired=self.alerts_on(judgement, number)))

    def remark(
        self, judgement: Judgement, look: int | None, *, fired: bool, replaces: str | None, provisional: bool = False
    ) -> Ruling:
        """A final verdict that is good or bad news is urgent, although there may be nothing left to stop."""
        ruling = super().remark(judgement, look, fired=fired, replaces=replaces, provisional=provisional)
        is_news = judgement.verdict != NOT_EVALUABLE and self.kind.verdict(judgement.verdict).tone is not None
        return replace(ruling, urgent=True) if look and self.is_final(look) and is_news else ruling

    def alerts_on(self, judgement: Judgement, look: int) -> bool:
        return bool(lasting_effects(judgement)) or self.design.alerts_on(judgement, self.look(look))

    def record(self, look: LookRecord, ruling: Ruling) -> Ruling:
        assert ruling.look
        look.decision, look.verdict, look.doubt = ruling.id, ruling.judgement.verdict, ruling.judgement.doubt
        if ruling.decides or ruling.provisional:  # otherwise it only informs, and what was signed stands
            look.effects = list(map(repr, lasting_effects(ruling.judgement)))
            self.carry_forward(ruling.look, ruling.judgement)
        return ruling

    def carry_forward(self, look: int, judgement: Judgement) -> None:
        """The values are kept as the log has them, so that a restart changes nothing."""
        taken = self.taken(look)
        values = {name: value for name, value in judgement.values.items() if name in self.design.carried_forward}
        taken.verdict, taken.values = judgement.verdict, json.loads(json.dumps(values))

    def check_amendment(self, settings: LookSettings) -> Iterator[Problem]:
        if settings.follows != self.follows:
            yield Problem(("looks",), "cannot begin or cease to follow a rule; retire this rule and add a new one")
        else:
            yield from self.design.check_amendment(settings, self.looks_before(self.memory.looks_taken + 1))

    def might_object_to(self, settings: LookSettings) -> bool:
        taken, size = self.looks_before(self.memory.looks_taken + 1), self.size(self.memory.counted)
        return settings.follows != self.follows or self.design.might_object_to(
            settings, taken, size=size, closed=self.enrolment_is_over
        )

    def _planned_for(self, size: int, *, short: bool) -> int | None:
        if short:
            return looks[-1] if isinstance(looks := self.schedule.looks, list) else self.next_look_at
        planned, reached = None, self.memory.reached
        while (coming := self.size_after(reached)) is not None and coming <= size:
            planned = reached = coming
        return planned


def lasting_effects(judgement: Judgement) -> tuple[Effect, ...]:
    """New weights are routine, and the next look replaces them."""
    return tuple(effect for effect in judgement.effects if not isinstance(effect, SetWeights))


def overturns(judgement: Judgement, look: LookRecord) -> bool:
    effects = list(map(repr, lasting_effects(judgement)))
    return (judgement.verdict, effects, judgement.doubt) != (look.verdict, look.effects, look.doubt)


class _Looks(Sequence[Look]):
    """Each is read only if the design asks for it, so that a look costs the same however many came before."""

    def __init__(self, numbers: range, read: Callable[[int], Look]) -> None:
        self._numbers, self._read = numbers, read

    def __len__(self) -> int:
        return len(self._numbers)

    def __getitem__(self, index: Any) -> Any:
        chosen = self._numbers[index]
        return _Looks(chosen, self._read) if isinstance(chosen, range) else self._read(chosen)
