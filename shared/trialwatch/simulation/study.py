"""Plays every scenario, and gathers the figures."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from trialwatch.protocol.model import Protocol
from trialwatch.simulation.batches import batches_of
from trialwatch.simulation.families import simulator_type
from trialwatch.simulation.scenarios import Source, load_scenarios
from trialwatch.simulation.tallies import Estimate


@dataclass(frozen=True, slots=True)
class Characteristics:
    name: str
    estimates: Sequence[Estimate]

    def __getitem__(self, key: str | tuple[str, ...]) -> Estimate:
        return {it.quantity.key: it for it in self.estimates}[(key,) if isinstance(key, str) else key]


@dataclass(frozen=True, slots=True)
class Study:
    scenarios: Sequence[Characteristics]


def simulate(protocol: Protocol, scenarios: Source, *, trials: int, seed: int) -> Study:
    found = []
    for index, scenario in enumerate(load_scenarios(scenarios, protocol)):
        simulator: Any = simulator_type(protocol)(protocol, scenario)
        played = [it.play(simulator) for it in batches_of(index, simulator.batch_size, trials=trials, seed=seed)]
        totals = [sum(rest, first) for first, *rest in zip(*played, strict=True)]
        found.append(Characteristics(scenario.name, [it.estimate() for it in totals]))
    return Study(found)
