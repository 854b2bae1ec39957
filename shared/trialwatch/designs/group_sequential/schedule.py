"""The looks that a rule has taken, and the bounds that follow from them and from its present settings."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import inf, isinf

import numpy as np

from trialwatch.designs.group_sequential.settings import SequentialSettings
from trialwatch.protocol import limits
from trialwatch.protocol.problems import Problem
from trialwatch.rules.boundaries import SMALLEST_STEP
from trialwatch.stats.crossing import StageBounds
from trialwatch.stats.sequential_design import Design


@dataclass(frozen=True, slots=True)
class LookBounds:
    """What is fixed for good when a look is taken. None is an infinite bound."""

    size: int
    bound: float | None = None
    futility_bound: float | None = None
    final: bool = False
    safety_only: bool = False
    unplanned: bool = False
    whole_bound: float | None = None  # of a rule that holds a share of alpha: its bound if it held all
    reviews_size: bool = False  # on pooled data; it tests nothing
    # The plan as it then stood, which a later change of size must keep to:
    planned_size: int | None = None
    max_participants: int | None = None
    ahead: tuple[float, ...] = ()  # the information fractions of the planned looks after it
    information: float | None = None  # its own, if the size has changed since an earlier test

    @property
    def weighted(self) -> bool:
        return self.information is not None

    @property
    def fraction(self) -> float:
        return self.information or self.size / (self.planned_size or self.size)

    def stage(self, planned_size: int) -> StageBounds:
        lower = -inf if self.futility_bound is None else self.futility_bound
        return StageBounds(
            self.information or self.size / planned_size, lower, inf if self.bound is None else self.bound
        )


@dataclass(frozen=True, slots=True)
class BoundSchedule:
    settings: SequentialSettings
    taken: Sequence[LookBounds]
    weighs: bool = False  # a change of size after a test keeps the information fractions first planned
    cut_short: bool = False  # the size has been changed by lowering `max_participants`

    @property
    def weighted(self) -> bool:
        last = next((look for look in reversed(self.taken) if not look.safety_only), None)
        if last is None or not self.weighs:
            return False
        return last.weighted or self.cut_short or last.planned_size != self.settings.planned_size

    @property
    def design(self) -> Design:
        design = self.settings.design
        return replace(design, fractions=tuple(map(self.information, self.settings.looks))) if self.weighted else design

    def information(self, size: int) -> float:
        """After a change of size, each look keeps its fraction. Added or dropped looks share what is left by size."""
        if not self.weighted:
            return size / self.settings.planned_size
        last, fractions = self.tests[-1], {0: 0.0} | {look.size: look.fraction for look in self.tests}
        coming = [it for it in self.settings.looks if it > last.size]
        fractions |= zip(coming, last.ahead, strict=True) if len(coming) == len(last.ahead) else [(coming[-1], 1.0)]
        return float(np.interp(size, list(fractions), list(fractions.values())))

    @property
    def reached(self) -> int:
        return max((look.size for look in self.taken), default=0)

    @property
    def tests(self) -> list[LookBounds]:
        return [look for look in self.taken if not look.safety_only]

    @property
    def finished(self) -> bool:
        return any(look.final for look in self.taken)

    @property
    def coming_look(self) -> LookBounds:
        """The look against whose bounds the data are shown in the meantime."""
        coming = next(size for size in self.settings.looks if size > self.reached)
        return replace(self.look_at(coming), final=False)

    def stages_before(self, size: int) -> list[StageBounds]:
        if self.weighted:
            return [look.stage(look.planned_size or look.size) for look in self.tests]
        # A look that was no smaller tested the same data, and is subsumed by the one at this size.
        return [look.stage(self.settings.planned_size) for look in self.tests if look.size < size]

    def stages_from(self, size: int, *, final: bool = False) -> tuple[StageBounds, ...]:
        """The bounds of a test at this size and, unless it is the last, of the planned ones after it."""
        settings = self.settings
        sizes = [size, *(later for later in settings.looks if later > size and not final)]
        fractions, used = list(map(self.information, sizes)), self.stages_before(size)
        if final and self.weighted:  # whether short or over, or its weight would depend on the data
            fractions = [1.0]
        if settings.share is None:
            return self.design.ahead(used, fractions)
        whole = self.with_whole_alpha.stages_from(size, final=final)
        shared = self.design.at_share(settings.share).ahead(used, fractions) if settings.share else None
        return tuple(replace(it, upper=shared[at].upper if shared else inf) for at, it in enumerate(whole))

    @property
    def with_whole_alpha(self) -> "BoundSchedule":
        """A share of alpha moves only the bound for benefit. Those for futility and harm come from here."""
        if self.settings.share is None:
            return self
        taken = [replace(it, bound=it.whole_bound) for it in self.taken]
        return replace(self, settings=self.settings.with_share(None), taken=taken)

    def look_at(self, size: int, *, short: bool = False) -> LookBounds:
        """The look that would be taken at this size. If several planned sizes have been passed, it stands for all."""
        passed = range(self.reached + 1, size + 1)
        planned = short or any(it in passed for it in self.settings.looks)
        if not planned and (self.settings.review_at or 0) in passed:
            return LookBounds(size, safety_only=True, reviews_size=True)
        if not planned and any(it in passed for it in self.settings.safety_looks or ()):
            return LookBounds(size, safety_only=True)
        final = short or size >= self.settings.planned_size
        if not size and not self.weighted:
            return LookBounds(size, final=final)
        stage = self.stages_from(size, final=final)[0]
        look = LookBounds(size, _finite(stage.upper), _finite(stage.lower), final, unplanned=not planned)
        look = replace(
            look,
            planned_size=self.settings.planned_size,
            ahead=tuple(self.information(it) for it in self.settings.looks if it > size and not final),
            information=stage.information if self.weighted else None,
        )
        if self.settings.share is None:
            return look
        return replace(look, whole_bound=_finite(self.with_whole_alpha.stages_from(size, final=final)[0].upper))

    def objection_to_look(self, size: int) -> str | None:
        """Why an unplanned look cannot be taken at this size."""
        tests, step = self.tests, SMALLEST_STEP * self.settings.planned_size
        coming = [planned for planned in self.settings.looks if planned > self.reached]
        if self.finished or not coming:
            return "The last look has been taken."
        if size - (tests[-1].size if tests else 0) < step:
            return "There is too little new information for a look. The status shows the data as they stand."
        if coming[0] - size < step:
            return "The next planned look is too close to take another before it."
        if len(tests) + len(coming) >= limits.BOUNDARY_LOOKS:
            return f"A boundary has at most {limits.BOUNDARY_LOOKS} looks."
        return None

    def objections_to(self, new: SequentialSettings) -> Iterator[Problem]:
        """The wording gives no result, and does not say when a look was taken or who called it."""
        old = self.settings
        if self.finished:
            for key in ("looks", "safety_looks", "boundary", "futility"):
                if getattr(new, key) != getattr(old, key):
                    yield Problem((key,), "cannot change after the last look; leave it as it was")
            return
        if new.planned_size <= self.reached:
            yield Problem(("looks",), "should end beyond the data that have been analysed; raise the last size")
        if not self.tests:
            return
        settled = "cannot change once a bound may have been used; leave it as it was"
        for key in ("alpha", "sided"):
            if getattr(new.boundary, key) != getattr(old.boundary, key):
                yield Problem(("boundary", key), settled)
        if new.binding != old.binding:
            yield Problem(("futility", "binding"), settled)
        if _printed_up_to(self.reached, new) != _printed_up_to(self.reached, old):
            yield Problem(("boundary", "z"), "should keep the sizes and bounds of the looks that are past")


def _printed_up_to(size: int, settings: SequentialSettings) -> list[tuple[int, float]]:
    return [(at, z) for at, z in zip(settings.looks, settings.boundary.z or (), strict=False) if at <= size]


def _finite(bound: float) -> float | None:
    return None if isinf(bound) else bound
