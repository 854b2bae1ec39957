"""When the rule looks, and what it finds. The bounds come from the live rule's own schedule."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from math import inf
from typing import NamedTuple

import numpy as np

from trialwatch.conduct.rules.base import NOT_EVALUABLE
from trialwatch.conduct.rules.group_sequential.schedule import Schedule, TakenLook
from trialwatch.conduct.rules.group_sequential.settings import OWN, SequentialSettings
from trialwatch.simulation.comparative.allocation import Array
from trialwatch.simulation.comparative.participants import NEVER, Participants
from trialwatch.simulation.comparative.rules.base import Course, FastRule
from trialwatch.simulation.comparative.rules.counting import all_in_at, count_by, reached_at
from trialwatch.simulation.comparative.rules.group_sequential.evidence import Evidence
from trialwatch.simulation.timing import START

_BOUND_KEYS = {"boundary", "futility", "design_drift"}


class _Looks(NamedTuple):
    """[trial, look]: all that does not depend on the bounds."""

    at: Array
    n: Array
    size: Array  # in events, for a time to event
    z: Array


class FastGroupSequential(FastRule[SequentialSettings]):
    """There is a column for each planned look, safety looks included. A short last look takes the last column."""

    verdicts = ("benefit", "no_difference", NOT_EVALUABLE)

    @property
    def alarming(self) -> tuple[str, ...]:
        possible = {"benefit": True, "harm": self.settings.boundary.sided == 2, "futility": self.settings.futility}
        return tuple(verdict for verdict, can in possible.items() if can)

    @cached_property
    def planned(self) -> list[TakenLook]:
        looks: list[TakenLook] = []
        for size in sorted([*self.settings.looks, *(self.settings.safety_looks or ())]):
            looks.append(Schedule(self.settings, looks).look_at(size, START))
        return looks

    def run(self, people: Participants, leader: Course | None) -> Course:
        key = self.settings.model_dump_json(exclude=_BOUND_KEYS)
        looks = people.remember(key, lambda: self._looks(people))
        course = self._judged(looks)
        crossed = course.gave(*self.alarming)
        if self.settings.population is None:
            return replace(course, at=np.where(crossed.cumsum(axis=1) > crossed, NEVER, course.at))
        # A rule can outlast its crossing if only its population closes. It then takes no short look on the same data.
        decided = (crossed & (looks.size == looks.size[:, -1:]))[:, :-1].any(axis=1)
        if not decided.any():
            return course
        adds_at = Evidence(self.settings, people).adds_at
        news_at = np.min(adds_at, axis=1, where=adds_at > looks.at[:, -1:], initial=NEVER)
        return self._judged(self._looks(people, not_before=np.where(decided, news_at, 0)))

    def stops_at(self, course: Course) -> Array:
        """The last look stops nothing, so that it does not rob another rule of its own."""
        if self.settings.held_population:
            return np.full(len(course.at), NEVER)
        crossed = course.gave(*self.alarming)[:, :-1]
        return np.asarray(np.min(course.at[:, :-1], axis=1, where=crossed, initial=NEVER))

    @property
    def assumptions(self) -> Sequence[str]:
        if self.settings.futility and not self.settings.binding:
            return [f"The futility bounds of {self.name} do not bind, but are obeyed, which lowers its type I error."]
        return []

    def _judged(self, looks: _Looks) -> Course:
        at, n, size, z = looks
        upper, lower = (np.tile(it, (len(at), 1)) for it in zip(*map(_bounds, self.planned), strict=True))
        before = (at[:, :-1] < NEVER).sum(axis=1)
        short = (at[:, -1] < NEVER) & (size[:, -1] < self.settings.planned_size)
        for taken, reached in set(zip(before[short].tolist(), size[short, -1].tolist(), strict=True)):
            look = Schedule(self.settings, self.planned[:taken]).look_at(reached, START, short=True)
            alike = short & (before == taken) & (size[:, -1] == reached)
            upper[alike, -1], lower[alike, -1] = _bounds(look)
        verdicts = {
            "continue": np.array([look.safety_only for look in self.planned]),
            NOT_EVALUABLE: np.isnan(z),
            "benefit": z >= upper,
            "harm": (z <= -upper) & ("harm" in self.alarming),
            "futility": z <= lower,
            "no_difference": np.array([look.final for look in self.planned]),
        }
        verdict = np.select(list(verdicts.values()), list(verdicts), "continue")
        bounds = {"bound": upper, "futility_bound": lower}
        return Course(
            at, n, verdict, {"z": z} | {key: np.where(np.isinf(it), np.nan, it) for key, it in bounds.items()}
        )

    def _looks(self, people: Participants, not_before: Array | float = 0) -> _Looks:
        """`not_before` puts off a short last look."""
        settings, evidence = self.settings, Evidence(self.settings, people)
        at = reached_at(evidence.adds_at, [look.size for look in self.planned])
        short_at = all_in_at(people, settings, evidence.members, evidence.settled_at)
        short_at = np.maximum(short_at, np.maximum(evidence.counts_at.min(axis=1), not_before))
        short = at[:, -1] > short_at
        at = np.where(at > short_at[:, None], NEVER, at)
        at[short, -1] = short_at[short]
        z = np.full(at.shape, np.nan)
        for column, look in enumerate(self.planned):
            if look.final and settings.final:
                z[:, column], assumption_p = evidence.test(settings.final.analysis, at[:, column])
                if settings.final.fallback:
                    fails = assumption_p < settings.final.assumption_level
                    instead, _ = evidence.test(settings.final.fallback, np.where(fails, at[:, column], NEVER))
                    z[fails, column] = instead[fails]
            elif not look.safety_only:
                z[:, column], _ = evidence.test(OWN, at[:, column])
        n = count_by(evidence.counts_at, evidence.members, at)
        return _Looks(at, n, count_by(evidence.adds_at, evidence.members, at) if evidence.counts_events else n, z)


def _bounds(look: TakenLook) -> tuple[float, float]:
    return inf if look.bound is None else look.bound, -inf if look.futility_bound is None else look.futility_bound
