"""Draws the participants of many trials from a scenario."""

from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator, default_rng

from trialwatch.protocol.model import Protocol
from trialwatch.rules.registry import KINDS
from trialwatch.simulation.comparative.allocation import Array, allocate
from trialwatch.simulation.comparative.clusters import arms_by_site
from trialwatch.simulation.comparative.partial import allocate_in_parts
from trialwatch.simulation.comparative.participants import NEVER, SECOND, Participants
from trialwatch.simulation.comparative.patients import LONGEST_WAIT, Patients
from trialwatch.simulation.comparative.scenario import ArmsScenario

Admits = Callable[[Mapping[str, Array], Array], Array]  # given baselines and the trials that they are for

_MOST_ROUNDS = 200  # if fewer than about one patient in this many may be enrolled, a trial is left short


@dataclass(frozen=True, slots=True)
class _Arrivals:
    seconds: Array
    baseline: dict[str, Array]


class Population(Patients):
    scenario: ArmsScenario

    def __init__(self, protocol: Protocol, scenario: ArmsScenario) -> None:
        super().__init__(protocol, scenario)
        self.places = scenario.places(protocol)

    def draw(self, rng: Generator, trials: int) -> Participants:
        seed, shape = int(rng.integers(2**63)), (trials, self.places)
        arrivals = _Arrivals(self.gaps(rng, shape).cumsum(axis=1), self._baseline(rng, shape))
        if not self._eligible(arrivals.baseline).all():
            arrivals.seconds.fill(NEVER)
            self._fill(rng, arrivals, np.zeros(trials), lambda baseline, trials: np.array(True))
            if not np.isfinite(arrivals.seconds).all():
                raise self._hardly_anyone()
        return self._participants(seed, arrivals, {})

    def restricted(self, people: Participants, at: Array, admits: Admits, rng: Generator) -> Participants:
        """From these moments, one for each trial, only those admitted are enrolled, and so enrolment is slower."""
        kept = people.enrolled_at <= at[:, None]
        seconds = np.where(kept, np.floor(people.enrolled_at / SECOND), NEVER)
        arrivals = _Arrivals(seconds, {name: it.copy() for name, it in people.baseline.items()})
        self._fill(rng, arrivals, np.ceil(at / SECOND), admits)
        found = self._participants(people.seed, arrivals, people.arm_closed_at)
        full_at = np.where(at < NEVER, np.maximum(found.full_at, at), people.full_at)
        return replace(found, full_at=full_at, closed_at=people.closed_at)

    def reallocated(self, people: Participants, arm_closed_at: dict[str, Array]) -> Participants:
        """Those who come after an arm has closed go to the others."""
        arrivals = _Arrivals(np.floor(people.enrolled_at / SECOND), people.baseline)
        return replace(self._participants(people.seed, arrivals, arm_closed_at), full_at=people.full_at)

    def _fill(self, rng: Generator, arrivals: _Arrivals, since: Array, admits: Admits) -> None:
        """Give the empty places of each trial to the patients who turn up next and are admitted."""
        filled, since = np.isfinite(arrivals.seconds).sum(axis=1), since.copy()
        for _ in range(_MOST_ROUNDS):
            rows = np.flatnonzero((filled < self.places) & (since * SECOND < LONGEST_WAIT))
            if not rows.size:
                return
            baseline = self._baseline(rng, (len(rows), self.places))
            eligible = np.broadcast_to(self._eligible(baseline), (len(rows), self.places))
            seconds = since[rows, None] + (self.gaps(rng, eligible.shape) * eligible).cumsum(axis=1)
            admitted = eligible & admits(baseline, rows) & (seconds * SECOND < LONGEST_WAIT)
            place = filled[rows, None] + admitted.cumsum(axis=1) - 1
            admitted &= place < self.places
            target = rows[np.nonzero(admitted)[0]], place[admitted]
            arrivals.seconds[target] = seconds[admitted]
            for name, values in baseline.items():
                arrivals.baseline[name][target] = values[admitted]
            filled[rows] += admitted.sum(axis=1)
            since[rows] = seconds[:, -1]

    def gaps(self, rng: Generator, shape: tuple[int, ...]) -> Array:
        accrual = self.scenario.accrual
        gaps = rng.exponential(accrual.mean_gap, shape) if accrual.arrivals == "random" else accrual.mean_gap
        return np.broadcast_to(np.maximum(np.rint(gaps), 1), shape)

    def _participants(self, seed: int, arrivals: _Arrivals, arm_closed_at: dict[str, Array]) -> Participants:
        """Luck belongs to a place, so those who keep theirs keep their site, arm and outcomes."""
        rng, shape, baseline = default_rng(seed), arrivals.seconds.shape, arrivals.baseline
        # Each place has its own microsecond of every second, and the next one for the end of its windows.
        enrolled_at = arrivals.seconds * SECOND + 2 * np.arange(self.places)
        site = self._sites(rng, np.broadcast_to(np.arange(self.places), shape))
        is_open = None
        if arm_closed_at:
            closed_at = [np.broadcast_to(arm_closed_at.get(it, NEVER), shape[0]) for it in self.protocol.arms]
            is_open = enrolled_at <= np.array(closed_at)[..., None]
            is_open |= ~is_open.any(axis=0)  # the trial has ended by then
        draws = rng.random(shape)
        if self.protocol.clusters:
            arm = arms_by_site(self.protocol, site, self.scenario.sites, rng)
        elif any(it.population for it in self.protocol.randomisations.values()):
            arm = allocate_in_parts(self.protocol, baseline, site, draws, is_open)
        else:
            arm = allocate(self.protocol, baseline, site, draws, is_open)

        def followed(arm: Array) -> Participants:
            people = Participants.of(
                self.protocol, enrolled_at, site, baseline, arm, seed=seed, arm_closed_at=arm_closed_at
            )
            return self._followed(deepcopy(rng), people, {})

        return self._weighing.allocated(followed, arm, draws) if self._weighing else followed(arm)

    @cached_property
    def _weighing(self) -> Any:
        """The fast path of the rule that adapts the allocation, if there is one."""
        for name, rule in self.protocol.rules.items():
            if rule.sets_weights and not rule.retired and (fast_path := KINDS[rule.kind].fast_path):
                return fast_path(name, rule, self.protocol)
        return None
