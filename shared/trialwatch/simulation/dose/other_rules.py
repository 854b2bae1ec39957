"""The fast paths of rules beside the dose rule. They watch its trials, and change nothing in them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from trialwatch.protocol.model import Protocol
from trialwatch.simulation.committee import is_followed
from trialwatch.simulation.comparative import participants as arms
from trialwatch.simulation.comparative.conduct import fast_rules
from trialwatch.simulation.comparative.rules.base import Course
from trialwatch.simulation.dose.participants import Participants, Population
from trialwatch.simulation.dose.reporting import Reporting
from trialwatch.simulation.dose.results import Results, fired
from trialwatch.simulation.simulator import Observed


def obstacles(protocol: Protocol) -> Iterator[str]:
    for name, rule in fast_rules(protocol).items():
        if is_followed(rule.settings) or not rule.beside_doses:
            yield f"the rule {name} can change the course of the trial, and beside a dose rule a fast path only watches"


class OtherRules:
    def __init__(self, protocol: Protocol, population: Population, reporting: Reporting) -> None:
        self._protocol, self._population, self._reporting = protocol, population, reporting
        self._rules = fast_rules(protocol)

    def courses(self, people: Participants, results: Results) -> dict[str, Course]:
        courses: dict[str, Course] = {}
        if self._rules:
            treated = self._treated(people, results)
            for rule in sorted(self._rules.values(), key=lambda it: it.follows is not None):
                courses[rule.name] = rule.run(treated, courses[rule.follows] if rule.follows else None)
        return courses

    def observe(self, people: Participants, results: Results) -> Iterator[Observed]:
        for name, course in self.courses(people, results).items():
            yield fired(name, course.first(*self._rules[name].alarming) < arms.NEVER)

    def assumptions(self) -> Iterator[str]:
        return (sentence for rule in self._rules.values() for sentence in rule.assumptions)

    def _treated(self, people: Participants, results: Results) -> arms.Participants:
        """The trials' participants, as the rules of a trial with arms take them."""
        places, reporting = len(results.doses), self._reporting
        toxicity, efficacy = self._population.outcomes(people.luck, results.doses)
        moments = results.enrolled_at * arms.SECOND + 2 * np.arange(places)[:, None]
        enrolled_at = np.where(results.doses > 0, moments, arms.NEVER)
        delays = people.toxicity_delay.given(toxicity), people.efficacy_delay.given(efficacy)
        values, reported_at = {}, {}
        for index, (assessment, delay) in enumerate(zip(reporting.assessments, delays, strict=False)):
            levels = self._protocol.measured[assessment.source].levels
            written = [reporting.values(harm, benefit)[index] for harm in (False, True) for benefit in (False, True)]
            kept: Any = [levels.index(it) for it in written] if levels else written
            values[assessment.source] = np.take(kept, 2 * toxicity + efficacy).T
            reported_at[assessment.source] = (enrolled_at + delay * arms.SECOND).T
        alike = np.zeros(enrolled_at.T.shape, np.int16)
        return arms.Participants.of(
            self._protocol, enrolled_at.T, alike, {}, alike, values=values, reported_at=reported_at
        )
