"""What a look says under a margin: superiority as the next step, and the per-protocol result beside the main one."""

from dataclasses import dataclass, replace
from math import isfinite
from typing import Any

from trialwatch.designs.group_sequential.data import TREATMENT_UNKNOWN
from trialwatch.designs.group_sequential.results import AnalysisResult
from trialwatch.designs.group_sequential.schedule import BoundSchedule, LookBounds
from trialwatch.designs.group_sequential.words import NONINFERIOR, per_protocol_in_words
from trialwatch.rules.wording import beside
from trialwatch.stats.crossing import StageBounds


def superiority_bound(before: BoundSchedule, look: LookBounds) -> float | None:
    """The look's own bound, unless binding futility has lowered it: arms that are equal seldom stop for futility."""
    if not before.settings.tests_superiority:
        return None
    if not before.settings.binding:
        return look.bound
    if before.weighted:  # the sizes no longer give the fractions, which the looks have kept
        stages: list[StageBounds] = []
        for it in (*before.tests, look):
            stages.append(
                replace(before.design, futility=None, binding=False).ahead(stages, [it.fraction, *it.ahead])[0]
            )
        return stages[-1].upper if isfinite(stages[-1].upper) else None
    unbound = before.settings.model_copy(update={"futility": None}).with_share(None)  # which forgets cached bounds
    looks: list[LookBounds] = []
    for it in (*before.taken, look):
        looks.append(BoundSchedule(unbound, looks).look_at(it.size, short=it.final))
    return looks[-1].bound


@dataclass(frozen=True, slots=True)
class MarginLook:
    randomised: AnalysisResult
    per_protocol: AnalysisResult
    bound: float | None
    superiority_bound: float | None

    def verdict(self, z: float, bound: float) -> tuple[str, str]:
        """Of a z that reaches the bound. Only then is superiority tested, so that it needs no alpha of its own."""
        said = f"z = {beside(z, bound)} against the margin reaches the bound of {bound:.3f} for non-inferiority."
        beyond, needed = self.randomised.superiority_z, self.superiority_bound
        if beyond is None or needed is None:
            return NONINFERIOR, said
        verdict, reaches = ("benefit", "reaches") if beyond >= needed else (NONINFERIOR, "does not reach")
        return verdict, f"{said} For superiority, z = {beside(beyond, needed)} {reaches} the bound of {needed:.3f}."

    def around(self, finding: str, treated: str, control: str) -> str:
        """The finding, between what the margin is and what the per-protocol set shows."""
        result = self.randomised
        assert result.analysis.noninferiority
        margin = result.analysis.noninferiority.in_words(result.endpoint, result.analysis.endpoint, treated, control)
        return f"{margin} {finding} {per_protocol_in_words(self._per_protocol, self.bound)}"

    @property
    def agrees(self) -> bool | None:
        """Whether the two sets are on the same side of the bound."""
        first, second = self.randomised.z, self.per_protocol.z
        if first is None or second is None or self.bound is None:
            return None
        return (first >= self.bound) == (second >= self.bound)

    @property
    def values(self) -> dict[str, Any]:
        return {
            "superiority": {"z": self.randomised.superiority_z, "bound": self.superiority_bound},
            "worst_effect": None if self.bound is None else self.randomised.worst_effect(self.bound),
            "per_protocol": self._per_protocol,
        }

    @property
    def _per_protocol(self) -> dict[str, Any]:
        data = self.per_protocol.data
        return {
            "z": self.per_protocol.z,
            "n": sum(arm.n for arm in data.overall),
            TREATMENT_UNKNOWN: sum(data.notes[TREATMENT_UNKNOWN].values()),
            "agrees": self.agrees,
        }
