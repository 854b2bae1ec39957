"""A table of what the rule makes of a dose with complete outcomes, filled in as trials come to need it."""

from typing import Any

import numpy as np

from trialwatch.designs.boin12.fast.rule import OUT, Counts, Leaning, Rule
from trialwatch.simulation.dose.participants import Flags, Floats, Integers

_LARGEST_TABLE = 4_000_000
_KNOWN = 8  # the bit above those of a `Leaning`


class Cells:
    """A dose's counts are the digits of one number, its cell. What follows from a cell is worked out once."""

    def __init__(self, rule: Rule) -> None:
        self._rule, self._base, self.paired = rule, rule.per_dose + 1, not rule.design.utilities.additive
        size = self._base ** (3 + self.paired)
        self.dtype: type[np.integer[Any]] = np.int32 if size < 2**31 else np.int64
        self._tabulated = size <= _LARGEST_TABLE
        self._scores = np.zeros(size if self._tabulated else 0)
        self._bits = np.zeros(len(self._scores), dtype=np.uint8)

    def untried(self, trials: int) -> tuple[Integers, Floats]:
        """Cells and scores before anyone is treated. Rows are doses, with one that does not exist at each end."""
        cells = np.zeros((self._rule.doses + 2, trials), dtype=self.dtype)
        scores = np.full(cells.shape, self.judge(cells[0, :1])[0].item())
        scores[[0, -1]] = OUT
        return cells, scores

    def of(self, n: Integers, toxicity: Flags, efficacy: Flags) -> Integers:
        """The cell of one cohort, whose participants are the rows. Cells add up as their counts do."""
        cell: Integers = n.astype(self.dtype)
        for outcome in (toxicity, efficacy, toxicity & efficacy) if self.paired else (toxicity, efficacy):
            cell *= self._base
            cell += outcome.view(np.uint8).sum(axis=0, dtype=np.uint8 if len(outcome) < 256 else np.int16)
        return cell

    def counts(self, cells: Integers) -> Counts:
        digits: list[Integers] = []
        for _ in range(2 + self.paired):
            rest = cells // self._base
            digits.insert(0, (cells - rest * self._base).astype(np.int16))
            cells = rest
        return Counts(cells.astype(np.int16), digits[0], digits[1], digits[2] if self.paired else 0)

    def size(self, cells: Integers) -> Integers:
        return cells // self.dtype(self._base ** (2 + self.paired))

    def judge(self, cells: Integers) -> tuple[Floats, Leaning]:
        scores, bits = self._look_up(cells.astype(np.intp)) if self._tabulated else self._work_out_distinct(cells)
        return scores, Leaning(*((bits & bit) > 0 for bit in (1, 2, 4)))

    def _look_up(self, cells: Integers) -> tuple[Floats, Integers]:
        bits = self._bits.take(cells)
        if not bits.all():
            new = np.unique(cells[bits == 0])
            self._scores[new], self._bits[new] = self._work_out(new)
            bits = self._bits.take(cells)
        return self._scores.take(cells), bits

    def _work_out_distinct(self, cells: Integers) -> tuple[Floats, Integers]:
        distinct, where = np.unique(cells, return_inverse=True)
        scores, bits = self._work_out(distinct)
        return scores.take(where), bits.take(where)

    def _work_out(self, cells: Integers) -> tuple[Floats, Integers]:
        rule, counts = self._rule, self.counts(cells)
        toxic = counts.toxicities >= rule.toxic_from[counts.n]
        admissible = ~toxic & (counts.responses >= rule.active_from[counts.n])
        falls, may_rise, explores = rule.leaning(
            counts.n, counts.toxicities / np.maximum(counts.n, 1, dtype=float), toxic
        )
        bits = (falls + 2 * may_rise + 4 * explores + _KNOWN).astype(np.uint8)
        return rule.scores(rule.quasi_events(counts), counts.n, admissible), bits
