"""Draws the participants of many trials from a scenario."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
from numpy.random import Generator, default_rng

from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import InvalidInput
from trialwatch.protocol.variables import Endpoint
from trialwatch.simulation.comparative.allocation import Array, allocate
from trialwatch.simulation.comparative.participants import DAY, NEVER, SECOND, Participants, as_numbers, belongs, ticks
from trialwatch.simulation.comparative.scenario import ArmsScenario, OutcomeModel

Admits = Callable[[Mapping[str, Array], Array], Array]  # given baselines and the trials that they are for

_MOST_ROUNDS = 200  # if fewer than about one patient in this many may be enrolled, a trial is left short
_LONGEST_WAIT = 36_500 * DAY
_TYPES = {"binary": bool, "category": np.int16, "ordinal": np.int16, "number": float, "time_to_event": float}


@dataclass(frozen=True, slots=True)
class _Arrivals:
    seconds: Array
    baseline: dict[str, Array]


class Population:
    def __init__(self, protocol: Protocol, scenario: ArmsScenario) -> None:
        self.protocol, self.scenario, self.places = protocol, scenario, scenario.places(protocol)

    def draw(self, rng: Generator, trials: int) -> Participants:
        seed, shape = int(rng.integers(2**63)), (trials, self.places)
        arrivals = _Arrivals(self._gaps(rng, shape).cumsum(axis=1), self._baseline(rng, shape))
        if not self._eligible(arrivals.baseline).all():
            arrivals.seconds.fill(NEVER)
            self._fill(rng, arrivals, np.zeros(trials), lambda baseline, trials: np.array(True))
            if not np.isfinite(arrivals.seconds).all():
                problem = f"hardly anyone in scenario {self.scenario.name} is in {self.protocol.eligibility}"
                raise InvalidInput(f"baseline: {problem}, which the protocol requires; check the distributions")
        return self._participants(seed, arrivals)

    def restricted(self, people: Participants, at: Array, admits: Admits, rng: Generator) -> Participants:
        """From these moments, one for each trial, only those admitted are enrolled, and so enrolment is slower."""
        kept = people.enrolled_at <= at[:, None]
        seconds = np.where(kept, np.floor(people.enrolled_at / SECOND), NEVER)
        arrivals = _Arrivals(seconds, {name: it.copy() for name, it in people.baseline.items()})
        self._fill(rng, arrivals, np.ceil(at / SECOND), admits)
        found = self._participants(people.seed, arrivals)
        full_at = np.where(at < NEVER, np.maximum(found.full_at, at), people.full_at)
        return replace(found, full_at=full_at, closed_at=people.closed_at)

    def _eligible(self, baseline: Mapping[str, Array]) -> Array:
        eligibility = self.protocol.eligibility
        return np.array(True) if eligibility is None else belongs(self.protocol, eligibility, baseline)

    def _fill(self, rng: Generator, arrivals: _Arrivals, since: Array, admits: Admits) -> None:
        """Give the empty places of each trial to the patients who turn up next and are admitted."""
        filled, since = np.isfinite(arrivals.seconds).sum(axis=1), since.copy()
        for _ in range(_MOST_ROUNDS):
            rows = np.flatnonzero((filled < self.places) & (since * SECOND < _LONGEST_WAIT))
            if not rows.size:
                return
            baseline = self._baseline(rng, (len(rows), self.places))
            eligible = np.broadcast_to(self._eligible(baseline), (len(rows), self.places))
            seconds = since[rows, None] + (self._gaps(rng, eligible.shape) * eligible).cumsum(axis=1)
            admitted = eligible & admits(baseline, rows) & (seconds * SECOND < _LONGEST_WAIT)
            place = filled[rows, None] + admitted.cumsum(axis=1) - 1
            admitted &= place < self.places
            target = rows[np.nonzero(admitted)[0]], place[admitted]
            arrivals.seconds[target] = seconds[admitted]
            for name, values in baseline.items():
                arrivals.baseline[name][target] = values[admitted]
            filled[rows] += admitted.sum(axis=1)
            since[rows] = seconds[:, -1]

    def _gaps(self, rng: Generator, shape: tuple[int, ...]) -> Array:
        accrual = self.scenario.accrual
        gaps = rng.exponential(accrual.mean_gap, shape) if accrual.arrivals == "random" else accrual.mean_gap
        return np.broadcast_to(np.maximum(np.rint(gaps), 1), shape)

    def _baseline(self, rng: Generator, shape: tuple[int, ...]) -> dict[str, Array]:
        shares, kinds = zip(*self.scenario.components, strict=True)
        kind = _choose(rng, list(shares), shape)
        found = {}
        for name, field in self.protocol.baseline.items():
            if name not in kinds[0]:
                continue
            luck = rng.random(shape)
            if all(it[name] is kinds[0][name] for it in kinds):
                found[name] = kinds[0][name].quantile(field, luck)
                continue
            found[name] = np.empty(shape, _TYPES[field.type])
            for index, fields in enumerate(kinds):
                found[name][kind == index] = fields[name].quantile(field, luck[kind == index])
        return found

    def _participants(self, seed: int, arrivals: _Arrivals) -> Participants:
        """Luck belongs to a place, so those who keep theirs keep their site, arm and outcomes."""
        rng, shape, baseline = default_rng(seed), arrivals.seconds.shape, arrivals.baseline
        # Each place has its own microsecond of every second, and the next one for the end of its windows.
        enrolled_at = arrivals.seconds * SECOND + 2 * np.arange(self.places)
        site = _choose(rng, self.scenario.site_weights or [1] * self.scenario.sites, shape)
        arm = allocate(self.protocol, baseline, site, rng.random(shape))
        outcomes = self.scenario.outcomes
        people = Participants(
            protocol=self.protocol,
            seed=seed,
            enrolled_at=enrolled_at,
            site=site,
            baseline=baseline,
            arm=arm,
            values={},
            reported_at={},
            adverse_events={},
            serious_at=np.broadcast_to(NEVER, shape),
            full_at=np.max(enrolled_at, axis=1, where=enrolled_at < NEVER, initial=0),
            closed_at={},
            contact_every={name: ticks(model.contact_every) for name, model in outcomes.items()},
        )
        for name, model in outcomes.items():
            people.values[name], people.reported_at[name] = self._outcome(rng, people, name, model)
        for term, event in self.scenario.adverse_events.items():
            rates = np.array([event.arms.get(it, event.rate) for it in self.protocol.arms])
            onset = enrolled_at + _up_to(rng, ticks(event.within), shape)
            people.adverse_events[term] = np.where(rng.random(shape) < rates[arm], onset, NEVER)
        serious = (people.adverse_events[term] for term, it in self.scenario.adverse_events.items() if it.serious)
        return replace(people, serious_at=reduce(np.minimum, serious, people.serious_at))

    def _outcome(self, rng: Generator, people: Participants, name: str, model: OutcomeModel) -> tuple[Array, Array]:
        endpoint, shape = self.protocol.measured[name], people.arm.shape
        luck, shift = rng.random(shape), self._shift(rng, people, model)
        values, missing = np.zeros(shape, _TYPES[endpoint.type]), np.zeros(shape)
        unplaced = np.ones(shape, bool)
        for subgroup in (*model.subgroups, None):
            group = unplaced & people.within(subgroup)
            unplaced &= ~group
            for index, arm in enumerate(self.protocol.arms):
                these, distribution = np.flatnonzero(group & (people.arm == index)), model.distribution(arm, subgroup)
                own_shift = shift.take(these) if np.ndim(shift) else shift
                values.reshape(-1)[these] = distribution.quantile(endpoint, luck.take(these), own_shift)
                missing.reshape(-1)[these] = distribution.missing
        values, wait = _timed(rng, endpoint, values)
        if model.delay:
            wait = wait + _up_to(rng, ticks(model.delay), shape)
        return values, np.where(rng.random(shape) < missing, NEVER, people.enrolled_at + wait)

    def _shift(self, rng: Generator, people: Participants, model: OutcomeModel) -> Any:
        shift: Any = 0.0
        for cause, effect in model.effects.items():
            if cause in people.baseline:
                shift = shift + effect * as_numbers(self.protocol.baseline[cause], people.baseline[cause])
            else:
                shift = shift + effect * as_numbers(self.protocol.measured[cause], people.values[cause])
        if model.site_sd:
            by_site = rng.normal(0, model.site_sd, (len(people), self.scenario.sites))
            shift = shift + np.take_along_axis(by_site, people.site, axis=1)
        return shift


def _timed(rng: Generator, endpoint: Endpoint, drawn: Array) -> tuple[Array, Any]:
    """The values, and how long after enrolment each is assessed. What is final at once comes at any time till then."""
    window = ticks(endpoint.window) if endpoint.window else 0.0
    if endpoint.type == "time_to_event":
        times, end = np.maximum(np.ceil(drawn), 1) * SECOND, window or _LONGEST_WAIT / 2
        return (times <= end) | (not window), np.minimum(times, end)
    if not window or not (endpoint.final or endpoint.yes_or_no):
        return drawn, window
    if endpoint.type == "number":
        early = np.isin(drawn, endpoint.final)
    else:
        early = np.array([endpoint.final_at_once(it) for it in endpoint.levels or (False, True)]).take(drawn)
    return drawn, np.where(early, _up_to(rng, window, drawn.shape), window)


def _up_to(rng: Generator, longest: float, shape: tuple[int, ...]) -> Array:
    return np.floor(rng.random(shape) * (longest / SECOND)) * SECOND


def _choose(rng: Generator, weights: list[float] | list[int], shape: tuple[int, ...]) -> Array:
    if len(set(weights)) == 1:
        return rng.integers(len(weights), size=shape, dtype=np.int16)
    return rng.choice(len(weights), shape, p=np.divide(weights, sum(weights))).astype(np.int16)
