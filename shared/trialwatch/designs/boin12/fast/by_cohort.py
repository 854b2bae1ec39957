"""Trials in which time plays no part: a cohort is treated, and its look has every outcome."""

import numpy as np

from trialwatch.designs.boin12.fast.cells import Cells
from trialwatch.designs.boin12.fast.rule import Course, Rule, move
from trialwatch.simulation.dose.participants import Participants, Population


def play_by_cohort(rule: Rule, cells: Cells, population: Population, people: Participants) -> Course:
    """Only the current dose's data change, and no dose is skipped, so a look needs no more than its two neighbours.

    A trial that has ended goes on with cohorts of nobody, and stays where it is.
    """
    luck, trials = people.luck, people.luck.shape[1]
    cell_at, score_at = cells.untried(trials)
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
    longest = float(max(people.toxicity_delay.otherwise, people.efficacy_delay.otherwise))
    enrolled_at = np.broadcast_to(np.arange(rule.places)[:, None] // rule.cohort_size * longest, luck.shape)
    return Course(cells.counts(cell_at[1:-1]), stopped, doses, enrolled_at)
