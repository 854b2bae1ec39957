"""When the rule looks, and what it finds. The bounds come from the live rule's own schedule."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, cached_property
from math import inf
from typing import NamedTuple

import numpy as np

from trialwatch.designs.group_sequential.clusters import safe_bounds
from trialwatch.designs.group_sequential.fast.clusters import need_safe_bounds
from trialwatch.designs.group_sequential.fast.data import SimulatedData
from trialwatch.designs.group_sequential.noninferiority import superiority_bound
from trialwatch.designs.group_sequential.schedule import BoundSchedule, LookBounds
from trialwatch.designs.group_sequential.settings import OWN, SequentialSettings
from trialwatch.designs.group_sequential.words import NONINFERIOR
from trialwatch.rules.judgement import NOT_EVALUABLE
from trialwatch.simulation.comparative.allocation import Array
from trialwatch.simulation.comparative.participants import NEVER, Participants
from trialwatch.simulation.comparative.rules.base import Course, FastRule
from trialwatch.simulation.comparative.rules.counting import all_in_at, count_by, reached_at
from trialwatch.simulation.questions import only_watches

_BOUND_KEYS = {"boundary", "futility", "design_drift"}

# Events tied on a cut-off date carry a look past its planned size. Each history of sizes has its own bounds, which
# take too long to solve for more looks, or more such events, than these.
_MOST_LOOKS, _MOST_TIES = 5, 6


class Looks(NamedTuple):
    """[trial, look]: all that does not depend on the bounds."""

    at: Array
    n: Array
    size: Array  # in events, for a time to event
    z: Array
    due_at: Array
    enough: Array  # follow-up, for a verdict
    superiority_z: Array  # under a margin
    unsafe: Array  # the sizes of the clusters call for a higher bound


class FastGroupSequential(FastRule[SequentialSettings]):
    """There is a column for each planned look, safety looks included. A short last look takes the last column."""

    shares_alpha = True

    @property
    def alarming(self) -> tuple[str, ...]:
        possible = {"benefit": True, "harm": self.settings.boundary.sided == 2, "futility": self.settings.futility}
        possible[NONINFERIOR] = self.settings.noninferiority is not None
        return tuple(verdict for verdict, can in possible.items() if can)

    @property
    def reported(self) -> tuple[str, ...]:
        return "benefit", "no_difference", NOT_EVALUABLE

    @cached_property
    def planned(self) -> list[LookBounds]:
        looks: list[LookBounds] = []
        while size := self.settings.size_after(looks[-1].size if looks else 0):
            looks.append(BoundSchedule(self.settings, looks).look_at(size))
        return looks

    def run(self, people: Participants, leader: Course | None) -> Course:
        looks = people.remember(self._key, lambda: self._looks(people))
        course = self._judged(looks)
        crossed = course.gave(*self.alarming)
        if self.settings.population is None:
            # A later look may fall due while the one that crosses is still waiting.
            due_at = np.where(looks.due_at > course.first(*self.alarming)[:, None], NEVER, looks.due_at)
            if sum(not (it.retired or only_watches(it)) for it in self.protocol.rules.values()) > 1:
                due_at = looks.due_at  # the trial may go on, and with it the rules that look when this one would
            return replace(course, at=np.where(crossed.cumsum(axis=1) > crossed, NEVER, course.at), due_at=due_at)
        # A rule can outlast its crossing if only its population closes. It then takes no short look on the same data.
        decided = (crossed & (looks.size == looks.size[:, -1:]))[:, :-1].any(axis=1)
        if not decided.any():
            return course
        adds_at = SimulatedData(self.settings, people).adds_at
        news_at = np.min(adds_at, axis=1, where=adds_at > looks.at[:, -1:], initial=NEVER)
        return self._judged(self._looks(people, not_before=np.where(decided, news_at, 0)))

    @property
    def assumptions(self) -> Sequence[str]:
        said = []
        if self.settings.futility and not self.settings.binding:
            said += [f"The futility bounds of {self.name} do not bind, but are obeyed, which lowers its type I error."]
        if self.protocol.endpoints[self.settings.endpoint].type == "time_to_event":
            said += [
                f"A look of {self.name} waits for routine contacts, as sites do not answer its request. Someone whose "
                "outcome is missing is never heard of, and counts against `min_follow_up`."
            ]
        return said

    @property
    def _key(self) -> str:
        return repr(self.settings.model_dump(exclude=_BOUND_KEYS))

    def _reached_at(self, data: SimulatedData) -> Array:
        return reached_at(data.adds_at, [look.size for look in self.planned])

    @cached_property
    def _histories(self) -> dict[tuple[int, ...], list[LookBounds]]:
        return {(): []}

    def _history(self, sizes: tuple[int, ...]) -> list[LookBounds]:
        """The looks taken at these sizes, one for each column so far. Below 0, a column has none."""
        if sizes not in self._histories:
            before, short = self._history(sizes[:-1]), len(sizes) == len(self.planned)
            look = [BoundSchedule(self.settings, before).look_at(sizes[-1], short=short)] if sizes[-1] >= 0 else []
            self._histories[sizes] = before + look
        return self._histories[sizes]

    @cached_property
    def _safe_bounds(self) -> Callable[[tuple[int, ...]], tuple[float, float, float]]:
        """Of the last of the looks at these sizes."""

        @cache
        def solved(sizes: tuple[int, ...]) -> tuple[float, float, float]:
            *before, look = self._history(sizes)
            return _bounds(safe_bounds(BoundSchedule(self.settings, before), look))

        return solved

    def _superiority_bounds(self, looks: list[LookBounds]) -> list[float]:
        if not self.settings.noninferiority:
            return [inf] * len(looks)
        found = (superiority_bound(BoundSchedule(self.settings, looks[:at]), it) for at, it in enumerate(looks))
        return [inf if bound is None else bound for bound in found]

    def _judged(self, looks: Looks) -> Course:
        at, n, size, z, due_at, enough, superiority_z, unsafe = looks
        upper, lower, harm = (np.tile(it, (len(at), 1)) for it in zip(*map(_bounds, self.planned), strict=True))
        beyond = np.tile(self._superiority_bounds(self.planned), (len(at), 1))
        planned, taken = np.array([look.size for look in self.planned]), at < NEVER
        ties = ((size - planned).clip(0) * taken).cumsum(axis=1)
        size = np.where((ties <= _MOST_TIES) & (len(planned) <= _MOST_LOOKS), size, np.minimum(size, planned))
        merged = (taken[:, 1:] > taken[:, :-1]).any(axis=1) & (len(planned) <= _MOST_LOOKS)
        odd = np.flatnonzero((taken & (size != planned)).any(axis=1) | merged)
        for trial, sizes in zip(odd, np.where(taken, size, -1)[odd].tolist(), strict=True):
            history = self._history(tuple(sizes))
            upper[trial, taken[trial]], lower[trial, taken[trial]], harm[trial, taken[trial]] = zip(
                *map(_bounds, history), strict=True
            )
            if self.settings.noninferiority:
                beyond[trial, taken[trial]] = self._superiority_bounds(history)
        for trial, column in np.argwhere(unsafe):
            sizes = np.where(taken[trial], size[trial], -1)[: column + 1]
            upper[trial, column], _, harm[trial, column] = self._safe_bounds(tuple(sizes.tolist()))
            beyond[trial, column] = max(beyond[trial, column], upper[trial, column])
        verdicts = {
            "continue": np.array([look.safety_only for look in self.planned]),
            NOT_EVALUABLE: np.isnan(z) | ~enough,
            NONINFERIOR: (z >= upper) & (superiority_z < beyond) & (NONINFERIOR in self.alarming),
            "benefit": z >= upper,
            "harm": (z <= harm) & ("harm" in self.alarming),
            "futility": z <= lower,
            "no_difference": np.array([look.final for look in self.planned]),
        }
        verdict = np.select(list(verdicts.values()), list(verdicts), "continue")
        if self.settings.share == 0:
            verdict = np.where(verdict == "no_difference", NOT_EVALUABLE, verdict)
        bounds = {"bound": upper, "futility_bound": lower}
        values = {"z": z} | {key: np.where(np.isinf(it), np.nan, it) for key, it in bounds.items()}
        return Course(at, n, verdict, values, due_at=due_at)

    def times(self, data: SimulatedData, not_before: Array | float = 0) -> tuple[Array, Array, Array]:
        """When each look falls due, when it is taken, and its cut-off. `not_before` puts off a short last look."""
        at = self._reached_at(data)
        all_in = all_in_at(data.people, self.settings, data.members, data.settled_at)
        short_at = np.maximum(all_in, np.maximum(data.counts_at.min(axis=1), not_before))
        short = at[:, -1] > short_at
        at = np.where(at > short_at[:, None], NEVER, at)
        at[short, -1] = short_at[short]
        return at, *(self._waited(data, at, all_in, short) if data.counts_events else (at, _finite(at)))

    def _looks(self, people: Participants, not_before: Array | float = 0) -> Looks:
        settings, data = self.settings, SimulatedData(self.settings, people)
        due_at, at, cut_off = self.times(data, not_before)
        z, enough = np.full(at.shape, np.nan), np.ones(at.shape, bool)
        n = count_by(data.counts_at, data.members, at)
        size, superiority_z = n.copy(), z.copy()
        for column, look in enumerate(self.planned):
            now, until = at[:, column], cut_off[:, column]
            if data.counts_events:
                cut = data.follow_up.cut(_finite(now), until)
                n[:, column], size[:, column] = cut.enrolled.sum(axis=1), cut.event.sum(axis=1)
                enough[:, column] = data.follow_up.is_enough(_finite(now), until)
            if look.final and settings.final:
                z[:, column], assumption_p = data.test(settings.final.analysis, now, until)
                if settings.final.fallback:
                    fails = assumption_p < settings.final.assumption_level
                    instead, _ = data.test(settings.final.fallback, np.where(fails, now, NEVER), until)
                    z[fails, column] = instead[fails]
            elif not look.safety_only:
                z[:, column], _ = data.test(OWN, now, until)
                if settings.noninferiority:
                    superiority_z[:, column], _ = data.test(OWN, now, until, superiority=True)
        unsafe = np.zeros(at.shape, bool)
        if self.protocol.clusters:
            unsafe = need_safe_bounds(data.counts_at, people.site, _finite(at), ~np.isnan(z))
        return Looks(at, n, size, z, due_at, enough, superiority_z, unsafe)

    def _waited(self, data: SimulatedData, due_at: Array, all_in: Array, short: Array) -> tuple[Array, Array]:
        """When each look is taken, and its cut-off. One whose ties reach the next size takes that size's column."""
        follow_up, trials = data.follow_up, np.arange(len(due_at))
        sizes, tests = np.array([(look.size, not look.safety_only) for look in self.planned]).T
        at, cut_off = np.full(due_at.shape, NEVER), np.full(due_at.shape, -1.0)
        latest, reached = np.full(len(trials), -1.0), np.zeros(len(trials), int)
        for column, look in enumerate(self.planned):
            taken = (due_at[:, column] < NEVER) & (reached < look.size) & ~(short & look.final)
            due = np.where(taken, due_at[:, column], -1)
            now = np.maximum(due, latest)
            if not look.safety_only:
                now = np.minimum(follow_up.ready_at(now, due, due > latest), np.maximum(all_in, now))
            taken &= now < NEVER
            size = data.events_in(follow_up.cut(_finite(now), due))
            passed = (sizes > reached[:, None]) & (sizes <= size[:, None])
            place = np.argmax(passed * (np.arange(1, len(sizes) + 1) + len(sizes) * tests), axis=1)
            at[trials[taken], place[taken]], cut_off[trials[taken], place[taken]] = now[taken], due[taken]
            latest, reached = np.where(taken, now, latest), np.where(taken, size, reached)
        at[short, -1], cut_off[short, -1] = due_at[short, -1], _finite(due_at[short, -1])
        return at, cut_off


def _finite(moments: Array) -> Array:
    """A look that is never taken is worked out before the trial began, when nobody counts."""
    return np.where(moments < NEVER, moments, -1)


def _bounds(look: LookBounds) -> tuple[float, float, float]:
    """For benefit, futility and harm."""
    lower = -inf if look.futility_bound is None else look.futility_bound
    return inf if look.bound is None else look.bound, lower, -(look.whole_bound or look.bound or inf)
