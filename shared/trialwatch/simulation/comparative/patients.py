"""Draws patients' baselines, and how they fare on the arm or dose that they are given."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import InvalidInput
from trialwatch.protocol.variables import Endpoint
from trialwatch.simulation.comparative.allocation import Array
from trialwatch.simulation.comparative.clusters import alike_within_sites, sites_in_turn
from trialwatch.simulation.comparative.correlations import joint_luck
from trialwatch.simulation.comparative.deaths import Deaths
from trialwatch.simulation.comparative.participants import DAY, NEVER, SECOND, Participants, as_numbers, belongs, ticks
from trialwatch.simulation.comparative.scenario import ArmsScenario, OutcomeModel, PatientModel
from trialwatch.simulation.departures import groups_of
from trialwatch.simulation.safety.adverse_events import terms_of

LONGEST_WAIT = 36_500 * DAY
_MOST_INELIGIBLE = 5000  # in a row
_TYPES = {"binary": bool, "category": np.int16, "ordinal": np.int16, "number": float, "time_to_event": float}


class _Times(NamedTuple):
    """Each participant's time to an event, whether or not it is ever reported."""

    seconds: Array
    hazard: Array

    @classmethod
    def first_of(cls, parts: Sequence["_Times"]) -> "_Times":
        return cls(np.min([it.seconds for it in parts], axis=0), np.sum([it.hazard for it in parts], axis=0))

    def or_else(self, part: "_Times") -> "_Times":
        """The same distribution, as the first of `part` and an independent event with the rest of the hazard."""
        rest = np.maximum(self.hazard - part.hazard, 1e-30)
        return self.first_of([_Times(self.seconds * self.hazard / rest, rest), part])


class Patients:
    def __init__(self, protocol: Protocol, scenario: PatientModel) -> None:
        self.protocol, self.scenario = protocol, scenario
        self._deaths = Deaths.of(protocol, scenario)

    def on_every_arm(self, rng: Generator, at_once: int) -> Iterator[tuple[Participants, list[int]]]:
        """One trial's patients without end, and the places of the eligible.

        There is a row for each arm or dose, and each patient's moments count from their own enrolment.
        """
        shape = len(groups_of(self.protocol)), at_once
        arm, ineligible, so_far = np.indices(shape)[0], 0, 0
        site_luck = {name: rng.standard_normal(self.scenario.sites) for name in self.scenario.outcomes}
        while ineligible < _MOST_INELIGIBLE:
            drawn = self._baseline(rng, (at_once,))
            is_eligible = np.broadcast_to(self._eligible(drawn), at_once)
            site = np.broadcast_to(self._sites(rng, so_far + is_eligible.cumsum() - 1), shape)
            eligible = np.flatnonzero(is_eligible).tolist()
            so_far += len(eligible)
            ineligible = 0 if eligible else ineligible + at_once
            baseline = {name: np.broadcast_to(values, shape) for name, values in drawn.items()}
            people = Participants.of(self.protocol, np.zeros(shape), site, baseline, arm)
            yield self._followed(rng, people, site_luck), eligible
        raise self._hardly_anyone()

    def mirrored(self, rng: Generator, name: str, arm: str, population: str | None, count: int) -> Array:
        """[2, patient] An outcome on this arm, by each patient's luck and by its opposite. Nothing is missing.

        The same seed gives the same patients and luck on every arm. Each patient has a site to themselves.
        """
        shape, drawn = (2, count), self._baseline(rng, (count,))
        baseline = {field: np.broadcast_to(values, shape) for field, values in drawn.items()}
        arms = np.full(shape, groups_of(self.protocol).index(arm))
        people = Participants.of(self.protocol, np.zeros(shape), np.zeros(shape, np.int16), baseline, arms)
        joint, names = joint_luck(self.scenario.correlations, rng, (1, count)), list(self.scenario.outcomes)
        for each in names[: names.index(name) + 1]:
            model, luck = self.scenario.outcomes[each], joint.get(each, rng.random((1, count)))
            shift = self._shift(rng, people, model, np.zeros(1)) + model.site_sd * rng.standard_normal(shape)
            people.values[each], _ = self._values(people, each, np.vstack([luck, 1 - luck]), shift)
        counted = np.broadcast_to(self._eligible(baseline) & people.within(population), shape)
        return np.asarray(people.values[name][:, counted[0]])

    def _hardly_anyone(self) -> InvalidInput:
        problem = f"hardly anyone in scenario {self.scenario.name} is in {self.protocol.eligibility}"
        return InvalidInput(f"baseline: {problem}, which the protocol requires; check the distributions")

    def _sites(self, rng: Generator, place: Array) -> Array:
        """Of those with these places in the order of enrolment."""
        scenario = self.scenario
        weights = scenario.site_weights or [1.0] * scenario.sites
        if isinstance(scenario, ArmsScenario) and scenario.site_accrual == "in_turn":
            return sites_in_turn(weights, scenario.places(self.protocol), place)
        return _choose(rng, weights, place.shape)

    def _eligible(self, baseline: Mapping[str, Array]) -> Array:
        eligibility = self.protocol.eligibility
        return np.array(True) if eligibility is None else belongs(self.protocol, eligibility, baseline)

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

    def _followed(self, rng: Generator, people: Participants, site_luck: Mapping[str, Array]) -> Participants:
        """With no `site_luck` for an outcome, each row is a trial with its own site effects."""
        joint, times = joint_luck(self.scenario.correlations, rng, people.arm.shape), dict[str, _Times]()
        for name, model in self.scenario.outcomes.items():
            people.contact_every[name] = ticks(model.contact_every)
            reports = list(self._reports(rng, people, name, site_luck, joint.get(name), times))
            people.values[name], people.reported_at[name] = reports[-1]
            if model.visits:
                people.visits[name] = reports
        return self._with_adverse_events(rng, people, self._end_at_death(rng, people, times))

    def _end_at_death(self, rng: Generator, people: Participants, times: Mapping[str, _Times]) -> Array | float:
        """Takes back whatever would come after each participant's death, and says when that is."""
        if (deaths := self._deaths) is None:
            return NEVER
        if death := times.get(deaths.endpoint):
            if deaths.causes:
                named = _Times.first_of([times[it] for it in deaths.causes])
                death = named if deaths.endpoint in deaths.causes else death.or_else(named)
            died_at = people.enrolled_at + np.maximum(np.ceil(death.seconds), 1) * SECOND
        else:
            died_at = np.where(people.values[deaths.endpoint], people.reported_at[deaths.endpoint], NEVER)
        for name in (it for it in self.scenario.outcomes if it != deaths.endpoint or deaths.causes):
            values, at = people.values[name], people.reported_at[name]
            if death and name in (deaths.endpoint, *deaths.included_in) and name not in deaths.causes:
                drawn = death if name == deaths.endpoint else times[name].or_else(death)
                values, wait = _timed(rng, self.protocol.measured[name], drawn.seconds)
                at = np.where(at < NEVER, people.enrolled_at + wait, NEVER)
            elif name in times:
                values, at = values & (at <= died_at), np.where(at < NEVER, np.minimum(at, died_at), NEVER)
            else:
                at = np.where(at <= died_at, at, NEVER)
            people.values[name], people.reported_at[name] = values, at
            if visits := people.visits.get(name):
                people.visits[name] = [(it, np.where(moment <= died_at, moment, NEVER)) for it, moment in visits]
        return np.asarray(died_at)

    def _with_adverse_events(self, rng: Generator, people: Participants, died_at: Array | float) -> Participants:
        shape, serious_at = people.arm.shape, people.serious_at
        for term in terms_of(self.scenario.adverse_events):
            model, rates = term.model, np.array([term.rate_on(it) for it in groups_of(self.protocol)])
            onset = people.enrolled_at + ticks(model.after) + _up_to(rng, ticks(model.within - model.after), shape)
            happens = (rng.random(shape) < rates[people.arm]) & (onset <= died_at)
            onset = people.adverse_events[term] = np.where(happens, onset, NEVER)
            if model.varies:
                people.particulars[term] = rng.random((*shape, 2))
            if model.serious_share:
                serious = not model.varies or people.particulars[term][..., 0] >= 1 - model.serious_share
                serious_at = np.minimum(serious_at, np.where(serious, onset, NEVER))
        return replace(people, serious_at=serious_at)

    def _reports(
        self,
        rng: Generator,
        people: Participants,
        name: str,
        site_luck: Mapping[str, Array],
        own_luck: Array | None,
        times: dict[str, _Times],
    ) -> Iterator[tuple[Array, Array]]:
        """The values at each visit, or at the only assessment, and when they are reported. Adds to `times`."""
        model, endpoint, shape = self.scenario.outcomes[name], self.protocol.measured[name], people.arm.shape
        lucks = model.visits.luck(rng, shape) if model.visits else [rng.random(shape) if own_luck is None else own_luck]
        shift = self._shift(rng, people, model, site_luck.get(name))
        if model.icc:
            lucks = self._alike(rng, people, model, lucks, site_luck.get(name))
        for visit, luck in enumerate(lucks):
            values, missing = self._values(people, name, luck, shift)
            if self._deaths and endpoint.type == "time_to_event":
                times[name] = _Times(values, -np.log1p(-luck) / np.maximum(values, 1e-300))
            values, wait = (values, ticks(model.visits.at[visit])) if model.visits else _timed(rng, endpoint, values)
            if model.until and not model.visits:
                wait = self._after_earlier_windows(name, wait)
            if model.delay:
                wait = wait + _up_to(rng, ticks(model.delay), shape)
            absent, at = rng.random(shape) < missing, people.enrolled_at + wait
            for end in model.until:
                absent |= people.value(end) & (people.known_at(end) <= at)
            yield values, np.where(absent, NEVER, at)

    def _after_earlier_windows(self, name: str, wait: Any) -> Any:
        """Someone who was alive at day 90, say, can die only between then and the end of this longer window."""
        window = ticks(self.protocol.timing_of(name).window or timedelta(0))
        earlier = (self.protocol.timing_of(it).closes for it in self.scenario.outcomes[name].until)
        start = max((ticks(it) for it in earlier if it and ticks(it) < window), default=0)
        return start + np.ceil(wait / window * (window - start) / SECOND) * SECOND if start else wait

    def _alike(
        self, rng: Generator, people: Participants, model: OutcomeModel, lucks: Iterable[Array], site_luck: Array | None
    ) -> list[Array]:
        """A binary outcome has the correlation at the mean of the arms' rates."""
        size = len(people), self.scenario.sites
        by_site = rng.standard_normal(size) if site_luck is None else np.broadcast_to(site_luck, size)
        rates = [it.rate for arm in groups_of(self.protocol) if (it := model.distribution(arm)).rate is not None]
        shared, rate = np.take_along_axis(by_site, people.site, axis=1), fmean(rates) if rates else None
        return [alike_within_sites(luck, shared, model.icc, rate) for luck in lucks]

    def _values(self, people: Participants, name: str, luck: Array, shift: Any) -> tuple[Array, Array]:
        """Each participant's value, and the chance that it is missing."""
        model, endpoint, shape = self.scenario.outcomes[name], self.protocol.measured[name], people.arm.shape
        values, missing = np.zeros(shape, _TYPES[endpoint.type]), np.zeros(shape)
        unplaced = np.ones(shape, bool)
        for subgroup in (*model.subgroups, None):
            group = unplaced & people.within(subgroup)
            unplaced &= ~group
            for index, arm in enumerate(groups_of(self.protocol)):
                these, distribution = np.flatnonzero(group & (people.arm == index)), model.distribution(arm, subgroup)
                own_shift = shift.take(these) if np.ndim(shift) else shift
                values.reshape(-1)[these] = distribution.quantile(endpoint, luck.take(these), own_shift)
                missing.reshape(-1)[these] = distribution.missing
        return values, missing

    def _shift(self, rng: Generator, people: Participants, model: OutcomeModel, site_luck: Array | None) -> Any:
        shift: Any = 0.0
        for cause, effect in model.effects.items():
            if cause in people.baseline:
                shift = shift + effect * as_numbers(self.protocol.baseline[cause], people.baseline[cause])
            else:
                shift = shift + effect * as_numbers(self.protocol.measured[cause], people.values[cause])
        if site_luck is not None:
            shift = shift + model.site_sd * site_luck[people.site]
        elif model.site_sd:
            by_site = rng.normal(0, model.site_sd, (len(people), self.scenario.sites))
            shift = shift + np.take_along_axis(by_site, people.site, axis=1)
        return shift


def _timed(rng: Generator, endpoint: Endpoint, drawn: Array) -> tuple[Array, Any]:
    """The values, and how long after enrolment each is assessed. What is final at once comes at any time till then."""
    window = ticks(endpoint.window) if endpoint.window else 0.0
    if endpoint.type == "time_to_event":
        times, end = np.maximum(np.ceil(drawn), 1) * SECOND, window or LONGEST_WAIT / 2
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
