"""Doses, samples and covariates by participant, and the same as arrays."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from math import inf, isfinite

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Dose:
    """A bolus, an infusion that lasts for `duration`, or a dose that is absorbed at a first-order rate."""

    time: float
    amount: float
    duration: float = 0.0
    oral: bool = False
    steady_every: float = 0.0
    """If above 0, this dose has been given at that interval for ever, in place of any earlier doses."""

    def __post_init__(self) -> None:
        if not (0 <= self.amount < inf and 0 <= self.duration < inf):
            raise ValueError("a dose's amount and duration must be numbers, and not negative")
        if self.oral and self.duration:
            raise ValueError("an oral dose cannot also be an infusion")
        if self.steady_every and not self.duration <= self.steady_every < inf:
            raise ValueError("at steady state, an infusion must end by the next dose")

    @property
    def shows_at_once(self) -> bool:
        """Whether there is drug in a sample at its very time."""
        return bool(self.steady_every) or not (self.oral or self.duration)


@dataclass(frozen=True)
class Sample:
    """A concentration, never its logarithm. For a sample below the limit of quantification, `value` is that limit."""

    time: float
    value: float
    below_limit: bool = False


@dataclass(frozen=True)
class Participant:
    """`events` are in order of time. A sample at the time of a dose includes that dose only if it comes after it."""

    id: str
    events: tuple[Dose | Sample, ...]
    covariates: Mapping[str, float | str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        times = [event.time for event in self.events]
        if not all(map(isfinite, times)) or any(later < earlier for earlier, later in pairwise(times)):
            raise ValueError(f"the doses and samples of participant {self.id} are not in order of time")

    @cached_property
    def doses(self) -> tuple[Dose, ...]:
        return tuple(event for event in self.events if isinstance(event, Dose))

    @cached_property
    def samples(self) -> tuple[Sample, ...]:
        return tuple(event for event in self.events if isinstance(event, Sample))

    def sampled_at(self, times: Iterable[float]) -> "Participant":
        """The same doses with other samples, to predict at. One at the time of a dose is taken just before it."""
        events: list[Dose | Sample] = [*(Sample(float(time), 0.0) for time in times), *self.doses]
        return replace(self, events=tuple(sorted(events, key=lambda event: event.time)))


@dataclass(frozen=True, eq=False)
class Population:
    """Each array has a row for each participant and a column for each sample, padded with zeros outside `mask`."""

    participants: tuple[Participant, ...]

    def __len__(self) -> int:
        return len(self.participants)

    @cached_property
    def mask(self) -> Flags:
        counts = np.array([len(participant.samples) for participant in self.participants], dtype=np.intp)
        return np.arange(counts.max(initial=0)) < counts[:, None]

    @cached_property
    def times(self) -> Floats:
        return self._padded([sample.time for sample in self._samples])

    @cached_property
    def observed(self) -> Floats:
        """The concentrations, with the limit of quantification in place of each that is below it."""
        return self._padded([sample.value for sample in self._samples])

    @cached_property
    def below_limit(self) -> Flags:
        return self._padded([sample.below_limit for sample in self._samples]) > 0

    @cached_property
    def has_oral(self) -> bool:
        return any(dose.oral for participant in self.participants for dose in participant.doses)

    @cached_property
    def has_intravenous(self) -> bool:
        return any(not dose.oral for participant in self.participants for dose in participant.doses)

    @cached_property
    def has_steady_state(self) -> bool:
        return any(dose.steady_every for participant in self.participants for dose in participant.doses)

    @property
    def _samples(self) -> list[Sample]:
        return [sample for participant in self.participants for sample in participant.samples]

    def _padded(self, values: Sequence[float]) -> Floats:
        table = np.zeros(self.mask.shape)
        table[self.mask] = values
        return table
