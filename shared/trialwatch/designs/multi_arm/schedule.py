"""The bounds of each look: one for the arms that began together, and one for each arm that was added."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from math import inf, isinf

from trialwatch.designs.group_sequential.schedule import BoundSchedule, LookBounds
from trialwatch.designs.group_sequential.settings import SequentialSettings
from trialwatch.designs.multi_arm.settings import MultiArmSettings
from trialwatch.protocol.model import Protocol
from trialwatch.stats.boundaries import spent_by
from trialwatch.stats.many_to_one import ManyToOne, Taken

_ALONE = ManyToOne((0.0,))


@dataclass(frozen=True, slots=True)
class SharedBounds(LookBounds):
    """`whole_bound` is always given, as harm and futility go by it."""

    correlations: tuple[float, ...] = ()


@dataclass(frozen=True)
class Schedule:
    settings: MultiArmSettings
    protocol: Protocol

    @cached_property
    def pairs(self) -> dict[str, SequentialSettings]:
        planned = self.settings.planned_bounds(self.protocol)
        return {arm: self.settings.pair(arm, planned) for arm in self.settings.treated_arms}

    @property
    def share(self) -> float:
        return 1 if self.settings.share is None else self.settings.share

    def for_one_arm(self, taken: Sequence[SharedBounds], arm: str | None = None) -> BoundSchedule:
        """It knows which look is which, and solves futility for an arm that faces the planned bounds."""
        pair = self.pairs[arm or self.settings.treated[0]]
        return BoundSchedule(pair, [replace(look, bound=look.whole_bound) for look in taken])

    def look_at(self, taken: Sequence[SharedBounds], size: int, *, short: bool = False) -> SharedBounds:
        settings, look = self.settings, self.for_one_arm(taken).look_at(size, short=short)
        # If an amendment has changed the ratio, the lowest correlation errs on the safe side.
        ratios = [settings.arms_in(self.protocol).correlations, *(it.correlations for it in taken)]
        arms = ManyToOne(tuple(map(min, zip(*ratios, strict=True))))
        bound = whole = look.bound
        if (boundary := settings.boundary.computed) and size:
            sizes = [size, *(later for later in settings.looks if later > size and not look.final)]
            earlier = [it for it in taken if 0 < it.size < size]  # one that was no smaller is subsumed by this one

            def solved(share: float, used: Sequence[float | None]) -> float | None:
                level = replace(boundary, alpha=boundary.alpha * share * len(settings.treated) * settings.alpha_each)
                past = self._taken([it.size for it in earlier], used)
                return _finite(next(arms.ahead(level, past, [it / settings.looks[-1] for it in sizes])))

            whole = solved(1, [it.whole_bound for it in earlier])
            bound = solved(self.share, [it.bound for it in earlier]) if self.share else None
        return replace(SharedBounds(**asdict(look)), bound=bound, whole_bound=whole, correlations=arms.correlations)

    def coming_look(self, taken: Sequence[SharedBounds]) -> SharedBounds:
        """The look against whose bounds the data are shown in the meantime."""
        reached = max((look.size for look in taken), default=0)
        return replace(self.look_at(taken, next(it for it in self.settings.looks if it > reached)), final=False)

    def alpha_spent(self, looks: Sequence[SharedBounds]) -> float:
        """By the arms that began together."""
        *earlier, last = looks
        tests = [look for look in (*(it for it in earlier if it.size < last.size), last) if look.size]
        taken = self._taken([it.size for it in tests], [it.bound for it in tests])
        return self.settings.boundary.sided * ManyToOne(last.correlations).spent(taken)

    def of_added_arm(self, course: Sequence[tuple[int, float]], look: SharedBounds) -> SharedBounds:
        """`course` has, for each of its looks up to this, its concurrent controls and its own information fraction."""
        settings, (size, fraction) = self.settings, course[-1]
        planned = zip(settings.fractions, self.pairs[settings.treated[0]].design.planned, strict=True)
        lowers = [_finite(stage.lower) for at, stage in planned if at <= fraction]
        return replace(
            look,
            bound=self._alone(course, self.share) if size and self.share else None,
            whole_bound=self._alone(course, 1) if size else None,
            futility_bound=lowers[-1] if lowers else None,
        )

    def _alone(self, course: Sequence[tuple[int, float]], share: float) -> float | None:
        settings, boundary = self.settings, self.settings.boundary.computed
        assert boundary
        alpha, taken = boundary.alpha / boundary.sided * share * settings.alpha_each, Taken()
        for size, fraction in (look for look in course if look[0]):
            at, due = size / settings.looks[-1], spent_by(fraction, boundary.family, alpha, boundary.parameter)
            taken = tuple(look for look in taken if look[0] < at)
            taken = (*taken, (at, _ALONE.bound_spending(due, taken, at)))
        return _finite(taken[-1][1])

    def _taken(self, sizes: Sequence[int], bounds: Sequence[float | None]) -> Taken:
        planned = self.settings.looks[-1]
        return tuple((size / planned, inf if it is None else it) for size, it in zip(sizes, bounds, strict=True))


def _finite(bound: float) -> float | None:
    return None if isinf(bound) else bound
