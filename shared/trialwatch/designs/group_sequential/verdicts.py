"""Holds a tally against one look's bounds, and gathers all that the DSMB is shown with the verdict."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import copysign, sqrt
from typing import Any

from trialwatch.conduct.roster import Tally
from trialwatch.designs.group_sequential.cells import ARMS, IMPUTED
from trialwatch.designs.group_sequential.results import Result
from trialwatch.designs.group_sequential.schedule import BoundSchedule, TakenLook
from trialwatch.designs.group_sequential.settings import OWN, SequentialSettings
from trialwatch.protocol.errata import Erratum
from trialwatch.protocol.model import Protocol
from trialwatch.rules.judgement import NOT_EVALUABLE, Judgement
from trialwatch.rules.wording import beside
from trialwatch.stats.conditional_power import conditional_power, predictive_power
from trialwatch.stats.crossing import mirrored
from trialwatch.stats.stagewise import after_stopping

_ESTIMATED_APART: dict[str, Erratum] = {"log_rank": "cox_hazard_ratio", "means": "t_for_means"}


@dataclass(frozen=True)
class Hearing:
    protocol: Protocol
    before: BoundSchedule
    look: TakenLook
    tally: Tally
    obstacle: str | None = None  # why no verdict may rest on this tally
    remark: str | None = None  # on the data, before the finding

    @property
    def settings(self) -> SequentialSettings:
        return self.before.settings

    @cached_property
    def results(self) -> dict[str, Result]:
        return {
            name: Result.of(analysis, self.protocol, self.tally)
            for name, analysis in self.settings.comparisons.items()
            if analysis.safety or not self.look.safety_only
        }

    @cached_property
    def deciding(self) -> Result:
        final = self.settings.final
        if final is None or not self.look.final:
            return self.results[OWN]
        p = self.results[final.analysis].details.get("assumption", {}).get("p")
        fails = p is not None and p < final.assumption_level
        return self.results[final.fallback if final.fallback and fails else final.analysis]

    def at_its_look(self) -> Judgement:
        if self.look.safety_only:
            return self._safety_review()
        judgement, size = self.as_it_stands(self.look.size), self.look.size
        stages = [*self.before.stages_before(size), self.look.stage(self.settings.planned_size)]
        values = {"alpha_spent": self.settings.design.alpha_spent(stages) if size else 0.0}
        stopped = judgement.verdict not in ("continue", NOT_EVALUABLE)
        reason = f"Unplanned look. {judgement.reason}" if self.look.unplanned else judgement.reason
        adjusted = {"adjusted": self._adjusted() if stopped else None}
        return replace(judgement, values=judgement.values | values | adjusted, reason=reason)

    def as_it_stands(self, size: int) -> Judgement:
        """The verdict on data of this size, which between looks is less than the look's."""
        settings, own, deciding = self.settings, self.results[OWN], self.deciding
        verdict, finding = self._verdict()
        values = {
            "z": deciding.z,
            "bound": self.look.bound,
            "futility_bound": self.look.futility_bound,
            "information": size / settings.planned_size,
            "test": deciding.test,
            "effect": deciding.effect,
            **deciding.details,
            "conditional_power": self._conditional_power(size),
            **({IMPUTED: own.data.notes[IMPUTED]} if settings.impute else {}),
            **own.notes,
            **self._attached(),
        }
        if deciding is not own:
            values |= {"decided_on": deciding.analysis.name, "own_z": own.z}
            own_z = "cannot be evaluated" if own.z is None else f"gives z = {own.z:.3f}"
            finding = f"That {own_z}. The last bound applies to {deciding.analysis.name} ({deciding.test}). {finding}"
        thresholds = settings.boundary.model_dump(exclude_none=True) | {"planned_size": settings.planned_size}
        thresholds |= settings.model_dump(include={"futility", "final"}, exclude_none=True)
        reason = " ".join(filter(None, [own.sentence(settings.treated, settings.control), self.remark, finding]))
        return Judgement(verdict, self._participants, values, reason, own.arms, thresholds)

    @property
    def _participants(self) -> int:
        return sum(self.tally.get(arm, 0) for arm in ARMS)

    def _attached(self) -> dict[str, Any]:
        shown = [result.as_json() for name, result in self.results.items() if name != OWN]
        return {"analyses": shown} if shown else {}

    def _safety_review(self) -> Judgement:
        arms = self.settings.treated, self.settings.control
        said = (f"{name}: {result.obstacle or result.sentence(*arms)}" for name, result in self.results.items())
        reason = " ".join(filter(None, ["This look is for safety only, and spends no alpha.", *said, self.remark]))
        return Judgement("continue", self._participants, {"z": None, "bound": None, **self._attached()}, reason)

    def _verdict(self) -> tuple[str, str]:
        z, bound, futility = self.deciding.z, self.look.bound, self.look.futility_bound
        if z is None or self.obstacle:
            return NOT_EVALUABLE, self.obstacle or self.deciding.obstacle or ""
        if bound is not None and z >= bound:
            return "benefit", f"z = {beside(z, bound)} reaches the bound of {bound:.3f} for benefit."
        if bound is not None and z <= mirrored(bound, self.settings.boundary.sided):
            return "harm", f"z = {beside(z, -bound)} reaches the bound of {-bound:.3f} for harm."
        if futility is not None and z <= futility:
            force = "It is binding: going on inflates alpha" if self.settings.binding else "It is not binding"
            return "futility", f"z = {beside(z, futility)} is not above the futility bound of {futility:.3f}. {force}."
        verdict = "no_difference" if self.look.final else "continue"
        if bound is None:
            return verdict, f"z = {z:.3f}. There is no alpha to spend at this look, and so no bound."
        return verdict, f"z = {beside(z, copysign(bound, z))} does not reach the bound of {bound:.3f}."

    def _conditional_power(self, size: int) -> dict[str, float | None] | None:
        z, design, now = self.deciding.z, self.settings.design, size / self.settings.planned_size
        if z is None or self.obstacle or self.look.final or not 0 < now < 1:
            return None
        ahead = [
            replace(stage, lower=mirrored(stage.upper, design.sided))
            for stage in self.before.stages_from(self.look.size)
            if stage.information > now
        ]
        drifts = {"null": 0.0, "trend": z / sqrt(now), "design": self.settings.design_drift or design.drift}
        powers = {name: None if at is None else conditional_power(z, now, ahead, at) for name, at in drifts.items()}
        return powers | {"predictive": predictive_power(z, now, ahead[-1].upper)}

    def _adjusted(self) -> dict[str, Any] | None:
        result, design, now = self.deciding, self.settings.design, self.look.size / self.settings.planned_size
        if result.z is None or not now:
            return None
        found = after_stopping(design.enforced(self.before.stages_before(self.look.size)), now, result.z, design.sided)
        effect = None
        if (contrast := result.contrast) and (se := result.spread):
            # Cox's estimate is not the log-rank z times its error, nor is a mean: they move by as much as z does.
            erratum = _ESTIMATED_APART.get(result.test)
            apart = (contrast.effect or 0) - se * contrast.z if erratum and not self.protocol.lacks(erratum) else 0
            per_drift = result.orientation * se * sqrt(now)
            estimate, *limits = (apart + per_drift * drift for drift in (found.estimate, *found.interval))
            effect = result.on_its_scale(estimate, limits)
        return {"p": found.p, "drift": {"estimate": found.estimate, "interval": list(found.interval)}, "effect": effect}
