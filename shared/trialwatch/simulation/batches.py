"""A study is cut into batches, each with its own stream of random numbers, so it does not matter who plays which."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

from numpy.random import Generator, SeedSequence, default_rng

from trialwatch.simulation.simulator import Simulator
from trialwatch.simulation.tallies import Tally

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class Batch:
    scenario: int
    seed: int
    index: int
    trials: int

    @property
    def rng(self) -> Generator:
        """Scenarios share their streams, so a scenario's figures do not depend on its place in the file."""
        return default_rng(SeedSequence(self.seed, spawn_key=(self.index,)))

    def play(self, simulator: Simulator[Any]) -> list[Tally]:
        return [Tally.of(observed) for observed in simulator.play(self.rng, self.trials)]


def batches_of(scenario: int, size: int, *, trials: int, seed: int) -> Iterator[Batch]:
    return (Batch(scenario, seed, index, min(size, trials - at)) for index, at in enumerate(range(0, trials, size)))


def started_ahead(start: Callable[[Batch], T], batches: Iterable[Batch], ahead: int) -> Iterator[tuple[Batch, T]]:
    """In order, because a sum of floats depends on it; and only so far ahead, so that memory stays level."""
    under_way = deque[tuple[Batch, T]]()
    for batch in batches:
        under_way.append((batch, start(batch)))
        if len(under_way) > ahead:
            yield under_way.popleft()
    yield from under_way
