"""Outcomes that arrive late: `stats.boin_pending` and the look that uses it, for many trials at once."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from trialwatch.designs.boin12.fast.rule import Rule, move, none_so_far
from trialwatch.simulation.dose.participants import DAY, Delay, Flags, Floats, Integers


@dataclass(frozen=True, slots=True)
class Outcomes:
    """One endpoint, by place and trial. It holds the future too, so a look must mind `known_at`."""

    event: Flags
    known_at: Floats
    window: int
    midnight: int | None

    def part(self, places: int, trials: Integers) -> "Outcomes":
        return replace(self, event=self.event[:places].take(trials, 1), known_at=self.known_at[:places].take(trials, 1))

    def followed(self, since: Floats, now: Floats) -> Floats:
        """The share of the window that has passed."""
        if self.midnight is not None:
            since, now = (DAY * np.floor((moment - self.midnight) / DAY) for moment in (since, now))
        return (now - since) / self.window


@dataclass(frozen=True, slots=True)
class Roll:
    """Who was enrolled, by place and trial. Dose 0 marks a place that was not used."""

    doses: Integers
    enrolled_at: Floats
    toxicity: Outcomes
    efficacy: Outcomes

    @classmethod
    def empty(cls, shape: tuple[int, ...], *delays: Delay) -> Self:
        toxicity, efficacy = (
            Outcomes(np.zeros(shape, dtype=bool), np.zeros(shape), it.otherwise, it.midnight) for it in delays
        )
        return cls(np.zeros(shape, dtype=np.int8), np.zeros(shape), toxicity, efficacy)

    def part(self, places: int, trials: Integers) -> "Roll":
        doses, enrolled_at = self.doses[:places].take(trials, 1), self.enrolled_at[:places].take(trials, 1)
        return Roll(doses, enrolled_at, self.toxicity.part(places, trials), self.efficacy.part(places, trials))


def suspended_until(roll: Roll, dose: Integers) -> Floats:
    """When at most half of those at the current dose have toxicity pending, and at most half efficacy."""
    here = roll.doses == dose
    half = (here.sum(axis=0) + 1) // 2
    toxicity, efficacy = (nth_earliest(it.known_at, here, half) for it in (roll.toxicity, roll.efficacy))
    return np.maximum(toxicity, efficacy)


def imputing_look(rule: Rule, roll: Roll, dose: Integers, now: Floats) -> tuple[Integers, Flags]:
    """The step from the current `dose`, and whether to stop."""
    column, groups = np.arange(len(dose)), _Groups(roll.doses, rule.doses)
    toxicities, toxicity_n, harm = _impute(roll.toxicity, now, roll.enrolled_at, groups)
    responses, efficacy_n, benefit = _impute(roll.efficacy, now, roll.enrolled_at, groups)
    n, quasi_events = groups.sum(None), groups.sum(rule.worth(harm, benefit))

    safe = none_so_far(rule.too_toxic(toxicities, toxicity_n))
    safe[[0, -1]] = False
    here, near = (dose, column), (dose + np.array([[-1], [0], [1]]), column)
    admissible = safe[near] & ~rule.futile(responses[near], efficacy_n[near])
    lower, score, higher = rule.scores(quasi_events[near], n[near], admissible)
    leaning = rule.leaning(n[here], _rate(toxicities[here], toxicity_n[here]), ~safe[here])
    return move(lower, score, higher, leaning, untried=n[near][2] == 0)


def nth_earliest(times: Floats, counted: Flags, nth: Integers) -> Floats:
    """Of each trial's counted times. The 0th is the start of the trial."""
    ordered = np.sort(np.where(counted, times, np.inf), axis=0)
    return np.where(nth > 0, ordered[nth - 1, np.arange(len(nth))], 0)


class _Groups:
    """Sums over the participants at each dose. The first and last rows stand for doses that do not exist."""

    def __init__(self, doses: Integers, levels: int) -> None:
        self._shape = levels + 2, doses.shape[1]
        self._index: Integers = doses.astype(np.intp) * doses.shape[1] + np.arange(doses.shape[1])

    def sum(self, values: Floats | Flags | None) -> Floats:
        weights = None if values is None else values.ravel()
        sums = np.bincount(self._index.ravel(), weights, minlength=self._shape[0] * self._shape[1])
        return np.asarray(sums, dtype=float).reshape(self._shape)

    def spread(self, by_dose: Floats) -> Floats:
        return by_dose.take(self._index)


def _impute(outcomes: Outcomes, now: Floats, since: Floats, groups: _Groups) -> tuple[Floats, Floats, Floats]:
    """By dose, the events seen and the effective size; by place, the chance of the event."""
    pending = outcomes.known_at > now
    seen = outcomes.event & ~pending
    weight = np.maximum(np.minimum(outcomes.followed(since, now), 1), ~pending)
    events, size = groups.sum(seen), groups.sum(weight)
    rate = groups.spread(_rate(events, size)) * pending
    return events, size, seen + rate * (1 - weight) / (1 - rate * weight)


def _rate(events: Floats, size: Floats) -> Floats:
    return events / np.maximum(size, 1)  # an event weighs 1, so a smaller size has none
