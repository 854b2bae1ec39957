"""`enrolment_target`, for many trials."""

from collections.abc import Sequence

import numpy as np

from trialwatch.designs.count.fast import FastCondition
from trialwatch.designs.enrolment_target.settings import TargetSettings
from trialwatch.simulation.comparative.participants import Participants
from trialwatch.simulation.comparative.rules.base import Closure, Course
from trialwatch.simulation.comparative.rules.counting import count_by, reached_at
from trialwatch.simulation.comparative.rules.trigger import firing


class FastTarget(FastCondition[TargetSettings]):
    def run(self, people: Participants, leader: Course | None) -> Course:
        settings, met_at = self.settings, self._met_at(people)
        enough_at = reached_at(people.enrolled_at, [settings.min_participants])
        at = np.maximum(reached_at(met_at, [settings.at_least]), enough_at)
        # An enrolment that closes the trial is recorded before an outcome reported with it.
        reads_outcomes = any(it.endpoint for it in self._measures)
        count = np.maximum(count_by(met_at, people.enrolled, at - reads_outcomes), settings.at_least)
        enrolled = count_by(people.enrolled_at, people.enrolled, at)
        return firing(at, enrolled, count=count, enrolled=enrolled)

    def closures(self, course: Course) -> Sequence[Closure]:
        return [Closure(course.first(*self.alarming))]
