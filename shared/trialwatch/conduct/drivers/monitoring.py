"""Drives a `Monitor`, which has no planned looks and is tried after every event."""

from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from trialwatch.conduct.drivers.base import ON_CORRECTED_DATA, Memory, Ruling, weights_in
from trialwatch.conduct.drivers.closing import any_closure
from trialwatch.conduct.drivers.comparing import ComparingDriver
from trialwatch.conduct.drivers.observations import arm_counted, by_arm, cell_of
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.roster import Participant, Share, Tally, move
from trialwatch.protocol.errata import Erratum
from trialwatch.rules.effects import CloseEnrolment, SetWeights
from trialwatch.rules.judgement import NOT_EVALUABLE, Judgement
from trialwatch.rules.monitors import Accrued, Monitor, MonitorSettings

_CLOSES_ENROLMENT = repr(CloseEnrolment())


@dataclass(slots=True)
class Firing:
    """The participants on whom a monitor fired, kept so that a correction can be checked on the same ones."""

    tally: Tally
    through: int  # the rank of the last of them
    look: int
    decision: str
    calls: list[str]  # see `_calls`; none once it is overturned
    mended: bool = False  # reading the data again has changed the tally, and there has been no ruling on it yet

    def is_borne_out_by(self, judgement: Judgement) -> bool:
        return set(self.calls) <= set(_calls(judgement))


@dataclass(slots=True, kw_only=True)
class MonitorMemory(Memory):
    counted: Tally = field(default_factory=dict)
    ranked: int = 0
    firings: list[Firing] = field(default_factory=list)
    cases_told: int = 0
    last_telling: str | None = None  # the latest decision on a further case
    case_withdrawn: bool = False  # by reading the data again, with no ruling on it yet
    deferred: bool = False  # it rules on nothing until the end of a file with corrections
    weights: dict[str, float] | None = None  # the last that it gave


class MonitorDriver(ComparingDriver[MonitorSettings, MonitorMemory]):
    """A firing is recorded as a look. There is another only for a verdict or effect that no standing firing has.

    Each further case, and each change of weights, is a decision between looks.
    """

    design: Monitor[Any, Any]
    memory_type = MonitorMemory
    _viewed: tuple[int, Judgement] | None = None  # and how many were enrolled then

    @property
    def compared(self) -> tuple[str, ...]:
        return self.design.compared

    @property
    def has_fired(self) -> bool:
        return any(firing.calls for firing in self.memory.firings)

    @property
    def has_enough(self) -> bool:
        return self.design.has_enough(self._data(self.memory.counted))

    @property
    def full(self) -> bool:
        return CloseEnrolment() in self.view().effects

    def judge(self, tally: Tally) -> Judgement:
        return self.design.decide(self._data(tally))

    def view(self) -> Judgement:
        """Most events leave a monitor's data as they were, so the design is asked only when they change."""
        if self._viewed is None or self._viewed[0] != self.trial.state.enrolled:
            self._viewed = self.trial.state.enrolled, self.judge(self.memory.counted)
        return self._viewed[1]

    def observe(self, participant: Participant, record: ParticipantRecord) -> Iterator[Ruling]:
        memory, share = self.memory, participant.shares.get(self.name) or Share()
        old, new = share.counted, self._cells(record)
        if new == old:
            return
        if share.rank is None:
            share.rank = memory.ranked = memory.ranked + 1
        share.counted, participant.shares[self.name], self._viewed = new, share, None
        move(memory.counted, old, new)
        case_withdrawn = memory.cases_told > 0 and self._cases < memory.cases_told
        if case_withdrawn:
            memory.cases_told = self._cases
        including = [firing for firing in memory.firings if share.rank <= firing.through]
        is_news = not (record.by_correction or self.trial.mending or self.design.revises_firings)
        was_further = case_withdrawn and share.further_case
        if was_further or (is_news and including and self._untold > 0):
            share.further_case = not was_further
        for firing in including:
            move(firing.tally, old, new)
        waits = self.trial.mending or self._defers(including)
        for firing in including:
            if (is_news or was_further) and self._stands(firing):
                continue
            if waits:
                firing.mended = True
            else:
                yield self._check_again(firing)
        if case_withdrawn and memory.last_telling and (was_further or not including):
            if waits:
                memory.case_withdrawn = True
            else:
                yield self._tell(ON_CORRECTED_DATA, may_hold=False, replaces=memory.last_telling)

    def take_amendment(self) -> None:
        """A raised threshold is watched for anew."""
        memory, had_fired = self.memory, self.has_fired
        memory.firings = [it for it in memory.firings if not it.calls or it.is_borne_out_by(self.view())]
        if had_fired and not self.has_fired:
            memory.last_verdict = "continue"

    def conclude(self) -> Iterator[Ruling]:
        memory, view = self.memory, self.view()
        if self._defers():
            return
        if memory.deferred:
            memory.deferred = False
            yield from self.reread(())
        for firing in [it for it in memory.firings if _CLOSES_ENROLMENT in it.calls and not self.full]:
            yield self._supersede(firing, view, "The target is no longer reached")
            memory.firings.remove(firing)
        if not set(_calls(view)) <= {call for firing in memory.firings for call in firing.calls}:
            yield self._fire(view)
        elif self._untold:
            yield self._tell(_further(self._untold), may_hold=self.settings.holds_again)
        if view.effects or memory.weights:
            yield from self._reweigh(view)

    def _defers(self, corrected: Iterable[Firing] = ()) -> bool:
        """Halfway through a file's corrections, nothing is closed and no closure is overturned."""
        memory = self.memory
        if self.trial.state.correcting and not memory.deferred:
            found = [self.view(), *(self.at_look(it.look).judge(it.tally) for it in corrected)]
            standing = (call for firing in memory.firings for call in firing.calls)
            memory.deferred = any_closure(*standing, *(effect for it in found for effect in it.effects))
        return self.trial.state.correcting and memory.deferred

    def _reweigh(self, view: Judgement) -> Iterator[Ruling]:
        if (weights := weights_in(view)) != self.memory.weights:
            self.memory.weights = weights and dict(weights)
            weights_alone = replace(view, effects=tuple(it for it in view.effects if isinstance(it, SetWeights)))
            yield replace(self.ruling(weights_alone, None, fired=False), reweighs=True)

    def ruling(
        self, judgement: Judgement, look: int | None, *, fired: bool, may_hold: bool = True, replaces: str | None = None
    ) -> Ruling:
        """Weights go by everyone, so a firing, which is checked again on its own participants, never sets them."""
        ruling = super().ruling(judgement, look, fired=fired, may_hold=may_hold, replaces=replaces)
        return replace(ruling, reweighs=False)

    def take_erratum(self, erratum: Erratum) -> bool:
        return erratum == "every_case" and self._untold > 0

    def past_judgements(self) -> dict[int, Judgement]:
        return {it.look: self.at_look(it.look).judge(it.tally) for it in self.memory.firings}

    def reread(self, changed: Container[int]) -> Iterator[Ruling]:
        """A case that comes to light is left to `conclude`, where it can hold."""
        memory = self.memory
        withdrawn, memory.case_withdrawn = memory.case_withdrawn, False
        for firing in memory.firings:
            if firing.mended:
                firing.mended = False
                yield self._check_again(firing)
        if withdrawn and self.has_fired and not self._untold:
            yield self._tell(ON_CORRECTED_DATA, may_hold=False, replaces=memory.last_telling)

    def reconsider(self) -> Iterator[Ruling]:
        yield from self.reread(())
        if self._untold:  # they may well have been before the committee that lifted the hold
            yield self._tell(_further(self._untold), may_hold=False)

    def _cells(self, record: ParticipantRecord) -> tuple[str, ...]:
        arm = arm_counted(self.design, record) if record.belongs_to(self.settings.population) else None
        observation = self.design.observe(record) if arm and self.is_concurrent(record) else None
        return () if arm is None or observation is None else (cell_of(self.design, arm, observation),)

    def _data(self, tally: Tally) -> Accrued[Any]:
        return Accrued(by_arm(self.design, tally), self.trial.state.enrolled)

    @property
    def _cases(self) -> int:
        return self.design.cases(self._data(self.memory.counted))

    @property
    def _untold(self) -> int:
        if not self.has_fired or self.trial.protocol.lacks("every_case") or not _calls(self.view()):
            return 0
        return self._cases - self.memory.cases_told

    def _fire(self, judgement: Judgement) -> Ruling:
        memory = self.memory
        memory.looks_taken += 1
        ruling = self.ruling(judgement, memory.looks_taken, fired=True)
        firing = Firing(dict(memory.counted), memory.ranked, memory.looks_taken, ruling.id, _calls(judgement))
        memory.firings, memory.cases_told = [*(it for it in memory.firings if it.calls), firing], self._cases
        return ruling

    def _tell(self, preamble: str, *, may_hold: bool, replaces: str | None = None) -> Ruling:
        ruling = self.ruling(self.view().after(preamble), None, fired=True, may_hold=may_hold, replaces=replaces)
        self.memory.cases_told, self.memory.last_telling = self._cases, ruling.id
        return ruling

    def _stands(self, firing: Firing) -> bool:
        return firing.is_borne_out_by(self.at_look(firing.look).judge(firing.tally))

    def _check_again(self, firing: Firing) -> Ruling:
        memory, as_fired = self.memory, self.at_look(firing.look)
        judgement = as_fired.judge(firing.tally)
        if not firing.is_borne_out_by(judgement) and firing.is_borne_out_by(now := as_fired.judge(memory.counted)):
            # Later participants bear it out. Withdrawing it, only to fire again at once, would mislead.
            firing.tally, firing.through, judgement = dict(memory.counted), memory.ranked, now
        return self._supersede(firing, judgement, ON_CORRECTED_DATA)

    def _supersede(self, firing: Firing, judgement: Judgement, preamble: str) -> Ruling:
        changed = _calls(judgement) != firing.calls
        ruling = self.ruling(judgement.after(preamble), firing.look, fired=changed, replaces=firing.decision)
        firing.decision, firing.calls = ruling.id, _calls(judgement)
        if changed:
            self.memory.cases_told = self._cases
        return ruling


def _calls(judgement: Judgement) -> list[str]:
    """What a judgement would have people told: its verdict, unless that is to go on, and each effect but weights."""
    verdict = [] if judgement.verdict in ("continue", NOT_EVALUABLE) else [judgement.verdict]
    return verdict + sorted(repr(it) for it in judgement.effects if not isinstance(it, SetWeights))


def _further(cases: int) -> str:
    return "A further case" if cases == 1 else f"{cases} further cases"
