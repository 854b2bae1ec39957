"""A batch of trials under way: who has had what, and when each outcome will be known."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from trialwatch.designs.boin.fast.rule import Rule
from trialwatch.designs.boin.fast.scenario import BoinParticipants
from trialwatch.simulation.dose.participants import Flags, Integers, Population

NEVER = np.iinfo(np.int64).max


class Verdict(IntEnum):
    DEESCALATE = -1
    STAY = 0
    ESCALATE = 1
    EXPAND = 2
    REFER = 3
    CONTINUE = 4
    COMPLETE = 5
    STOP = 6


@dataclass(frozen=True, slots=True)
class Looks:
    """One look in each of some trials."""

    trials: Integers
    second: Integers
    verdict: Integers
    offered: Flags  # a row for each dose


class Course:
    """`trials` is always an array of column numbers, and other arguments have an entry for each of them.

    A moment is a second, then a place, then enrolment, toxicity or response: the order in which events are posted.
    """

    def __init__(
        self,
        rule: Rule,
        population: Population,
        people: BoinParticipants,
        *,
        one_report: bool,
        watch: Callable[[Looks], object] | None = None,
    ) -> None:
        """`one_report` is for a toxicity and a response that are derived from the same endpoint."""
        self.rule, self.people, self._population, self._watch = rule, people, population, watch
        self._response_turn = 1 if one_report else 2
        by_place, trials = people.luck.shape, people.luck.shape[1]
        by_dose = rule.doses, trials
        self.doses, self.enrolled_at = np.zeros(by_place, np.int16), np.zeros(by_place, np.int64)
        self.toxic, self.responded = np.zeros(by_place, bool), np.zeros(by_place, bool)
        self.toxicity_known, self.response_known = np.full(by_place, NEVER), np.full(by_place, NEVER)  # moments
        self.treated, self.toxicities, self.responses = np.zeros((3, *by_dose), np.int16)  # known yet or not
        self.size, self.safe = np.zeros(trials, np.intp), np.full(trials, rule.doses)
        self.titrated, self.mtd, self.selected = np.zeros((3, trials), np.int64)
        self.last_look = np.zeros(trials, np.int64)  # a moment
        self.stopped_early, self.referred = np.zeros((2, trials), bool)
        self.expanded, self.futile = np.zeros((2, *by_dose), bool)  # the doses chosen, and futile at the last look
        self.in_expansion = np.zeros(by_dose, np.int16)

    def moment(self, second: Any, place: Any, turn: int = 0) -> Integers:
        return np.asarray((second * self.rule.places + place) * 3 + turn)

    def second_of(self, moment: Any) -> Integers:
        return np.asarray(moment // (3 * self.rule.places))

    def gap(self, trials: Integers) -> Integers:
        """For how many seconds enrolment must be open before the next participant turns up."""
        return self.people.gaps[self.size[trials], trials].astype(np.int64)

    def enrol(self, trials: Integers, dose: Integers, second: Integers) -> tuple[Flags, Integers]:
        """Returns whether each will have a toxicity, and the moment at which that is known."""
        place, people = self.size[trials], self.people
        who, where = (place, trials), (dose - 1, trials)
        toxic, responded = self._population.outcomes(people.luck[who], dose)
        known = self.moment(second + people.toxicity_delay.given(toxic, who).astype(np.int64), place, 1)
        self.doses[who], self.enrolled_at[who] = dose, second
        self.toxic[who], self.toxicity_known[who] = toxic, known
        self.size[trials] = place + 1
        self.treated[where] += 1
        self.toxicities[where] += toxic
        if self.rule.settings.efficacy:
            delay = people.efficacy_delay.given(responded, who).astype(np.int64)
            self.response_known[who] = self.moment(second + delay, place, self._response_turn)
            self.responded[who] = responded
            self.responses[where] += responded
        return toxic, known

    def responses_known(self, trials: Integers, moment: Integers) -> tuple[Integers, Integers]:
        """At each dose, the responses and the number assessed by then."""
        who, columns = np.s_[: self.size[trials].max(initial=0), trials], np.arange(len(trials))
        level = self.doses[who] * (self.response_known[who] <= moment)  # level 0 gathers those not yet assessed
        cells = (level.astype(np.intp) * 2 + self.responded[who]) * len(trials) + columns
        shape = self.rule.doses + 1, 2, len(trials)
        counts = np.bincount(cells.ravel(), minlength=np.prod(shape)).reshape(shape)[1:]
        return counts[:, 1], counts.sum(axis=1)

    def record(self, trials: Integers, moment: Integers, verdict: Integers, offered: Flags) -> None:
        self.last_look[trials] = moment
        if self._watch:
            self._watch(Looks(trials, self.second_of(moment), verdict, offered))
