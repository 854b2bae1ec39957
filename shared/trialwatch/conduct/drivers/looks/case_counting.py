"""Looks that go by the number of cases of a binary endpoint, however many participants have none."""

from typing import Any

from trialwatch.conduct.drivers.looks.memory import LookMemory
from trialwatch.conduct.drivers.looks.signed_cuts import LookDriver
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.roster import Look, Tally
from trialwatch.rules.design import ByArm
from trialwatch.rules.judgement import Judgement
from trialwatch.rules.looks import ENROLLED

_CASES = "cases"


class CaseCountingDriver(LookDriver[LookMemory]):
    """Few of those at risk have an outcome yet, so the design is also told how many are `ENROLLED` on each arm."""

    def size(self, tally: Tally) -> int:
        return tally.get(_CASES, 0)

    def cells_now(self, group: str, record: ParticipantRecord) -> tuple[str, ...]:
        cells = super().cells_now(group, record)
        return (*cells, _CASES) if cells and record.value(self.settings.endpoint) else cells

    def fix_look(self, size: int, *, short: bool, tally: Tally | None = None) -> tuple[Look, int, Judgement]:
        return super().fix_look(size, short=short, tally=self._with_enrolled(tally or self.memory.counted))

    def data(self, tally: Tally, look: int) -> ByArm[Any]:
        data, tally = super().data(tally, look), self._with_enrolled(tally)
        for group, arm in self.arm_of.items():
            data[arm][ENROLLED] = tally[f"enrolled {group}"]
        return data

    def _with_enrolled(self, tally: Tally) -> Tally:
        """A past look keeps the numbers that it had."""
        cells = (f"enrolled {group}" for group in self.arm_of)
        return {cell: self.memory.watched.get(cell, 0) for cell in cells} | tally
