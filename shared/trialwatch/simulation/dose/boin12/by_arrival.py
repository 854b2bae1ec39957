"""Trials in calendar time, one arrival after another: cohorts cut short, suspensions, and looks on partial data."""

from typing import Any

import numpy as np

from trialwatch.simulation.dose.boin12.rule import Counts, Course, Rule, move, none_so_far
from trialwatch.simulation.dose.participants import Delay, Flags, Floats, Integers, Participants, Population


class _Outcomes:
    """One endpoint, by place and trial. It holds the future too, so a look must read it through `as_of`."""

    def __init__(self, delay: Delay, shape: tuple[int, ...]) -> None:
        self._delay = delay
        self.event, self.known_at = np.zeros(shape, dtype=bool), np.zeros(shape)

    def record(self, place: int, event: Flags, enrolled_at: Floats) -> None:
        self.event[place], self.known_at[place] = event, enrolled_at + self._delay.given(event, place)

    def as_of(self, now: Floats, rows: Any, followed: Floats, groups: "_Groups") -> tuple[Floats, Floats, Floats]:
        """As `stats.boin_pending`: by dose the events and effective size, and by place the chance of the event."""
        pending = self.known_at[rows] > now
        seen = self.event[rows] & ~pending
        weight = np.maximum(np.minimum(followed / self._delay.otherwise, 1), ~pending)
        events, size = groups.sum(seen), groups.sum(weight)
        rate = groups.spread(_rate(events, size)) * pending
        return events, size, seen + rate * (1 - weight) / (1 - rate * weight)


class _Groups:
    """Sums over the participants at each dose. Rows 0 and -1 of a result stand for doses that do not exist."""

    def __init__(self, doses: Integers, levels: int) -> None:
        self._shape = levels + 2, doses.shape[1]
        self._index = doses.astype(np.intp) * doses.shape[1] + np.arange(doses.shape[1])

    def sum(self, values: Floats | Flags | None) -> Floats:
        weights = None if values is None else values.ravel()
        sums = np.bincount(self._index.ravel(), weights, minlength=self._shape[0] * self._shape[1])
        return sums.reshape(self._shape).astype(float, copy=False)

    def spread(self, by_dose: Floats) -> Floats:
        return by_dose.take(self._index)


class Calendar:
    """All trials fill the same place at each step, each at its own time. `doses` and `enrolled_at` are by place."""

    def __init__(self, rule: Rule, population: Population, people: Participants, *, imputes: bool) -> None:
        self._rule, self._population, self._people, self._imputes = rule, population, people, imputes
        shape = _, trials = people.luck.shape
        self.doses, self.enrolled_at = np.zeros(shape, dtype=np.int8), np.zeros(shape)
        self._toxicity = _Outcomes(people.toxicity_delay, shape)
        self._efficacy = _Outcomes(people.efficacy_delay, shape)

        self._column = np.arange(trials)
        self._treated, self._toxicities = np.zeros((2, rule.doses + 1, trials), dtype=np.int16)
        self._eliminated_at = np.full(self._treated.shape, np.inf)  # early, once enough toxicities have been seen
        self._dose = np.full(trials, rule.start_dose)  # 0 once the trial has ended
        self._left = np.full(trials, min(rule.cohort_size, rule.per_dose))  # places in the open cohort
        self._arrival, self._all_known_at, self._ended_at = np.zeros((3, trials))
        self._stopped = np.zeros(trials, dtype=bool)

    def play(self) -> Course:
        for place in range(self._rule.places):
            self._enrol(place)
            self._foresee_elimination(place)
            self._await_next(place + 1)
            if not self._dose.any():
                break
        groups, toxicity, efficacy = _Groups(self.doses, self._rule.doses), self._toxicity.event, self._efficacy.event
        responses, both = (groups.sum(it)[1:-1].astype(np.int16) for it in (efficacy, toxicity & efficacy))
        return Course(Counts(self._treated[1:], self._toxicities[1:], responses, both), self._stopped, self._ended_at)

    def _enrol(self, place: int) -> None:
        toxicity, efficacy = self._population.outcomes(self._people.luck[place], self._dose)
        self.doses[place], self.enrolled_at[place] = self._dose, self._arrival
        for outcomes, event in ((self._toxicity, toxicity), (self._efficacy, efficacy)):
            outcomes.record(place, event, self._arrival)
            np.maximum(self._all_known_at, outcomes.known_at[place], out=self._all_known_at)
        self._treated[self._dose, self._column] += 1
        self._toxicities[self._dose, self._column] += toxicity
        self._left -= 1

    def _foresee_elimination(self, place: int) -> None:
        """When the toxicities at the current dose would eliminate it, even if the rest of its cohort had none."""
        here = self._dose, self._column
        needed = self._rule.toxic_from[(self._treated[here] + self._left) * (self._dose > 0)]
        self._eliminated_at[here] = np.inf
        (trials,) = np.nonzero(self._toxicities[here] >= needed)
        rows, dose = np.s_[: place + 1, trials], self._dose[trials]
        toxic = self._toxicity.event[rows] & (self.doses[rows] == dose)
        seen_at = _nth_earliest(self._toxicity.known_at[rows], toxic, needed[trials])
        self._eliminated_at[dose, trials] = np.maximum(seen_at, self._arrival[trials])

    def _await_next(self, enrolled: int) -> None:
        """Move each trial on to its next arrival or to its end, by way of a look if the cohort closes first."""
        rule, last = self._rule, self._arrival
        self._arrival = last + self._people.gaps[enrolled % rule.places]
        at_or_below = np.arange(rule.doses + 1)[:, None] <= self._dose
        cut_at = self._eliminated_at.min(axis=0, where=at_or_below, initial=np.inf)
        closed_at = np.where(self._left == 0, last, cut_at)
        (trials,) = np.nonzero((closed_at <= self._arrival) & (self._dose > 0))
        if not len(trials):
            return
        rows, dose = np.s_[:enrolled, trials], self._dose[trials]
        closed_at, all_known_at = closed_at[trials], self._all_known_at[trials]
        capped = (self._treated[dose, trials] >= rule.per_dose) | (enrolled >= rule.places)
        reopens_at = np.maximum(closed_at, self._suspended_until(rows, dose)) if self._imputes else all_known_at
        arrival = self._arrival[trials] + reopens_at - closed_at
        look_at = np.where(capped, all_known_at, np.minimum(arrival, all_known_at))

        step, stopped = self._look(rows, dose, look_at)
        dose = (dose + step) * ~(stopped | capped)
        self._dose[trials], self._arrival[trials], self._stopped[trials] = dose, arrival, stopped
        self._left[trials] = np.minimum(
            rule.per_dose - self._treated[dose, trials], min(rule.cohort_size, rule.places - enrolled)
        )
        self._ended_at[trials] = np.minimum(look_at, self._eliminated_at[1, trials])  # losing dose 1 needs no look

    def _suspended_until(self, rows: Any, dose: Integers) -> Floats:
        """When at most half of those at the current dose have toxicity pending, and at most half efficacy."""
        here = self.doses[rows] == dose
        half = (here.sum(axis=0) + 1) // 2
        toxicity, efficacy = (_nth_earliest(it.known_at[rows], here, half) for it in (self._toxicity, self._efficacy))
        return np.maximum(toxicity, efficacy)

    def _look(self, rows: Any, dose: Integers, now: Floats) -> tuple[Integers, Flags]:
        rule, column = self._rule, np.arange(len(dose))
        groups, followed = _Groups(self.doses[rows], rule.doses), now - self.enrolled_at[rows]
        toxicities, toxicity_n, harm = self._toxicity.as_of(now, rows, followed, groups)
        responses, efficacy_n, benefit = self._efficacy.as_of(now, rows, followed, groups)
        n, quasi_events = groups.sum(None), groups.sum(rule.worth(harm, benefit))

        safe = none_so_far(rule.too_toxic(toxicities, toxicity_n))
        safe[[0, -1]] = False
        here, near = (dose, column), (dose + np.array([[-1], [0], [1]]), column)
        admissible = safe[near] & ~rule.futile(responses[near], efficacy_n[near])
        lower, score, higher = rule.scores(quasi_events[near], n[near], admissible)
        leaning = rule.leaning(n[here], _rate(toxicities[here], toxicity_n[here]), ~safe[here])
        return move(lower, score, higher, leaning, untried=n[near][2] == 0)


def _rate(events: Floats, size: Floats) -> Floats:
    return events / np.maximum(size, 1)  # an event weighs 1, so a smaller size has none


def _nth_earliest(times: Floats, counted: Flags, nth: Integers) -> Floats:
    """Of each trial's counted times. The 0th is the start of the trial."""
    ordered = np.sort(np.where(counted, times, np.inf), axis=0)
    return np.where(nth > 0, ordered[nth - 1, np.arange(len(nth))], 0)
