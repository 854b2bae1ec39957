"""A look after the size has changed: each stage is tested alone, and weighs what it was first planned to."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import pairwise
from math import sqrt
from typing import Any, Self

import numpy as np

from trialwatch.designs.group_sequential.data import Datum
from trialwatch.designs.group_sequential.interim import InterimAnalysis
from trialwatch.designs.group_sequential.results import AnalysisResult
from trialwatch.designs.group_sequential.settings import OWN, PER_PROTOCOL
from trialwatch.rules.judgement import Judgement
from trialwatch.stats.combination import efficiency, weighted_z, z_of_increment
from trialwatch.stats.conditional_power import conditional_power
from trialwatch.stats.crossing import Running, StageBounds, chance_of_upper_exit, mirrored

_SLIGHT = 0.05  # a stage with less of the information than this counts as showing nothing, if it cannot be tested
_FEW = 20  # below this a stage's z may be far from normal
_WIDEST_ALPHA = 0.025 + 1e-4  # one-sided; above it, a repeated interval would cover less than 95%


@dataclass(frozen=True, slots=True)
class Stage:
    size: int
    share: float  # of the information first planned
    z: float | None
    superiority_z: float | None


@dataclass(frozen=True, kw_only=True)
class WeightedResult(AnalysisResult):
    """The counts and the estimate are those of all the data, and z is the stages'."""

    pooled: AnalysisResult
    stages: Sequence[Stage]

    @classmethod
    def combining(cls, pooled: AnalysisResult, stages: Sequence[Stage]) -> Self:
        same = {it.name: getattr(pooled, it.name) for it in fields(pooled)}
        lacking = next((at for at, it in enumerate(stages, 1) if it.z is None and it.share >= _SLIGHT), None)
        if lacking and not pooled.obstacle:
            same["obstacle"] = f"This cannot be evaluated, because stage {lacking} has too few data to be tested alone."
        return cls(**same, pooled=pooled, stages=stages)

    @property
    def z(self) -> float | None:
        return self._combined(it.z for it in self.stages)

    @property
    def superiority_z(self) -> float | None:
        return self._combined(it.superiority_z for it in self.stages)

    @property
    def effect(self) -> dict[str, Any] | None:
        """The usual interval would contradict the test."""
        effect = self.pooled.effect
        return effect and effect | {"interval": None}

    def worst_effect(self, bound: float) -> dict[str, Any] | None:
        return self.effects_giving(bound) if self.profile else None

    def effects_giving(self, *zs: float) -> dict[str, Any] | None:
        """The estimate and limits against which the weighted test would give these z (Lehmacher and Wassmer, 1999)."""
        pooled, z = self.pooled, self.z
        if z is None or pooled.z is None:
            return None
        gain = efficiency([it.size for it in self.stages], [it.share for it in self.stages])
        as_pooled = [pooled.z - (z - it) / gain for it in zs]
        if self.profile:
            return pooled.effects_at(*as_pooled)
        if not (self.contrast and self.contrast.effect is not None and (se := self.spread)):
            return None
        estimate, *limits = (self.contrast.effect - self.orientation * se * it for it in as_pooled)
        return self.on_its_scale(estimate, limits)

    def _combined(self, zs: Iterable[float | None]) -> float | None:
        return None if self.obstacle else float(weighted_z([z or 0 for z in zs], [it.share for it in self.stages]))


@dataclass(frozen=True)
class WeightedAnalysis(InterimAnalysis):
    @cached_property
    def results(self) -> dict[str, AnalysisResult]:
        """Only what a verdict can rest on is weighted."""
        final, pooled = self.settings.final if self.bounds.final else None, super().results
        weighted = {OWN, PER_PROTOCOL, *(final.names.values() if final else ())}
        return pooled | {
            it: WeightedResult.combining(pooled[it], self._stages(pooled[it])) for it in weighted & {*pooled}
        }

    def as_it_stands(self) -> Judgement:
        judgement, result = super().as_it_stands(), self._weighted
        stages = [{"size": it.size, "weight": sqrt(it.share / self._now), "z": it.z} for it in result.stages]
        values = {"information": self._now, "weighted": {"stages": stages, "pooled_z": result.pooled.z}}
        said = "The size was changed after a look, so z combines the stages with the weights first planned."
        if few := [at for at, it in enumerate(result.stages, 1) if 0 < it.size < _FEW and it.share >= _SLIGHT]:
            said += "" if self.look.running else f" Caution: stage {few[0]} is too small for its z to be trusted."
        return replace(judgement, values=judgement.values | values, reason=f"{judgement.reason} {said}")

    @property
    def _weighted(self) -> WeightedResult:
        assert isinstance(self.deciding, WeightedResult)
        return self.deciding

    @property
    def _now(self) -> float:
        return (
            1.0 if self.bounds.final else max(self.before.information(self.look.size), self.before.tests[-1].fraction)
        )

    @cached_property
    def _ends(self) -> list[tuple[float, Counter[Datum]]]:
        """The information and the data at the end of each stage. The first runs to the last look before any change."""
        tests = [look for look in self.look.earlier if not look.plan.safety_only]
        first = max(at for at, look in enumerate(tests) if not look.plan.weighted)
        ends = [(look.plan.fraction, look.data()) for look in tests[first:]]
        ends += [(self._now, self.data)] if self._now > ends[-1][0] else []
        return [(at, Counter({it: n for arm in data.values() for it, n in arm.items()})) for at, data in ends]

    def _stages(self, pooled: AnalysisResult) -> list[Stage]:
        analysis, stages = pooled.analysis, list[Stage]()
        timed = pooled.endpoint.type == "time_to_event"

        def tested(data: Counter[Datum]) -> tuple[int, AnalysisResult]:
            result = AnalysisResult.of(analysis, self.protocol, data.items())
            return sum(arm.events if timed else arm.n for arm in result.data.overall), result

        ends = [
            (at, Counter({it: n for it, n in data.items() if it.analysis == analysis.name})) for at, data in self._ends
        ]
        for (start, before), (end, after) in pairwise([(0.0, Counter[Datum]()), *ends]):
            if not (timed and before):
                size, result = tested(_added(before, after))
                stages.append(Stage(size, end - start, result.z, result.superiority_z))
                continue
            (was, old), (now, new) = tested(before), tested(after)
            pairs = ((new.z, old.z), (new.superiority_z, old.superiority_z))
            zs = [None if None in it or now <= was else float(z_of_increment(it[0], now, it[1], was)) for it in pairs]
            stages.append(Stage(max(now - was, 0), end - start, *zs))
        return stages

    def _conditional_power(self) -> dict[str, float | None] | None:
        """An effect moves each stage to come by the root of its size, and not of its weight."""
        z, pooled, size, now = self._weighted.z, self._weighted.pooled, self.look.size, self._now
        if z is None or pooled.z is None or self.look.obstacle or self.bounds.final or not (size and now < 1):
            return None
        sizes = [self.bounds.size, *(it for it in self.settings.looks if it > self.bounds.size)]
        schedule = self.before if self.settings.share else self.before.with_whole_alpha
        ahead = [it for it in zip(sizes, schedule.stages_from(sizes[0]), strict=False) if it[1].information > now]
        steps = np.diff([size, *(it for it, _ in ahead)]) * np.diff([now, *(it.information for _, it in ahead)])
        reach = np.cumsum(np.sqrt(steps)) / np.sqrt([it.information for _, it in ahead])

        def power(each: float) -> float:
            stages = [
                StageBounds(it.information, mirrored(it.upper, self.settings.design.sided) - moved, it.upper - moved)
                for (_, it), moved in zip(ahead, (each * reach).tolist(), strict=True)
            ]
            return conditional_power(z, now, stages, 0)

        drift, first = self.settings.design_drift or self.before.design.drift, self.before.tests[0].planned_size
        powers = {"null": power(0), "trend": power(pooled.z / sqrt(size)), "predictive": None}
        powers["design"] = power(drift / sqrt(first)) if drift and first else None
        if self.margin and pooled.superiority_z is not None:
            powers["equal_arms"] = power((pooled.z - pooled.superiority_z) / sqrt(size))
        return powers

    def _adjusted(self) -> dict[str, Any] | None:
        """The p-value needs only the weights. A stage-wise interval would need the sizes that other data had led to."""
        z, design, bound = self._weighted.z, self.settings.design, self.bounds.bound
        if z is None:
            return None
        last = StageBounds(self._now, -np.inf, abs(z) if design.sided == 2 else z)
        tail = chance_of_upper_exit(
            Running.start(), [*design.enforced(self.before.stages_before(self.look.size)), last]
        )
        adjusted = {"p": min(1.0, design.sided * tail), "drift": None, "effect": None}
        if bound is None or design.binding or self.settings.one_sided_alpha > _WIDEST_ALPHA:
            why = "this analysis has no boundary" if bound is None else "these boundaries would give less than 95%"
            return adjusted | {"withheld": f"There is no adjusted interval, because {why}."}
        return adjusted | {"effect": self._weighted.effects_giving(0, bound, -bound), "method": "repeated"}


def _added(before: Counter[Datum], after: Counter[Datum]) -> Counter[Datum]:
    """The data of those first counted in between. A sum can be below zero, so this is no plain subtraction."""
    return Counter({it: after[it] - before[it] for it in (*after, *before) if after[it] != before[it]})
