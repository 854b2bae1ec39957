"""Trials in which time plays no part: a cohort is treated, and its look has every outcome."""

import numpy as np

from trialwatch.simulation.dose.boin12.rule import OUT, Counts, Course, Leaning, Rule, move
from trialwatch.simulation.dose.participants import Flags, Floats, Integers, Population

_LARGEST_TABLE = 4_000_000
_KNOWN = 8  # the bit above those of a `Leaning`


class Cells:
    """A dose's counts are the digits of one number, its cell. What follows from a cell is worked out once."""

    def __init__(self, rule: Rule) -> None:
        self._rule, self._base, self.paired = rule, rule.per_dose + 1, not rule.design.utilities.additive
        size = self._base ** (3 + self.paired)
        self.dtype = np.int32 if size < 2**31 else np.int64
        self._tabulated = size <= _LARGEST_TABLE
        self._scores = np.zeros(size if self._tabulated else 0)
        self._bits = np.zeros(len(self._scores), dtype=np.uint8)

    def of(self, n: Integers, toxicity: Flags, efficacy: Flags) -> Integers:
        """The cell of one cohort, whose participants are the rows. Cells add up as their counts do."""
        cell = n.astype(self.dtype)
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


def play_by_cohort(rule: Rule, cells: Cells, population: Population, luck: Floats) -> tuple[Course, Integers]:
    """The course of each trial, and the dose of each place.

    Only the current dose's data change, and no dose is skipped. So no dose below it is too toxic, and a look needs
    no more than its two neighbours. A trial that has ended goes on with cohorts of nobody, and stays where it is.
    """
    trials = luck.shape[1]
    # Rows are doses, with one that does not exist at each end.
    cell_at = np.zeros((rule.doses + 2, trials), dtype=cells.dtype)
    score_at = np.full(cell_at.shape, cells.judge(np.zeros(1, dtype=cells.dtype))[0])
    score_at[[0, -1]] = OUT
    flat_cells, flat_scores, column = cell_at.ravel(), score_at.ravel(), np.arange(trials)
    dose = np.full(trials, rule.start_dose, dtype=np.int8)
    highest, running, doses = dose.copy(), np.ones(trials, dtype=bool), np.zeros(luck.shape, dtype=np.int8)

    for first in range(0, rule.places, rule.cohort_size):
        cohort = slice(first, first + rule.cohort_size)
        level = dose.astype(np.intp)
        below = (level - 1) * trials + column  # the current dose and the next are at the same offset, in later rows
        cell = flat_cells[trials:].take(below)
        toxicity, efficacy = population.outcomes(luck[cohort], level)
        size, treated, room = running * np.int16(len(toxicity)), running, None
        if rule.per_dose < rule.places:
            room = rule.per_dose - cells.size(cell)
            size = np.minimum(size, room)
            treated = np.arange(len(toxicity), dtype=size.dtype)[:, None] < size
        doses[cohort] = dose * treated
        cell += cells.of(size, toxicity & treated, efficacy & treated)
        score, leaning = cells.judge(cell)
        flat_cells[trials:][below], flat_scores[trials:][below] = cell, score

        lower, higher = flat_scores.take(below), flat_scores[2 * trials :].take(below)
        step, stopped = move(lower, score, higher, leaning, untried=dose == highest)
        running = running & ~stopped & (True if room is None else size < room)
        if not running.any():
            break
        dose += step * running
        np.maximum(highest, dose, out=highest)
    return Course(cells.counts(cell_at[1:-1]), stopped), doses
