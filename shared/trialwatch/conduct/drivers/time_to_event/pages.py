"""Keeps a rule's timelines in pages among the roster's records, so that a step reads and saves only the last."""

from collections.abc import Sequence
from dataclasses import dataclass

from trialwatch.conduct.drivers.time_to_event.memory import EVENTS, TimedMemory
from trialwatch.conduct.roster import Look, Roster, Tally

_LINES_ON_A_PAGE = 128
_MOST_LINES_EACH = 3  # beyond this the pages are written afresh, which costs little for each change since the last time


@dataclass(frozen=True, slots=True)
class Pages:
    """A change adds the new timeline to the last page, and subtracts the old one there.

    Each page is saved as a look would be. They are numbered down from -1, which no look can be.
    """

    rule: str
    memory: TimedMemory
    roster: Roster

    def replace(self, old: Sequence[str], new: Sequence[str]) -> None:
        for lines, sign in ((old, -1), (new, 1)):
            for line in lines:
                self._write(line, sign)
        participants = sum(count for group, count in self.memory.counted.items() if group != EVENTS)
        if (self.memory.pages - 2) * _LINES_ON_A_PAGE > _MOST_LINES_EACH * participants:
            standing, self.memory.pages = self._lines(), 0
            for line in standing:
                self._write(line, 1)

    def everyone(self) -> Tally:
        """It reads every page, so no ordinary event may need it."""
        return self.memory.counted | self._lines()

    def _lines(self) -> Tally:
        lines: Tally = {}
        for page in range(1, self.memory.pages + 1):
            for line, count in self.roster.look(self.rule, -page).tally.items():
                lines[line] = lines.get(line, 0) + count
        return {line: count for line, count in lines.items() if count}

    def _write(self, line: str, sign: int) -> None:
        memory = self.memory
        if not memory.pages or len(self.roster.look(self.rule, -memory.pages).tally) >= _LINES_ON_A_PAGE:
            memory.pages += 1
            self.roster.looks[self.rule, -memory.pages] = Look({})
        page = self.roster.look(self.rule, -memory.pages).tally
        if count := page.pop(line, 0) + sign:
            page[line] = count
