"""Simulates the `boin12` rule."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from trialwatch.conduct.rules.dose.boin12 import Boin12Settings
from trialwatch.protocol.events import Event
from trialwatch.protocol.model import Protocol
from trialwatch.simulation.dose.base import DoseSimulator
from trialwatch.simulation.dose.boin12.by_arrival import Calendar
from trialwatch.simulation.dose.boin12.by_cohort import Cells, play_by_cohort
from trialwatch.simulation.dose.boin12.rule import Rule
from trialwatch.simulation.dose.participants import Floats, Integers, Participants
from trialwatch.simulation.dose.results import Results
from trialwatch.simulation.dose.scenario import DoseScenario, dose_rule


class Boin12Simulator(DoseSimulator):
    def __init__(self, protocol: Protocol, scenario: DoseScenario) -> None:
        super().__init__(protocol, scenario)
        settings = dose_rule(protocol)
        assert isinstance(settings, Boin12Settings)
        self._rule = rule = Rule(settings, len(protocol.doses), self.places)
        self._imputes = settings.pending == "impute" and scenario.accrual is not None
        # A cut-off so low that it eliminates a dose with no toxicity cuts a cohort short, whatever the accrual.
        whole_cohorts = scenario.accrual is None and rule.toxic_from.all()
        self._cells = Cells(rule) if whole_cohorts else None

    @property
    def toxicity_limit(self) -> float:
        return self._rule.design.toxicity_limit

    @property
    def batch_size(self) -> int:
        """Enough to dwarf the cost of calling NumPy, and few enough to stay in the processor's cache."""
        return min(10_000, 4_000_000 // self.places) if self._cells else min(4_000, 400_000 // self.places)

    def conduct(self, people: Participants) -> Results:
        if self._cells:
            return self._rule.results(play_by_cohort(self._rule, self._cells, self.population, people.luck)[0])
        course = self._calendar(people).play()
        return self._rule.results(course if self.scenario.accrual else replace(course, ended_at=None))

    def one_trial(self, rng: Generator) -> Sequence[Event]:
        people = self.population.draw(rng, self.places, 1)
        return self.events(people, *self.enrolments(people))

    def enrolments(self, people: Participants) -> tuple[Integers, Floats]:
        """The dose and the time of each place."""
        if self._cells is None:
            calendar = self._calendar(people)
            calendar.play()
            return calendar.doses, calendar.enrolled_at
        _, doses = play_by_cohort(self._rule, self._cells, self.population, people.luck)
        cohorts_before = np.arange(self.places)[:, None] // self._rule.cohort_size
        longest = float(max(it.window for it in self.reporting.assessments))
        return doses, np.broadcast_to(cohorts_before * longest, doses.shape)

    def _calendar(self, people: Participants) -> Calendar:
        return Calendar(self._rule, self.population, people, imputes=self._imputes)
