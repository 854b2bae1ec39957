"""Trials in calendar time, one arrival after another: cohorts cut short, suspensions, and looks on partial data."""

import numpy as np

from trialwatch.designs.boin12.fast.cells import Cells
from trialwatch.designs.boin12.fast.pending import Roll, imputing_look, nth_earliest, suspended_until
from trialwatch.designs.boin12.fast.rule import Course, Rule, move
from trialwatch.simulation.dose.participants import Flags, Integers, Participants, Population


class Calendar:
    """All trials fill the same place at each step, each at its own time. One that has ended enrols at dose 0."""

    def __init__(self, rule: Rule, cells: Cells, population: Population, people: Participants, *, imputes: bool):
        self._rule, self._cells, self._imputes = rule, cells, imputes
        self._population, self._people = population, people
        self._roll = Roll.empty(people.luck.shape, people.toxicity_delay, people.efficacy_delay)
        trials = people.luck.shape[1]
        # By dose and trial. Cells count outcomes that are still to come.
        self._cell_at, self._score_at = cells.untried(trials)
        self._eliminated_at = np.full(self._cell_at.shape, np.inf)
        # By trial.
        self._dose = np.full(trials, rule.start_dose)
        self._left = np.full(trials, min(rule.cohort_size, rule.per_dose))  # places in the open cohort
        self._arrival, self._all_known_at, self._ended_at = np.zeros((3, trials))
        self._cut_at = np.full(trials, np.inf)  # when this dose or a lower one is eliminated early
        self._stopped = np.zeros(trials, dtype=bool)

    def play(self) -> Course:
        for place in range(self._rule.places):
            self._enrol(place)
            self._await_next(place + 1)
            if not self._dose.any():
                break
        counts = self._cells.counts(self._cell_at[1:-1])
        return Course(counts, self._stopped, self._roll.doses, self._roll.enrolled_at, self._ended_at)

    def _enrol(self, place: int) -> None:
        roll, people, running = self._roll, self._people, self._dose > 0
        toxicity, efficacy = self._population.outcomes(people.luck[place], self._dose)
        roll.doses[place], roll.enrolled_at[place] = self._dose, self._arrival
        for outcomes, event, delay in (
            (roll.toxicity, toxicity, people.toxicity_delay),
            (roll.efficacy, efficacy, people.efficacy_delay),
        ):
            outcomes.event[place], outcomes.known_at[place] = event, self._arrival + delay.given(event, place)
            np.maximum(self._all_known_at, outcomes.known_at[place], out=self._all_known_at)
        here = self._dose * len(running) + np.arange(len(running))
        cell = self._cell_at.take(here) + self._cells.of(running.view(np.int8), toxicity[None], efficacy[None])
        self._cell_at.put(here, cell)
        self._left -= running
        counts = self._cells.counts(cell)
        needed = self._rule.toxic_from.take(counts.n + self._left * running)
        (doomed,) = np.nonzero(counts.toxicities >= needed)
        self._foresee_elimination(place + 1, doomed, needed[doomed])

    def _foresee_elimination(self, enrolled: int, trials: Integers, needed: Integers) -> None:
        """When enough toxicities will have been seen to close the current dose, whatever the rest of its cohort has."""
        toxicity, dose = self._roll.toxicity.part(enrolled, trials), self._dose[trials]
        counted = toxicity.event & (self._roll.doses[:enrolled, trials] == dose)
        moment = np.maximum(nth_earliest(toxicity.known_at, counted, needed), self._arrival[trials])
        self._eliminated_at[dose, trials] = moment
        self._cut_at[trials] = np.minimum(self._cut_at[trials], moment)

    def _await_next(self, enrolled: int) -> None:
        """Move each trial on to its next arrival, by way of a look if its cohort closes first."""
        rule, closed_at = self._rule, np.where(self._left == 0, self._arrival, self._cut_at)
        if enrolled < rule.places:
            self._arrival += self._people.gaps[enrolled]
        (trials,) = np.nonzero((closed_at <= self._arrival) & (self._dose > 0))
        if not len(trials):
            return
        dose, closed_at, all_known_at = self._dose[trials], closed_at[trials], self._all_known_at[trials]
        capped = (self._cells.size(self._cell_at[dose, trials]) >= rule.per_dose) | (enrolled >= rule.places)
        still_to_wait = self._arrival[trials] - closed_at  # the gap runs only while enrolment is open
        if self._imputes:
            roll = self._roll.part(enrolled, trials)
            arrival = np.maximum(closed_at, suspended_until(roll, dose)) + still_to_wait
            look_at = np.where(capped, all_known_at, np.minimum(arrival, all_known_at))
            step, stopped = imputing_look(rule, roll, dose, look_at)
        else:
            arrival, look_at = all_known_at + still_to_wait, all_known_at
            step, stopped = self._complete_look(trials, dose)
        self._arrival[trials], self._stopped[trials] = arrival, stopped
        self._ended_at[trials] = np.minimum(look_at, self._eliminated_at[1, trials])  # losing dose 1 needs no look
        self._open_cohort(enrolled, trials, (dose + step) * ~(stopped | capped))

    def _complete_look(self, trials: Integers, dose: Integers) -> tuple[Integers, Flags]:
        score, leaning = self._cells.judge(self._cell_at[dose, trials])
        self._score_at[dose, trials] = score
        lower, higher = self._score_at[dose - 1, trials], self._score_at[dose + 1, trials]
        return move(lower, score, higher, leaning, untried=self._cell_at[dose + 1, trials] == 0)

    def _open_cohort(self, enrolled: int, trials: Integers, dose: Integers) -> None:
        rule = self._rule
        room = rule.per_dose - self._cells.size(self._cell_at[dose, trials])
        self._dose[trials], self._left[trials] = dose, np.minimum(room, min(rule.cohort_size, rule.places - enrolled))
        self._eliminated_at[dose, trials] = np.inf  # it was foreseen for a smaller size
        below = np.arange(len(self._eliminated_at))[:, None] < dose
        self._cut_at[trials] = np.where(below, self._eliminated_at.take(trials, 1), np.inf).min(axis=0)
