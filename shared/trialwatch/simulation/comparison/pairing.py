"""Plays each design on the same participants. A trial's seed settles who turns up, when, and what they tolerate."""

from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from dataclasses import fields, is_dataclass, replace
from itertools import chain, count
from typing import Any

import numpy as np
from numpy.random import default_rng

from trialwatch.protocol.model import Protocol
from trialwatch.simulation.comparative.conduct import Trials, conduct
from trialwatch.simulation.comparative.participants import Participants
from trialwatch.simulation.comparative.simulator import ArmsSimulator
from trialwatch.simulation.comparison.figures import of_arms, of_doses, of_hypotheses, stopping_verdicts
from trialwatch.simulation.dose.base import DoseSimulator
from trialwatch.simulation.dose.scenario import DoseScenario
from trialwatch.simulation.families import Method, method_for, scenario_type, simulator_for
from trialwatch.simulation.live.arms import LiveArms
from trialwatch.simulation.live.base import DRAWN_AT_ONCE, seeds_for
from trialwatch.simulation.live.doses import LiveDoses
from trialwatch.simulation.simulator import Observed, Scenario, Simulator

_SEEDS_AT_ONCE = 20  # every batch is a multiple of this, so a trial's seed does not depend on the engine
_FAST_BATCH = 1000


class Pairing:
    """The designs, under one scenario."""

    def __init__(
        self, designs: Mapping[str, Protocol], written: dict[str, Any], target: float | None, *, fast_path: bool
    ) -> None:
        self.scenarios = {name: scenario_type(it).parse(written) for name, it in designs.items()}
        self.methods = {name: method_for(it, self.scenarios[name], fast_path=fast_path) for name, it in designs.items()}
        if why := _why_all_live(designs, self.scenarios, self.methods):
            self.methods = {name: Method(False, why) if it.fast_path else it for name, it in self.methods.items()}
        self.simulators = {
            name: simulator_for(it, self.scenarios[name], fast_path=self.methods[name].fast_path)
            for name, it in designs.items()
        }
        for simulator in self.simulators.values():
            if isinstance(simulator, DoseSimulator):
                simulator.paired = True
        self._target, self._verdicts = target, stopping_verdicts(designs.values())

    @property
    def batch_size(self) -> int:
        most = min(_FAST_BATCH, *(it.batch_size for it in self.simulators.values()))
        return max(most - most % _SEEDS_AT_ONCE, _SEEDS_AT_ONCE)

    def play(self, seed: int, first: int, trials: int) -> dict[str, list[Observed]]:
        """Each design's figures, in so many trials from the `first`."""
        blocks = range(first, first + trials, _SEEDS_AT_ONCE)
        seeds = [it for block in blocks for it in seeds_for(default_rng([seed, block]), _SEEDS_AT_ONCE)][:trials]
        return {name: list(self._figures(it, seeds)) for name, it in self.simulators.items()}

    def _figures(self, simulator: Simulator[Any], seeds: Sequence[int]) -> Iterator[Observed]:
        if isinstance(simulator, LiveArms | ArmsSimulator):
            if isinstance(simulator, LiveArms):
                trials = simulator.trials([simulator.run(it) for it in seeds])
            else:
                trials = self._with_arms(simulator, seeds)
            every = [it.power for it in self.simulators.values() if isinstance(it, LiveArms | ArmsSimulator)]
            return chain(of_arms(trials, self._verdicts), of_hypotheses(trials, simulator.power, every))
        if isinstance(simulator, LiveDoses):
            simulator.own_streams = True
            observed = simulator.observe([simulator.run(it) for it in seeds])
        else:
            assert isinstance(simulator, DoseSimulator)
            people = _joined([_as_live(simulator, it) for it in seeds], axis=1)
            observed = simulator.observe(people, simulator.conduct(people))
        assert self._target
        return of_doses(observed, simulator.scenario.toxicity, self._target)

    def _with_arms(self, simulator: ArmsSimulator, seeds: Sequence[int]) -> Trials:
        """Enough are drawn for the largest design, and each enrols the first of them."""
        largest = copy(simulator.population)
        largest.places = max(it.population.places for it in self.simulators.values() if isinstance(it, ArmsSimulator))
        people = largest.draw(default_rng(seeds), len(seeds))
        return conduct(simulator.population, simulator.rules, _first(people, simulator.population.places))


def _why_all_live(
    designs: Mapping[str, Protocol], scenarios: Mapping[str, Scenario], methods: Mapping[str, Method]
) -> str | None:
    """The engines draw a dose rule's outcomes alike, and nothing else."""
    live = next((name for name, it in methods.items() if not it.fast_path), None)
    if live and any(not isinstance(it, DoseScenario) or _has_own_keys(it) for it in scenarios.values()):
        return f"it plays {live}, and all must meet the same participants"
    if any(it.arms and _may_close_a_population(it) for it in designs.values()):
        sizes = {it.places(designs[name]) for name, it in scenarios.items() if hasattr(it, "places")}
        if len(sizes) > 1:
            return "the designs differ in size, one may close a population, and all must meet the same participants"
    return None


def _may_close_a_population(protocol: Protocol) -> bool:
    """The fast paths then draw the later participants again, for as many places as the design has."""
    return any(it.held_population or getattr(it, "subgroups", None) for it in protocol.rules.values())


def _has_own_keys(scenario: DoseScenario) -> bool:
    return not scenario.model_fields_set <= DoseScenario.model_fields.keys()


def _as_live(simulator: DoseSimulator, seed: int) -> Any:
    """One trial's participants, as `LiveDoses.arrivals` draws them."""
    rng, blocks, drawn = default_rng(seed), [], 0
    for number in count():
        skipped = min(number, 1)
        block = simulator.population.draw(rng.spawn(1)[0], DRAWN_AT_ONCE, 1)
        blocks.append(_part(block, np.s_[skipped : skipped + simulator.places - drawn]))
        if (drawn := drawn + DRAWN_AT_ONCE - skipped) >= simulator.places:
            break
    return _joined(blocks, axis=0) if blocks[1:] else blocks[0]


def _first(people: Participants, places: int) -> Participants:
    by_place = (it.name for it in fields(people) if it.init and it.name not in ("full_at", "closed_at"))
    cut = {name: _part(getattr(people, name), np.s_[:, :places]) for name in by_place}
    return replace(people, **cut, full_at=cut["enrolled_at"][:, -1])


def _part(whole: Any, where: Any) -> Any:
    """The same part of every array in it."""
    if isinstance(whole, np.ndarray):
        return whole[where]
    if isinstance(whole, dict):
        return {key: _part(it, where) for key, it in whole.items()}
    if is_dataclass(whole) and not isinstance(whole, type):
        return replace(whole, **{it.name: _part(getattr(whole, it.name), where) for it in fields(whole)})
    return whole


def _joined(parts: Sequence[Any], axis: int) -> Any:
    """One like each of these, with their arrays end to end."""
    first = parts[0]
    if isinstance(first, np.ndarray):
        return np.concatenate(parts, axis)
    if is_dataclass(first) and not isinstance(first, type):
        names = (it.name for it in fields(first))
        return replace(first, **{name: _joined([getattr(it, name) for it in parts], axis) for name in names})
    return first
