"""Rules with no planned looks: they are tried after every event."""

from abc import abstractmethod
from collections.abc import Container, Iterator
from dataclasses import dataclass, field
from typing import TypeVar

from trialwatch.conduct.drivers.base import ON_CORRECTED_DATA, Memory, Rule, Ruling
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.roster import Participant, Share, Tally, move
from trialwatch.protocol.errata import Erratum
from trialwatch.rules.judgement import Judgement
from trialwatch.rules.monitors import TRIGGERED, CaseSettings, TriggerSettings


@dataclass(slots=True)
class Firing:
    """The participants on whom a trigger fired, kept so that a correction can be checked on the same ones."""

    tally: Tally
    through: int  # the rank of the last of them
    decision: str
    mended: bool = False  # reading the data again has changed the tally, and there has been no ruling on it yet


@dataclass(slots=True, kw_only=True)
class TriggerMemory(Memory):
    counted: Tally = field(default_factory=dict)
    ranked: int = 0
    firing: Firing | None = None
    cases_told: int = 0
    last_telling: str | None = None  # the latest decision on a further case
    case_withdrawn: bool = False  # by reading the data again, with no ruling on it yet


S = TypeVar("S", bound=TriggerSettings)


class Trigger(Rule[S, TriggerMemory]):
    """A firing is recorded as a look. There is a second only if the first has been overturned.

    Each further case is a decision between looks.
    """

    memory_type = TriggerMemory
    alarming = frozenset({TRIGGERED})

    @abstractmethod
    def cells(self, record: ParticipantRecord) -> tuple[str, ...]:
        """What an enrolled member of the population adds to the tally."""

    @abstractmethod
    def is_met(self, tally: Tally) -> bool: ...

    @abstractmethod
    def judge(self, tally: Tally) -> Judgement: ...

    def cases(self, tally: Tally) -> int:
        """How many have had what the rule watches for, if one more is news once it has fired."""
        return 0

    def verdict(self, tally: Tally) -> str:
        return TRIGGERED if self.is_met(tally) else "continue"

    @property
    def has_fired(self) -> bool:
        return self.memory.last_verdict == TRIGGERED

    def view(self) -> Judgement:
        return self.judge(self.memory.counted)

    def observe(self, participant: Participant, record: ParticipantRecord) -> Iterator[Ruling]:
        memory, share = self.memory, participant.shares.get(self.name) or Share()
        old, new = share.counted, self.cells(record) if record.belongs_to(self.settings.population) else ()
        if new == old:
            return
        if share.rank is None:
            share.rank = memory.ranked = memory.ranked + 1
        share.counted, participant.shares[self.name] = new, share
        move(memory.counted, old, new)
        case_withdrawn = self.cases(memory.counted) < memory.cases_told
        memory.cases_told = min(memory.cases_told, self.cases(memory.counted))
        if memory.firing and share.rank <= memory.firing.through:
            move(memory.firing.tally, old, new)
            if self.trial.mending:
                memory.firing.mended = True
            else:
                yield self._check_again(memory.firing)
        elif case_withdrawn and memory.last_telling:
            if self.trial.mending:
                memory.case_withdrawn = True
            else:
                yield self._tell(ON_CORRECTED_DATA, may_hold=False, replaces=memory.last_telling)

    def take_amendment(self) -> None:
        if self.has_fired and not self.is_met(self.memory.counted):  # a raised threshold is watched for anew
            self.memory.last_verdict, self.memory.firing = "continue", None

    def conclude(self) -> Iterator[Ruling]:
        memory, settings = self.memory, self.settings
        if not self.has_fired and self.is_met(memory.counted):
            memory.looks_taken += 1
            ruling = self.ruling(self.view(), memory.looks_taken, fired=True)
            memory.firing = Firing(dict(memory.counted), memory.ranked, ruling.id)
            memory.cases_told = self.cases(memory.counted)
            yield ruling
        elif isinstance(settings, CaseSettings) and self._untold:
            yield self._tell(_further(self._untold), may_hold=settings.holds_again)

    def take_erratum(self, erratum: Erratum) -> bool:
        return erratum == "every_case" and self._untold > 0

    def past_judgements(self) -> dict[int, Judgement]:
        firing, look = self.memory.firing, self.memory.looks_taken
        return {look: self.at_look(look).judge(firing.tally)} if firing else {}

    def reread(self, changed: Container[int]) -> Iterator[Ruling]:
        """A case that comes to light is left to `conclude`, where it can hold."""
        memory = self.memory
        withdrawn, memory.case_withdrawn = memory.case_withdrawn, False
        if (firing := memory.firing) and firing.mended:
            firing.mended = False
            yield self._check_again(firing)
        if withdrawn and self.has_fired and not self._untold:
            yield self._tell(ON_CORRECTED_DATA, may_hold=False, replaces=memory.last_telling)

    def reconsider(self) -> Iterator[Ruling]:
        yield from self.reread(())
        if self._untold:  # they may well have been before the committee that lifted the hold
            yield self._tell(_further(self._untold), may_hold=False)

    def supersede(self, firing: Firing, judgement: Judgement, preamble: str) -> Ruling:
        changed = judgement.verdict != self.memory.last_verdict
        ruling = self.ruling(
            judgement.after(preamble), self.memory.looks_taken, fired=changed, replaces=firing.decision
        )
        firing.decision = ruling.id
        if changed:
            self.memory.cases_told = self.cases(self.memory.counted)
        return ruling

    @property
    def _untold(self) -> int:
        memory = self.memory
        if not self.has_fired or self.trial.protocol.lacks("every_case") or not self.is_met(memory.counted):
            return 0
        return self.cases(memory.counted) - memory.cases_told

    def _tell(self, preamble: str, *, may_hold: bool, replaces: str | None = None) -> Ruling:
        ruling = self.ruling(self.view().after(preamble), None, fired=True, may_hold=may_hold, replaces=replaces)
        self.memory.cases_told, self.memory.last_telling = self.cases(self.memory.counted), ruling.id
        return ruling

    def _check_again(self, firing: Firing) -> Ruling:
        memory = self.memory
        as_fired = self.at_look(memory.looks_taken)
        if self.has_fired and not as_fired.is_met(firing.tally) and as_fired.is_met(memory.counted):
            # Later participants bear it out. Withdrawing it, only to fire again at once, would mislead.
            firing.tally, firing.through = dict(memory.counted), memory.ranked
        return self.supersede(firing, as_fired.judge(firing.tally), ON_CORRECTED_DATA)


def _further(cases: int) -> str:
    return "A further case" if cases == 1 else f"{cases} further cases"
