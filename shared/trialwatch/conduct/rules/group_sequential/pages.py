"""Keeps a rule's timelines a page at a time among the roster's records, so that an event reads and saves one page."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass, replace

from trialwatch.conduct.roster import Look, Roster, Tally, move
from trialwatch.conduct.rules.base import AnyRule
from trialwatch.conduct.rules.group_sequential.memory import SequentialMemory
from trialwatch.conduct.rules.group_sequential.timelines import Timeline
from trialwatch.conduct.state import TrialState

_PARTICIPANTS_ON_A_PAGE = 64


@dataclass(frozen=True, slots=True)
class Pages:
    """Each is saved as a look would be. They are numbered down from -1, which no look can be."""

    rule: str
    memory: SequentialMemory
    roster: Roster

    def replace(self, order: int, old: Timeline | None, new: Timeline | None) -> None:
        page = order // _PARTICIPANTS_ON_A_PAGE + 1
        while self.memory.pages < page:
            self.memory.pages += 1
            self.roster.looks[self.rule, -self.memory.pages] = Look({})
        move(self.roster.look(self.rule, -page).tally, [str(old)] if old else [], [str(new)] if new else [])

    def everyone(self) -> Tally:
        """It reads every page, so no ordinary event may need it."""
        tally = dict(self.memory.counted)
        for page in range(1, self.memory.pages + 1):
            tally |= self.roster.look(self.rule, -page).tally
        return tally


def with_views(state: TrialState, rules: Iterable[AnyRule]) -> TrialState:
    """A copy of the state that can give the running view without any of the roster's records."""
    memories = dict(state.memories)
    for rule in rules:
        if isinstance(rule.memory, SequentialMemory) and rule.memory.pages:
            with suppress(ArithmeticError, LookupError, ValueError):  # a broken rule must not stop the fold
                memories[rule.name] = memories[rule.name] | {"kept_view": asdict(rule.view())}
    return replace(state, memories=memories)
