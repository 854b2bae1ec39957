"""`group_sequential`: compare two arms at planned looks, against bounds that hold the overall error."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import pairwise
from math import copysign, inf
from typing import Annotated, Literal

from pydantic import Field

from trialwatch.conduct.roster import Tally
from trialwatch.conduct.rules.base import NOT_EVALUABLE, Judgement, Table, beside
from trialwatch.conduct.rules.counted import CONTROL, TREATED, CountedMemory, CountedRule, CountedSettings, Rate, Sizes
from trialwatch.protocol import limits
from trialwatch.protocol.fields import Label, Model, Probability
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import Problem
from trialwatch.protocol.roles import UNBLINDED
from trialwatch.stats.boundaries import Boundary, Family, bound_spending_up_to
from trialwatch.stats.crossing import alpha_spent
from trialwatch.stats.proportions import pooled_z

_PARAMETER_RANGES = {"wang_tsiatis": (-0.5, 1), "spending_power": (0.1, 10), "spending_hwang_shih_decani": (-20, 10)}
# The integration grid is as fine as the smallest step between looks, so that step bounds the work.
_SMALLEST_STEP = 1e-4


class BoundarySettings(Model):
    sided: Annotated[int, Field(ge=1, le=2)]
    family: Family | None = None
    alpha: Probability | None = None
    parameter: float | None = None
    z: list[Annotated[float, Field(gt=0, le=40)]] | None = None

    def check(self, looks: int) -> Iterator[Problem]:
        if self.z is not None:
            if len(self.z) != looks:
                yield Problem(("z",), f"gives {len(self.z)} bounds for {looks} looks; give one for each")
            if given := sorted(self.model_fields_set & {"family", "alpha", "parameter"}):
                yield Problem((given[0],), "does not go with printed bounds; remove it, or remove `z`")
        elif self.family is None or self.alpha is None:
            yield Problem(("alpha" if self.family else "family",), "is required: give `family` and `alpha`, or `z`")
        elif not 1e-6 <= self.alpha < 0.5:
            yield Problem(("alpha",), "should be at least 0.000001 and below 0.5")
        elif self.family in _PARAMETER_RANGES:
            low, high = _PARAMETER_RANGES[self.family]
            if self.parameter is None or not low <= self.parameter <= high:
                yield Problem(("parameter",), f"is required for {self.family}, from {low} to {high}")
        elif self.parameter is not None:
            yield Problem(("parameter",), f"does not apply to {self.family}; remove it")

    @property
    def computed(self) -> Boundary | None:
        return Boundary(self.family, self.alpha, self.sided, self.parameter) if self.family and self.alpha else None


class SequentialSettings(CountedSettings):
    audience = UNBLINDED

    kind: Literal["group_sequential"]
    treated: Label
    control: Label
    looks: Annotated[Sizes, Field(max_length=limits.BOUNDARY_LOOKS)]
    boundary: BoundarySettings

    @property
    def fractions(self) -> tuple[float, ...]:
        return tuple(size / self.looks[-1] for size in self.looks)

    @property
    def planned_bounds(self) -> list[float]:
        computed = self.boundary.computed
        return _bounds(computed, self.fractions) if computed else self.boundary.z or []

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        yield from super().check(protocol)
        yield from protocol.check_endpoint_use("endpoint", self.endpoint, "binary")
        if self.endpoint in protocol.endpoints and protocol.endpoints[self.endpoint].better is None:
            yield Problem(("endpoint",), f"add `better: higher` or `better: lower` to {self.endpoint}")
        problems = [problem.under("boundary") for problem in self.boundary.check(len(self.looks))]
        if any(later - earlier < _SMALLEST_STEP for earlier, later in pairwise(self.fractions)):
            problems.append(Problem(("looks",), "two are under 0.01% of the planned size apart; merge them"))
        yield from problems
        if not problems and self.boundary.family == "haybittle_peto":
            try:
                _ = self.planned_bounds
            except ValueError as error:
                yield Problem(("boundary",), str(error))


@lru_cache(maxsize=1024)
def _bounds(boundary: Boundary, fractions: tuple[float, ...]) -> list[float]:
    return boundary.bounds(fractions)


@dataclass(slots=True)
class UsedBound:
    """A look's size and bound when it was taken. Corrections never alter them. None is an infinite bound."""

    size: int
    bound: float | None
    final: bool


@dataclass(slots=True, kw_only=True)
class SequentialMemory(CountedMemory):
    used: list[UsedBound] = field(default_factory=list)


class GroupSequential(CountedRule[SequentialSettings, SequentialMemory]):
    settings_type = SequentialSettings
    memory_type = SequentialMemory
    alarming = frozenset({"benefit", "harm"})

    @property
    def next_look_at(self) -> int | None:
        return None if self.memory.closed_out else super().next_look_at

    def wants_short_look(self) -> bool:
        return self.size(self.memory.counted) > 0

    def begin_look(self, size: int, *, short: bool) -> None:
        planned = self._planned(len(self.memory.used))
        self.memory.used.append(UsedBound(size, _finite(self._closing_bound(size)), final=True) if short else planned)

    def judge(self, tally: Tally, look: int) -> Judgement:
        return self._test(tally, self.memory.used[look - 1])

    def view(self) -> Judgement:
        finished = self.next_look_at is None
        against = self.memory.used[-1] if finished else self._planned(len(self.memory.used))
        return self._test(self.memory.counted, replace(against, final=finished))

    def tables(self) -> list[Table]:
        settings, sided = self.settings, self.settings.boundary.sided
        spent = alpha_spent(settings.fractions, settings.planned_bounds, sided)
        columns = zip(settings.looks, settings.fractions, settings.planned_bounds, spent, strict=True)
        rows = [[look, n, f"{t:.3f}", f"{z:.4f}", f"{alpha:.5f}"] for look, (n, t, z, alpha) in enumerate(columns, 1)]
        sides = "two-sided" if sided == 2 else "one-sided"
        title = f"{settings.boundary.family or 'Printed'} bounds, {sides}, for {settings.endpoint}"
        return [
            Table(title, ["look", "participants", "information", "z bound", "alpha spent so far"], rows),
            Table(f"These bounds spend a {sides} alpha of {spent[-1]:.5f}."),
        ]

    def _planned(self, index: int) -> UsedBound:
        looks = self.settings.looks
        return UsedBound(looks[index], _finite(self.settings.planned_bounds[index]), final=index == len(looks) - 1)

    def _closing_bound(self, size: int) -> float:
        """A short last look spends all that is left. Printed bounds are kept as printed."""
        boundary = self.settings.boundary.computed
        if boundary is None:
            return self.settings.planned_bounds[-1]
        # A look at this very size tested the same statistic, and is subsumed by this one.
        earlier = [used for used in self.memory.used if used.size < size]
        fractions = [*(used.size / size for used in earlier), 1.0]
        return bound_spending_up_to(boundary.alpha, fractions, [used.bound or inf for used in earlier], boundary.sided)

    def _test(self, tally: Tally, against: UsedBound) -> Judgement:
        settings, bound = self.settings, against.bound or inf
        treated, control = Rate.of(TREATED, tally), Rate.of(CONTROL, tally)
        higher_is_better = self.trial.protocol.endpoints[settings.endpoint].better == "higher"
        first, second = (treated, control) if higher_is_better else (control, treated)
        z = pooled_z(first.events, first.n, second.events, second.n)
        if z is None:
            verdict, finding = NOT_EVALUABLE, "This cannot be evaluated, because an arm has nobody who counts"
        elif z >= bound:
            verdict, finding = "benefit", f"z = {beside(z, bound)} reaches the bound of {bound:.3f} for benefit"
        elif settings.boundary.sided == 2 and z <= -bound:
            verdict, finding = "harm", f"z = {beside(z, -bound)} reaches the bound of {-bound:.3f} for harm"
        else:
            verdict = "no_difference" if against.final else "continue"
            finding = f"z = {beside(z, copysign(bound, z))} does not reach the bound of {bound:.3f}"
        counts = f"{treated} on {settings.treated} and {control} on {settings.control} had {settings.endpoint}"
        return Judgement(
            verdict=verdict,
            n=treated.n + control.n,
            values={"z": z, "bound": against.bound},
            reason=f"{counts}. {finding}.",
            inputs={TREATED: treated.as_json(), CONTROL: control.as_json()},
            thresholds=settings.boundary.model_dump(exclude_none=True) | {"planned_size": settings.looks[-1]},
        )


def _finite(bound: float) -> float | None:
    return None if bound == inf else bound
