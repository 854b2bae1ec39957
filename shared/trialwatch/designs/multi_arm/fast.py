"""The rule for many simulated trials at once, on the timing and statistics of two arms and the live bounds."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, reduce
from itertools import product
from math import inf

import numpy as np

from trialwatch.designs.group_sequential.fast.data import SimulatedData
from trialwatch.designs.group_sequential.fast.follow_up import Cut, SimulatedFollowUp
from trialwatch.designs.group_sequential.fast.rule import FastGroupSequential
from trialwatch.designs.group_sequential.settings import OWN, SequentialSettings
from trialwatch.designs.multi_arm.schedule import Schedule, SharedBounds
from trialwatch.designs.multi_arm.settings import MultiArmSettings
from trialwatch.designs.multi_arm.verdicts import ArmAtLook, overall
from trialwatch.designs.multi_arm.words import DROPPED, SETTLING
from trialwatch.rules.judgement import NOT_EVALUABLE
from trialwatch.simulation.comparative.allocation import Array
from trialwatch.simulation.comparative.participants import NEVER, Participants
from trialwatch.simulation.comparative.rules.base import Course, FastRule
from trialwatch.simulation.comparative.rules.counting import count_by, ripe_at
from trialwatch.simulation.questions import Answer

# Each history of sizes has its own bounds. With more looks than this, an interim one is taken to be on plan.
_MOST_LOOKS = 4

_NAMES = ("continue", NOT_EVALUABLE, "no_difference", DROPPED, *SETTLING)
_STATES = [ArmAtLook(*it) for it in product(_NAMES, _NAMES, (False, True), (False, True))]
_VERDICT_OF = np.array([_NAMES.index(state.verdict) for state in _STATES])


class _Among(SimulatedData):
    """The data of some `members`, of whom only the controls bring a look nearer."""

    def __init__(self, pair: SequentialSettings, people: Participants, members: Array) -> None:
        super().__init__(pair, people)
        self.members = members & people.within(pair.population)
        self.control = self.control & members
        self.observed_at = np.where(self.members, ripe_at(people, pair), NEVER)

    @cached_property
    def adds_at(self) -> Array:
        return np.where(self.control, super().adds_at, NEVER)

    @cached_property
    def follow_up(self) -> SimulatedFollowUp:
        group = sum(place * self.people.on(arm) for place, arm in enumerate(self.protocol.arms))
        return SimulatedFollowUp.of(self.settings, self.people, self.members, np.asarray(group))

    def events_in(self, cut: Cut) -> Array:
        return np.asarray((cut.event & self.control).sum(axis=1))


class FastMultiArm(FastRule[MultiArmSettings]):
    """There is a column for each planned look. A short last look takes the last. Added arms begin at once."""

    shares_alpha = True

    @property
    def alarming(self) -> tuple[str, ...]:
        return tuple(f"{some}{verdict}" for some in ("", "arm_") for verdict in self._possible)

    @property
    def reported(self) -> tuple[str, ...]:
        return "no_difference", NOT_EVALUABLE

    @property
    def assumptions(self) -> Sequence[str]:
        return self._timing.assumptions

    def answers(self, course: Course) -> Sequence[Answer]:
        interim = np.where(course.is_last, NEVER, course.at)
        return [
            Answer(self.name, arm, verdict, _first(interim, course, arm, [verdict]))
            for arm in self.settings.treated_arms
            for verdict in self._possible
        ]

    def rejected_at(self, course: Course) -> Array:
        return reduce(np.maximum, (course.claimed[arm] for arm in self.settings.treated_arms))

    def run(self, people: Participants, leader: Course | None) -> Course:
        settings = self.settings
        members = reduce(np.logical_or, map(people.on, settings.arms_counted(self.protocol)))
        everyone = _Among(self._timing.settings, people, members)
        due_at, at, cut_off = self._timing.times(everyone)
        n, size, enough = _counted(everyone, at, cut_off)
        bounds, states, values = self._bounds(np.where(at < NEVER, size, -1)), list[Array](), dict[str, Array]()
        for arm, pair in self._schedule.pairs.items():
            closed_at = np.broadcast_to(people.arm_closed_at.get(arm, NEVER), len(people))[:, None]
            concurrent = everyone.control & (people.enrolled_at <= closed_at)
            z, found = self._tested(_Among(pair, people, people.on(arm) | concurrent), at, cut_off, bounds[arm], enough)
            lags = count_by(everyone.counts_at, everyone.control & ~concurrent, at) > 0
            states.append(_in_turn(found, at < NEVER, closed_at < at, lags & (not everyone.counts_events)))
            values |= {f"arms.{arm}.z": z, f"verdicts.{arm}": np.array(_NAMES)[_VERDICT_OF[states[-1]]]}
        upper = bounds[settings.treated[0]][0]
        course = Course(
            at, n, _overall(states), values | {"bound": np.where(upper < inf, upper, np.nan)}, due_at=due_at
        )
        # The committee ends the rule once each arm has met a bound, even if another rule keeps a futile one open.
        ended_at = reduce(np.maximum, (_first(at, course, arm, SETTLING) for arm in settings.treated_arms))
        at, claims = np.where(at > ended_at[:, None], NEVER, at), settings.claims(self.protocol)
        return replace(course, claimed={it.name: _first(at, course, it.treated, it.verdicts) for it in claims})

    @cached_property
    def _schedule(self) -> Schedule:
        return Schedule(self.settings, self.protocol)

    @cached_property
    def _timing(self) -> FastGroupSequential:
        return FastGroupSequential(self.name, self._schedule.pairs[self.settings.treated[0]], self.protocol)

    @property
    def _possible(self) -> tuple[str, ...]:
        settings = self.settings
        can = {"benefit": True, "noninferior": settings.noninferiority, "futility": settings.futility}
        return tuple(verdict for verdict, it in (can | {"harm": settings.boundary.sided == 2}).items() if it)

    def _bounds(self, sizes: Array) -> dict[str, Array]:
        """By arm, [bound, trial, look]: for benefit, harm and futility. Below 0, a size is of a look not taken."""
        if len(planned := self.settings.looks) > _MOST_LOOKS:
            sizes = np.minimum(sizes, planned)
        histories, which = np.unique(sizes, axis=0, return_inverse=True)
        solved = [self._history(history) for history in histories.tolist()]
        return {arm: np.array([it[arm] for it in solved])[which.ravel()].transpose(2, 0, 1) for arm in solved[0]}

    def _history(self, sizes: list[int]) -> dict[str, list[tuple[float, float, float]]]:
        taken, course, planned = list[SharedBounds](), list[tuple[int, float]](), self.settings.looks[-1]
        found = {arm: [(inf, -inf, -inf)] * len(sizes) for arm in self.settings.treated_arms}
        for column, size in ((column, size) for column, size in enumerate(sizes) if size >= 0):
            taken.append(shared := self._schedule.look_at(taken, size, short=column == len(sizes) - 1))
            course.append((size, 1 if shared.final else size / planned))
            for arm in found:
                look = self._schedule.of_added_arm(course, shared) if arm in self.settings.added else shared
                futility = -inf if look.futility_bound is None else look.futility_bound
                found[arm][column] = look.bound or inf, -(look.whole_bound or inf), futility
        return found

    def _tested(self, data: _Among, at: Array, cut_off: Array, bounds: Array, enough: Array) -> tuple[Array, Array]:
        """One arm's z at each look, and what that finds, as a place in `_NAMES`."""

        def statistic(*, superiority: bool = False) -> Array:
            looks = zip(at.T, cut_off.T, strict=True)
            return np.column_stack([data.test(OWN, now, until, superiority=superiority)[0] for now, until in looks])

        (upper, harm, futility), z = bounds, statistic()
        superior = statistic(superiority=True) >= upper if self.settings.noninferiority else z >= upper
        verdicts = {
            NOT_EVALUABLE: np.isnan(z) | ~enough,
            "harm": (z <= harm) & ("harm" in self._possible),
            "benefit": (z >= upper) & superior & (data.settings.tests_superiority or not self.settings.noninferiority),
            "noninferior": z >= upper,
            "futility": z <= futility,
        }
        last = "no_difference" if self._schedule.share else NOT_EVALUABLE
        otherwise = [*[_NAMES.index("continue")] * (at.shape[1] - 1), _NAMES.index(last)]
        return z, np.select(list(verdicts.values()), list(map(_NAMES.index, verdicts)), np.array(otherwise))


def _counted(everyone: _Among, at: Array, cut_off: Array) -> tuple[Array, Array, Array]:
    """At each look: the participants, its size, and whether follow-up is enough."""
    if not everyone.counts_events:
        n, size = (count_by(everyone.counts_at, among, at) for among in (everyone.members, everyone.control))
        return n, size, np.ones(at.shape, bool)
    follow_up, found = everyone.follow_up, []
    for now, until in zip(np.where(at < NEVER, at, -1).T, cut_off.T, strict=True):
        cut = follow_up.cut(now, until)
        found.append((cut.enrolled.sum(axis=1), everyone.events_in(cut), follow_up.is_enough(now, until)))
    n, size, enough = map(np.column_stack, zip(*found, strict=True))
    return n, size, enough


def _in_turn(found: Array, taken: Array, closed: Array, frozen: Array) -> Array:
    """One arm's place in `_STATES` at each look."""
    before, states = np.full(len(found), _NAMES.index("continue")), np.empty(found.shape, np.intp)
    for look in range(found.shape[1]):
        places = found[:, look], before, closed[:, look].astype(np.intp), frozen[:, look].astype(np.intp)
        states[:, look] = np.ravel_multi_index(places, (len(_NAMES), len(_NAMES), 2, 2))
        before = np.where(taken[:, look], _VERDICT_OF[states[:, look]], before)
    return states


def _overall(states: Sequence[Array]) -> Array:
    """Few trials differ in how their arms stand, so each way is judged once."""
    columns, together = [], np.sort(np.stack(states, axis=2), axis=2)
    for look in range(together.shape[1]):
        ways, which = np.unique(together[:, look], axis=0, return_inverse=True)
        final = look == together.shape[1] - 1
        columns.append(np.array([overall([_STATES[it] for it in way], final=final) for way in ways])[which.ravel()])
    return np.column_stack(columns)


def _first(at: Array, course: Course, arm: str | None, verdicts: Sequence[str]) -> Array:
    return np.asarray(np.min(at, axis=1, where=np.isin(course.values[f"verdicts.{arm}"], verdicts), initial=NEVER))
