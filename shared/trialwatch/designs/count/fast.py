"""`count` and `enrolment_target`, for many trials."""

from functools import partial, reduce
from typing import TypeVar

import numpy as np

from trialwatch.designs.count.settings import ConditionSettings, CountSettings
from trialwatch.protocol.clauses import Clause, Measure
from trialwatch.protocol.variables import Variable
from trialwatch.simulation.comparative.allocation import Array
from trialwatch.simulation.comparative.participants import NEVER, Participants, as_numbers, holds
from trialwatch.simulation.comparative.rules.base import Course
from trialwatch.simulation.comparative.rules.counting import reached_at
from trialwatch.simulation.comparative.rules.trigger import FastTrigger, firing

S = TypeVar("S", bound=ConditionSettings)


class FastCondition(FastTrigger[S]):
    @property
    def _measures(self) -> list[Measure]:
        return [measure for clause in self.settings.when for measure in (clause, clause.minus) if measure]

    def _met_at(self, people: Participants) -> Array:
        """From when each participant is known to meet every clause."""
        settings = self.settings
        meets = people.within(settings.population) & people.on(settings.arm)
        meets = reduce(np.logical_and, (_meets(people, clause) for clause in settings.when), meets)
        reports = (people.known_at(it.endpoint) for it in self._measures if it.endpoint)
        return np.where(meets, reduce(np.maximum, reports, people.enrolled_at), NEVER)


class FastCount(FastCondition[CountSettings]):
    beside_doses = True

    def run(self, people: Participants, leader: Course | None) -> Course:
        at = reached_at(self._met_at(people), [self.settings.at_least])
        count = np.full(at.shape, self.settings.at_least)
        return firing(at, count, count=count)


def _meets(people: Participants, clause: Clause) -> Array:
    variable = clause.variable(people.protocol)
    if clause.minus is None:
        return holds(clause.where, variable, _values(people, clause))
    later = as_numbers(variable, _values(people, clause))
    earlier = as_numbers(clause.minus.variable(people.protocol), _values(people, clause.minus))
    difference, where = later - earlier, clause.where
    meets = holds(where, Variable(type="number"), difference)
    # The live rule subtracts in decimal. That matters only next to a bound, so there it is asked.
    bounds = where.above, where.at_least, where.at_most, where.below, *(where.one_of or ())
    slack, doubtful = 4 * np.spacing(np.abs(later) + np.abs(earlier)), np.zeros_like(meets)
    for bound in (float(it) for it in bounds if it is not None):
        doubtful |= np.abs(difference - bound) <= slack
    pairs, pair_of = np.unique(later[doubtful] + 1j * earlier[doubtful], return_inverse=True)
    exact = [clause.holds(partial(_read, clause, pair)) for pair in pairs.tolist()]
    meets[doubtful] = np.array(exact, bool)[pair_of]
    return meets


def _read(clause: Clause, pair: complex, measure: Measure) -> float:
    return pair.real if measure is clause else pair.imag


def _values(people: Participants, measure: Measure) -> Array:
    return people.value(measure.endpoint) if measure.endpoint else people.baseline[measure.baseline or ""]
