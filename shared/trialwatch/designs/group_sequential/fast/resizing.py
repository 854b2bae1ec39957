"""A rule with `resize`: each trial has its own final size and limit of enrolment, and every proposal is accepted."""

# ruff: noqa: SLF001 (it runs a copy of itself at other sizes)

from collections.abc import Sequence
from copy import copy
from dataclasses import replace

import numpy as np

from trialwatch.designs.group_sequential.fast.data import SimulatedData
from trialwatch.designs.group_sequential.fast.rule import FastGroupSequential, Looks
from trialwatch.designs.group_sequential.schedule import BoundSchedule
from trialwatch.designs.group_sequential.settings import OWN
from trialwatch.designs.group_sequential.words import PROMISING
from trialwatch.simulation.comparative.allocation import Array
from trialwatch.simulation.comparative.participants import NEVER, Participants
from trialwatch.simulation.comparative.rules.base import Closure, Course
from trialwatch.simulation.comparative.rules.counting import reached_at
from trialwatch.stats.combination import weighted_z, z_of_increment

_FULL_AT = "enrolment_ends_at"


class FastResizing(FastGroupSequential):
    """Without `resize`, it changes nothing."""

    _targets: Array | None = None  # [trial, look], in place of the planned sizes

    @property
    def reported(self) -> tuple[str, ...]:
        return (*super().reported, *[PROMISING] * self._has_zone)

    @property
    def assumptions(self) -> Sequence[str]:
        said = (
            f"Enrolment ends where `resize` of {self.name} says. Any larger size is accepted at once. If enrolment was "
            "already full by then, it goes on as if it had never paused."
        )
        return [*super().assumptions, *[said] * self.settings.may_resize]

    def run(self, people: Participants, leader: Course | None) -> Course:
        course = super().run(people, leader)
        if not self.settings.resize:
            return course
        sizes, verdict = self._sizes(people), course.verdict
        if self._has_zone:
            proposes = (sizes > self.settings.planned_size)[:, None] & (np.arange(len(self.planned)) == self._deciding)
            verdict = np.where(proposes & (verdict == "continue"), PROMISING, verdict)
        full_at = np.broadcast_to(self._full_at(people, sizes)[:, None], verdict.shape)
        return replace(course, verdict=verdict, values=course.values | {_FULL_AT: full_at})

    def closures(self, course: Course) -> Sequence[Closure]:
        full = [Closure(course.values[_FULL_AT][:, 0])] if self.settings.resize else []
        return [*super().closures(course), *full]

    @property
    def _key(self) -> str:
        """In the promising zone, the looks depend on the bounds too."""
        return repr((self.settings, self.settings.share)) if self._has_zone else super()._key

    @property
    def _has_zone(self) -> bool:
        return bool(self.settings.resize and self.settings.resize.promising_zone)

    @property
    def _deciding(self) -> int:
        """The column of the look that sets the size."""
        return [look.size for look in self.planned].index(self.settings.review_at or self.settings.looks[-2])

    def _reached_at(self, data: SimulatedData) -> Array:
        return super()._reached_at(data) if self._targets is None else _nth(data.adds_at, self._targets)

    def _full_at(self, people: Participants, sizes: Array) -> Array:
        resize, most = self.settings.resize, self.protocol.max_participants
        assert resize
        assert most
        return _nth(people.enrolled_at, resize.places(sizes, self.settings.planned_size, most)[:, None])[:, 0]

    def _first(self, people: Participants) -> Participants:
        """Those who would be enrolled at the planned size."""
        return people.closed(self._full_at(people, np.full(len(people), self.settings.planned_size)))

    def _as_planned(self, people: Participants) -> Looks:
        return people.remember((self._key, "planned"), lambda: FastGroupSequential._looks(self, self._first(people)))

    def _sizes(self, people: Participants) -> Array:
        """[trial]: the final size."""
        return people.remember((self._key, "sizes"), lambda: self._set_sizes(people))

    def _set_sizes(self, people: Participants) -> Array:
        resize, planned, column = self.settings.resize, self.settings.planned_size, self._deciding
        assert resize
        if review := resize.blinded:
            data = SimulatedData(self.settings, self._first(people))
            at = reached_at(data.adds_at, [review.at])
            among = data.counts_at <= np.where(at < NEVER, at, -1)
            values = np.ma.array(data.values(self.settings.endpoint, at).astype(float), mask=~among)
            pooled = values.std(axis=1, ddof=1) if review.sd else values.mean(axis=1)
            return np.asarray(resize.rounded(planned * np.ma.filled(review.factor(pooled), 1), planned))
        looks = self._as_planned(people)
        goes_on = (self._judged(looks).verdict[:, column] == "continue") & (looks.at[:, column] < NEVER)
        sizes, histories = np.full(len(people), planned), np.where(looks.at < NEVER, looks.size, -1)[:, : column + 1]
        for history in np.unique(histories[goes_on], axis=0).tolist():
            these = goes_on & (histories == history).all(axis=1)
            bound = BoundSchedule(self.settings, self._history(tuple(history))).look_at(planned).bound
            sizes[these] = resize.proposed(looks.z[these, column], history[-1], planned, bound or np.inf)
        return sizes

    def _looks(self, people: Participants, not_before: Array | float = 0) -> Looks:
        if not self.settings.resize:
            return super()._looks(people, not_before)
        settings, sizes, larger = self.settings, self._sizes(people), copy(self)
        planned = np.array([look.size for look in self.planned])
        moves = np.isin(planned, settings.looks[-1:] if self._has_zone else settings.looks)
        larger._targets = np.where(moves, -(-planned * sizes[:, None] // settings.planned_size), planned)
        everyone = people.closed(self._full_at(people, sizes))
        looks = FastGroupSequential._looks(larger, everyone, not_before)
        if not self._has_zone:  # the bounds go by each look's share of its own trial's size
            return looks._replace(size=np.maximum(looks.size * planned // larger._targets, 1))
        raised = sizes > settings.planned_size
        last = raised[:, None] & (planned == settings.planned_size)
        z, superiority_z = larger._weighted(self._first(people), everyone, raised)
        looks = looks._replace(z=z[:, None], superiority_z=superiority_z[:, None], size=planned)
        return Looks(*(np.where(last, new, old) for new, old in zip(looks, self._as_planned(people), strict=True)))

    def _weighted(self, first: Participants, everyone: Participants, raised: Array) -> tuple[Array, Array]:
        """[trial]: the final z, against any margin and for superiority."""
        settings, column = self.settings, self._deciding
        early, late = SimulatedData(settings, first), SimulatedData(settings, everyone)
        (then, was_cut), (now, cut) = (
            [np.where(raised, it[:, at], NEVER if which == 0 else -1) for which, it in enumerate(self.times(data)[1:])]
            for data, at in ((early, column), (late, -1))
        )
        before, after, second = early.size_at(then, was_cut), late.size_at(now, cut), late.after(early, then)
        share = np.minimum(before / settings.planned_size, 1)

        def combined(name: str, *, superiority: bool = False) -> Array:
            z_1, z_2 = (
                data.test(name, *moments, superiority=superiority)[0]
                for data, moments in ((early, (then, was_cut)), (second, (now, cut)))
            )
            with np.errstate(invalid="ignore", divide="ignore"):
                z_2 = z_of_increment(z_2, after, z_1, before) if late.counts_events else z_2
            return np.asarray(np.where(after > before, weighted_z([z_1, z_2], [share, 1 - share]), np.nan))

        z = combined(settings.final.analysis if settings.final else OWN)
        if settings.final and settings.final.fallback:
            fails = late.test(settings.final.analysis, now, cut)[1] < settings.final.assumption_level
            z = np.where(fails, combined(settings.final.fallback), z)
        return z, combined(OWN, superiority=True) if settings.noninferiority else z


def _nth(moments: Array, ranks: Array) -> Array:
    """[trial, column]: when so many have come, where each trial has its own `ranks`."""
    ordered = np.sort(moments, axis=1)
    found = np.take_along_axis(ordered, np.minimum(ranks, ordered.shape[1]) - 1, axis=1)
    return np.where(ranks <= ordered.shape[1], found, NEVER)
