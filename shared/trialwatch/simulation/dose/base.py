"""What the simulators of all dose rules share."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from datetime import timedelta

import numpy as np
from numpy.random import Generator

from trialwatch.protocol.events import Enrolment, Event, Outcome
from trialwatch.protocol.model import Protocol
from trialwatch.simulation.dose.other_rules import OtherRules
from trialwatch.simulation.dose.participants import Floats, Integers, Participants, Population
from trialwatch.simulation.dose.reporting import Reporting
from trialwatch.simulation.dose.results import Results, observe
from trialwatch.simulation.dose.scenario import DoseScenario, dose_rule
from trialwatch.simulation.simulator import Observed, Simulator
from trialwatch.simulation.timing import START


class DoseSimulator(Simulator[DoseScenario]):
    scenario_type = DoseScenario

    def __init__(self, protocol: Protocol, scenario: DoseScenario) -> None:
        super().__init__(protocol, scenario)
        most = dose_rule(protocol).max_participants
        self.places = min(most, protocol.max_participants or most)
        self.reporting = Reporting(protocol)
        self.population = Population(scenario, self.reporting)
        self.other_rules = OtherRules(protocol, self.population, self.reporting)

    @property
    @abstractmethod
    def toxicity_limit(self) -> float:
        """A dose whose true toxicity is above this is an overdose."""

    @abstractmethod
    def conduct(self, people: Participants) -> Results: ...

    def play(self, rng: Generator, trials: int) -> Iterable[Observed]:
        people = self.population.draw(rng, self.places, trials)
        return self.observe(people, self.conduct(people))

    def observe(self, people: Participants, results: Results) -> Iterator[Observed]:
        overdoses = [rate > self.toxicity_limit for rate in self.scenario.toxicity]
        yield from observe(results, self.protocol.doses, overdoses)
        yield from self.other_rules.observe(people, results)

    def events(self, people: Participants, doses: Integers, enrolled_at: Floats, trial: int = 0) -> list[Event]:
        """One trial's events in order of time. The arrays are by place and trial, with dose 0 for an unused place.

        An outcome comes before a later participant's enrolment in the same second.
        """
        column = np.s_[:, trial]
        toxicity, efficacy = self.population.outcomes(people.luck[column], doses[column])
        delays = people.toxicity_delay.given(toxicity, column), people.efficacy_delay.given(efficacy, column)
        events: dict[str, Event] = {}  # by id, as two endpoints with one source share a report
        for place in np.flatnonzero(doses[column]):
            name, at = f"SIM-{place + 1:03}", START + timedelta(seconds=float(enrolled_at[place, trial]))
            events[name] = Enrolment(id=name, participant=name, occurred_at=at, dose=int(doses[place, trial]))
            values = self.reporting.values(bool(toxicity[place]), bool(efficacy[place]))
            for assessment, value, delay in zip(self.reporting.assessments, values, delays, strict=False):
                key, known_at = f"{name}-{assessment.source}", at + timedelta(seconds=float(delay[place]))
                events[key] = Outcome(
                    id=key, participant=name, occurred_at=known_at, endpoint=assessment.source, value=value
                )
        return sorted(events.values(), key=lambda event: event.occurred_at)

    @property
    def assumptions(self) -> Sequence[str]:
        return [
            "Every recommendation is followed at once, and a recommendation to stop ends the trial.",
            "Everyone gets the dose allocated, nobody withdraws, and no result is reported late.",
            f"An overdose is a dose whose true toxicity is above {self.toxicity_limit:g}.",
            *self._timing_assumptions(),
            *dict.fromkeys(self.other_rules.assumptions()),
        ]

    def _timing_assumptions(self) -> Iterator[str]:
        if self.scenario.accrual is None:
            yield "With no `accrual`, a whole cohort is treated at once, and every look has complete outcomes."
            return
        yield "Nobody queues: a patient who turns up while enrolment is paused is not enrolled."
        for source in dict.fromkeys(it.source for it in self.reporting.assessments):
            if not self.protocol.measured[source].window:
                yield f"{source} has no `window`, so it is known as soon as a participant is enrolled."
