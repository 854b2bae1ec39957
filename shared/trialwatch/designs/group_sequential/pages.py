"""Keeps a rule's timelines in pages among the roster's records, so that a step reads and saves only the last."""

from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass, replace

from trialwatch.conduct.drivers.base import AnyRule
from trialwatch.conduct.roster import Look, Roster, Tally
from trialwatch.conduct.state import TrialState
from trialwatch.designs.group_sequential.cells import ARMS
from trialwatch.designs.group_sequential.memory import SequentialMemory
from trialwatch.designs.group_sequential.timelines import Timeline

_LINES_ON_A_PAGE = 128
_MOST_LINES_EACH = 3  # beyond this the pages are written afresh, which costs little for each change since the last time


@dataclass(frozen=True, slots=True)
class Pages:
    """A change adds the new timeline to the last page, and subtracts the old one there.

    Each page is saved as a look would be. They are numbered down from -1, which no look can be.
    """

    rule: str
    memory: SequentialMemory
    roster: Roster

    def replace(self, old: Timeline | None, new: Timeline | None) -> None:
        for timeline, sign in ((old, -1), (new, 1)):
            if timeline:
                self._write(str(timeline), sign)
        participants = sum(self.memory.counted.get(arm, 0) for arm in ARMS)
        if (self.memory.pages - 2) * _LINES_ON_A_PAGE > _MOST_LINES_EACH * participants:
            lines, self.memory.pages = self._lines(), 0
            for line in lines:
                self._write(line, 1)

    def everyone(self) -> Tally:
        """It reads every page, so no ordinary event may need it."""
        return self.memory.counted | self._lines()

    def _lines(self) -> Tally:
        lines = Counter[str]()
        for page in range(1, self.memory.pages + 1):
            lines.update(self.roster.look(self.rule, -page).tally)
        return {line: count for line, count in lines.items() if count}

    def _write(self, line: str, sign: int) -> None:
        memory = self.memory
        if not memory.pages or len(self.roster.look(self.rule, -memory.pages).tally) >= _LINES_ON_A_PAGE:
            memory.pages += 1
            self.roster.looks[self.rule, -memory.pages] = Look({})
        page = self.roster.look(self.rule, -memory.pages).tally
        if count := page.pop(line, 0) + sign:
            page[line] = count


def with_views(state: TrialState, rules: Iterable[AnyRule]) -> TrialState:
    """A copy of the state that can give the running view without any of the roster's records."""
    memories = dict(state.memories)
    for rule in rules:
        if isinstance(rule.memory, SequentialMemory) and rule.memory.pages:
            with suppress(ArithmeticError, LookupError, ValueError):  # a broken rule must not stop the fold
                memories[rule.name] = memories[rule.name] | {"kept_view": asdict(rule.view())}
    return replace(state, memories=memories)
