"""Draws trials with arms, conducts them by the protocol's rules, and says what happened."""

from collections.abc import Iterator, Sequence

from numpy.random import Generator

from trialwatch.protocol.events import Event
from trialwatch.protocol.model import Protocol
from trialwatch.simulation.comparative import figures
from trialwatch.simulation.comparative.conduct import conduct, fast_rules
from trialwatch.simulation.comparative.events import events_of
from trialwatch.simulation.comparative.population import Population
from trialwatch.simulation.comparative.power import Power
from trialwatch.simulation.comparative.scenario import ArmsScenario
from trialwatch.simulation.questions import Questions
from trialwatch.simulation.simulator import Observed, Simulator

_NUMBERS_AT_ONCE = 8_000_000
_WORKING_ARRAYS = 12
_LARGEST_BATCH = 1000


class ArmsSimulator(Simulator[ArmsScenario]):
    scenario_type = ArmsScenario

    def __init__(self, protocol: Protocol, scenario: ArmsScenario) -> None:
        super().__init__(protocol, scenario)
        self.population, self.rules = Population(protocol, scenario), fast_rules(protocol)
        self.power = Power(protocol, scenario)

    @classmethod
    def obstacles(cls, protocol: Protocol, scenario: ArmsScenario) -> Iterator[str]:
        yield from (f"no fast path takes the `visits` of {name}" for name, it in scenario.outcomes.items() if it.visits)
        for name, parts in protocol.composites.items():
            models = [scenario.outcomes[it] for it in parts if it in scenario.outcomes]
            missing = any(
                it.distribution(arm, group).missing
                for it in models
                for arm in protocol.arms
                for group in (None, *it.subgroups)
            )
            if protocol.endpoints[name].type == "time_to_event" and missing:
                yield f"no fast path takes components of {name} that are `missing`"
        if protocol.clusters and len(protocol.arms) > 2:
            yield "no fast path randomises sites to more than two arms"
        if protocol.clusters and len({it.arm is None for it in protocol.sites.values()}) > 1:
            yield "no fast path randomises some sites when others have an `arm`"
        for name, rule in fast_rules(protocol).items() if protocol.hypotheses else ():
            if protocol.hypotheses and name in protocol.hypotheses.rules and not rule.shares_alpha:
                yield f"no fast path takes the rule {name} as one of the `hypotheses`"
        if protocol.randomisations and all(it.population for it in protocol.randomisations.values()):
            yield "no fast path keeps every randomisation to a `population`"
        if scenario.laboratory:
            yield "no fast path takes the scenario's `laboratory`"

    @property
    def batch_size(self) -> int:
        scenario = self.scenario
        variables = len(scenario.components[0][1]) + 2 * len(scenario.outcomes) + scenario.term_count
        each = self.population.places * (variables + _WORKING_ARRAYS)
        return min(max(_NUMBERS_AT_ONCE // each, 1), _LARGEST_BATCH)

    def play(self, rng: Generator, trials: int) -> Iterator[Observed]:
        drawn = self.population.draw(rng, trials)
        played = conduct(self.population, self.rules, drawn)
        yield from self.power.observe(played.courses)
        yield from figures.together(played, self.rules)
        if len(self.protocol.arms) > 2:
            yield figures.arms_closed(played)
        if len(self.rules) > 1:
            for name, rule in self.rules.items():
                yield from figures.alone(conduct(self.population, self.rules, drawn, only=[name]), rule)

    def one_trial(self, rng: Generator) -> Sequence[Event]:
        played = conduct(self.population, self.rules, self.population.draw(rng, 1))
        return events_of(played.people, ended_at=played.ended_at[0])

    @property
    def assumptions(self) -> Sequence[str]:
        return list(dict.fromkeys(self._assumptions()))

    def _assumptions(self) -> Iterator[str]:
        yield from Questions(self.protocol, self.rules).assumptions()
        yield from self.power.assumptions()
        yield from self.scenario.outcome_assumptions(self.protocol)
        yield from self.scenario.departure_assumptions()
        yield from self.scenario.enrolment_assumptions(self.protocol)
        if self.protocol.hypotheses:
            yield (
                "The figures by analysis give each look as it was first taken; the rest count those that reject once "
                "alpha is passed. With no other rule, a hypothesis keeps the alpha that it starts with."
            )
        for rule in self.rules.values():
            yield from rule.assumptions
