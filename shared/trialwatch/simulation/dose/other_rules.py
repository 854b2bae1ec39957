"""`count` and `bayes_safety` rules beside the dose rule. They watch its trials, and change nothing in them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from trialwatch.designs.bayes_safety.settings import SafetySettings
from trialwatch.designs.count.settings import CountSettings
from trialwatch.protocol.model import Protocol, RuleSettings
from trialwatch.simulation.comparative import participants as arms
from trialwatch.simulation.comparative.conduct import fast_rules
from trialwatch.simulation.comparative.rules.base import Course
from trialwatch.simulation.dose.participants import Participants, Population
from trialwatch.simulation.dose.reporting import Reporting
from trialwatch.simulation.dose.results import Results
from trialwatch.simulation.dose.scenario import dose_rule
from trialwatch.simulation.simulator import Observed, Quantity


class OtherRules:
    def __init__(self, protocol: Protocol, population: Population, reporting: Reporting) -> None:
        self._protocol, self._population, self._reporting = protocol, population, reporting
        rules = {name: it for name, it in fast_rules(protocol).items() if self._obstacle(it.settings) is None}
        self._rules = {name: it for name, it in rules.items() if it.follows in (None, *rules)}

    def courses(self, people: Participants, results: Results) -> dict[str, Course]:
        courses: dict[str, Course] = {}
        if self._rules:
            treated = self._treated(people, results)
            for rule in sorted(self._rules.values(), key=lambda it: it.follows is not None):
                courses[rule.name] = rule.run(treated, courses[rule.follows] if rule.follows else None)
        return courses

    def observe(self, people: Participants, results: Results) -> Iterator[Observed]:
        for name, course in self.courses(people, results).items():
            quantity = Quantity(("rules", name, "fired"), f"{name} fired", "percent", "Other rules")
            yield Observed(quantity, course.first(*self._rules[name].alarming) < arms.NEVER)

    def assumptions(self) -> Iterator[str]:
        for name, settings in self._protocol.rules.items():
            if name in self._rules:
                yield from self._rules[name].assumptions
                if settings.action == "hold":
                    yield f"When the rule {name} fires, its hold is lifted at once and the trial goes on."
            elif settings is not dose_rule(self._protocol) and not settings.retired:
                obstacle = self._obstacle(settings) or "it follows a rule that is not"
                yield f"The rule {name} is not simulated, as {obstacle}, so it pauses and ends nothing here."

    def _obstacle(self, rule: RuleSettings) -> str | None:
        """Why a rule cannot be simulated, if it cannot."""
        if not isinstance(rule, CountSettings | SafetySettings):
            return f"its kind is {rule.kind}"
        if isinstance(rule, SafetySettings):
            endpoints: list[str | None] = [rule.endpoint]
        else:
            endpoints = [it.endpoint for clause in rule.when for it in (clause, clause.minus) if it]
        if rule.population or None in endpoints:
            return "a scenario gives no baseline"
        # Another reading of the same source will not do: one value stands for all that mean a toxicity.
        doses = dose_rule(self._protocol)
        unknown = dict.fromkeys(it for it in endpoints if it and it not in (doses.toxicity, doses.efficacy))
        return f"a scenario gives no rate for {' or '.join(unknown)}" if unknown else None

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
        return arms.Participants(
            protocol=self._protocol,
            seed=0,
            enrolled_at=enrolled_at.T,
            site=alike,
            baseline={},
            arm=alike,
            values=values,
            reported_at=reported_at,
            adverse_events={},
            serious_at=np.broadcast_to(arms.NEVER, alike.shape),
            full_at=np.max(moments, axis=0, where=results.doses > 0, initial=0),
            closed_at={},
            contact_every={},
        )
