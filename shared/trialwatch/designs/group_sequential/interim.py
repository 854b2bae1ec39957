"""Holds the data against one look's bounds, and gathers all that the DSMB is shown with the verdict."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from math import copysign, sqrt
from typing import Any, cast

from trialwatch.designs.group_sequential.clusters import needs_safe_bounds, safe_bounds, site_remarks, site_values
from trialwatch.designs.group_sequential.data import COVARIATE_UNKNOWN, IMPUTED, UNKNOWN, AnalysisData, Datum
from trialwatch.designs.group_sequential.noninferiority import MarginLook, superiority_bound
from trialwatch.designs.group_sequential.results import AnalysisResult
from trialwatch.designs.group_sequential.schedule import BoundSchedule, LookBounds
from trialwatch.designs.group_sequential.settings import OWN, PER_PROTOCOL, SequentialSettings
from trialwatch.designs.group_sequential.words import NONINFERIOR
from trialwatch.protocol.errata import Erratum
from trialwatch.protocol.model import Protocol
from trialwatch.rules import Look
from trialwatch.rules.design import ByArm
from trialwatch.rules.judgement import NOT_EVALUABLE, Judgement
from trialwatch.rules.wording import beside
from trialwatch.stats.conditional_power import conditional_power, predictive_power
from trialwatch.stats.crossing import mirrored
from trialwatch.stats.stagewise import after_stopping

_ESTIMATED_APART: dict[str, Erratum] = {
    "log_rank": "cox_hazard_ratio",
    "means": "t_for_means",
    "clustered": "t_for_means",
}


@dataclass(frozen=True)
class InterimAnalysis:
    """The final analysis is the last of them."""

    protocol: Protocol
    before: BoundSchedule
    look: Look
    data: ByArm[Datum]

    @property
    def settings(self) -> SequentialSettings:
        return self.before.settings

    @property
    def planned(self) -> LookBounds:
        return cast(LookBounds, self.look.plan)

    @cached_property
    def bounds(self) -> LookBounds:
        clustered = self.protocol.clusters and not self.planned.safety_only
        if clustered and needs_safe_bounds(self.deciding.details, self.look.earlier):
            return safe_bounds(self.before, self.planned)
        return self.planned

    @cached_property
    def results(self) -> dict[str, AnalysisResult]:
        return {
            name: AnalysisResult.of(analysis, self.protocol, self._by_analysis[name])
            for name, analysis in self.settings.comparisons.items()
            if analysis.safety or not self.planned.safety_only
        }

    @cached_property
    def deciding(self) -> AnalysisResult:
        final = self.settings.final
        if final is None or not self.planned.final:
            return self.results[OWN]
        p = self.results[final.analysis].details.get("assumption", {}).get("p")
        fails = p is not None and p < final.assumption_level
        return self.results[final.fallback if final.fallback and fails else final.analysis]

    @cached_property
    def margin(self) -> MarginLook | None:
        if self.settings.noninferiority is None:
            return None
        beyond = superiority_bound(self.before, self.bounds)
        return MarginLook(self.results[OWN], self.results[PER_PROTOCOL], self.bounds.bound, beyond)

    def at_its_look(self) -> Judgement:
        if self.bounds.safety_only:
            return self._safety_review()
        judgement, size = self.as_it_stands(), self.look.size
        stages = [*self.before.stages_before(size), self.planned.stage(self.settings.planned_size)]
        values: dict[str, Any] = {"alpha_spent": self.settings.design.alpha_spent(stages) if size else 0.0}
        stopped = judgement.verdict not in ("continue", NOT_EVALUABLE)
        reason = f"Unplanned look. {judgement.reason}" if self.bounds.unplanned else judgement.reason
        adjusted = {"adjusted": self._qualified(self._adjusted()) if stopped else None}
        return replace(judgement, values=judgement.values | values | adjusted, reason=reason)

    def as_it_stands(self) -> Judgement:
        """Between looks, the data are fewer than those that the bounds are for."""
        settings, own, deciding = self.settings, self.results[OWN], self.deciding
        verdict, finding = self._verdict()
        values = {
            "z": deciding.z,
            "bound": self.bounds.bound,
            "futility_bound": self.bounds.futility_bound,
            **({} if settings.share is None else {"whole_bound": self.bounds.whole_bound}),
            "information": self.look.size / settings.planned_size,
            "test": deciding.test,
            "effect": deciding.effect,
            **deciding.details,
            "conditional_power": self._conditional_power(),
            **({IMPUTED: own.data.notes[IMPUTED]} if settings.impute else {}),
            **own.notes,
            **site_values(deciding.details, self.look, (settings.treated, settings.control)),
            **(self.margin.values if self.margin else {}),
            **self._attached(),
        }
        if self.margin:
            finding = self.margin.around(finding, settings.treated, settings.control)
        if deciding is not own:
            values |= {"decided_on": deciding.analysis.name, "own_z": own.z}
            own_z = "cannot be evaluated" if own.z is None else f"gives z = {own.z:.3f}"
            finding = f"That {own_z}. The last bound applies to {deciding.analysis.name} ({deciding.test}). {finding}"
        if (planned := self.planned.bound) != self.bounds.bound:
            values["planned_bound"] = planned
            finding += (
                f" The newer outcomes come from larger sites, so the planned bound of {planned:.3f} is raised to one "
                "that holds alpha whatever the sites' sizes."
            )
        finding = " ".join([finding, *site_remarks(values, self.protocol)])
        thresholds = settings.boundary.model_dump(exclude_none=True) | {"planned_size": settings.planned_size}
        thresholds |= settings.model_dump(include={"futility", "final", "noninferiority"}, exclude_none=True)
        reason = " ".join(filter(None, [own.sentence(settings.treated, settings.control), self.look.remark, finding]))
        doubt = "the per-protocol result disagrees" if self.margin and self.margin.agrees is False else None
        return Judgement(verdict, self._participants, values, reason, own.arms, thresholds, doubt=doubt)

    @cached_property
    def _by_analysis(self) -> dict[str, list[tuple[Datum, int]]]:
        found = defaultdict(list)
        for arm in self.data.values():
            for item in arm.items():
                found[item[0].analysis].append(item)
        return found

    @property
    def _participants(self) -> int:
        own = self.results[OWN].data if OWN in self.results else AnalysisData.of(self._by_analysis[OWN])
        left_out = (n for note in (UNKNOWN, COVARIATE_UNKNOWN) for n in own.notes.get(note, {}).values())
        return sum(arm.n for arm in own.overall) + sum(left_out)

    def _attached(self) -> dict[str, Any]:
        shown = [result.as_json() for name, result in self.results.items() if name != OWN]
        return {"analyses": shown} if shown else {}

    def _safety_review(self) -> Judgement:
        arms = self.settings.treated, self.settings.control
        said = (f"{name}: {result.obstacle or result.sentence(*arms)}" for name, result in self.results.items())
        reason = " ".join(filter(None, ["This look is for safety only, and spends no alpha.", *said, self.look.remark]))
        return Judgement("continue", self._participants, {"z": None, "bound": None, **self._attached()}, reason)

    def _verdict(self) -> tuple[str, str]:
        z, bound, futility = self.deciding.z, self.bounds.bound, self.bounds.futility_bound
        if z is None or self.look.obstacle:
            return NOT_EVALUABLE, self.look.obstacle or self.deciding.obstacle or ""
        if bound is not None and z >= bound:
            if self.margin:
                return self.margin.verdict(z, bound)
            return "benefit", f"z = {beside(z, bound)} reaches the bound of {bound:.3f} for benefit."
        whole = bound if self.settings.share is None else self.bounds.whole_bound
        if whole is not None and z <= mirrored(whole, self.settings.boundary.sided):
            return "harm", f"z = {beside(z, -whole)} reaches the bound of {-whole:.3f} for harm."
        if futility is not None and z <= futility:
            force = "It is binding: going on inflates alpha" if self.settings.binding else "It is not binding"
            return "futility", f"z = {beside(z, futility)} is not above the futility bound of {futility:.3f}. {force}."
        if self.settings.share == 0:
            return NOT_EVALUABLE if self.bounds.final else "continue", f"z = {z:.3f}."
        verdict = "no_difference" if self.bounds.final else "continue"
        if bound is None:
            return verdict, f"z = {z:.3f}. There is no alpha to spend at this look, and so no bound."
        return verdict, f"z = {beside(z, copysign(bound, z))} does not reach the bound of {bound:.3f}."

    def _conditional_power(self) -> dict[str, float | None] | None:
        z, design, now = self.deciding.z, self.settings.design, self.look.size / self.settings.planned_size
        if z is None or self.look.obstacle or self.bounds.final or not 0 < now < 1:
            return None
        if self.protocol.clusters:  # `now` is then not the share of the information, which is unknown
            return {}
        # With no alpha it would be zero, and pass for a sign of futility.
        schedule = self.before if self.settings.share else self.before.with_whole_alpha
        ahead = [
            replace(stage, lower=mirrored(stage.upper, design.sided))
            for stage in schedule.stages_from(self.bounds.size)
            if stage.information > now
        ]
        drifts = {"null": 0.0, "trend": z / sqrt(now), "design": self.settings.design_drift or design.drift}
        if self.margin and (beyond := self.deciding.superiority_z) is not None:
            drifts["equal_arms"] = (z - beyond) / sqrt(now)
        powers = {name: None if at is None else conditional_power(z, now, ahead, at) for name, at in drifts.items()}
        return powers | {"predictive": predictive_power(z, now, ahead[-1].upper)}

    def _qualified(self, adjusted: dict[str, Any] | None) -> dict[str, Any] | None:
        """The stage-wise ordering takes a trial to end at its first crossing. A repeated interval needs no such end."""
        if adjusted is None or self.protocol.lacks("first_crossing"):
            return adjusted
        ending = {"benefit", NONINFERIOR, "harm", *(["futility"] if self.settings.binding else [])}
        if crossed := next((it for it in self.look.earlier if it.verdict in ending), None):
            why = (
                f"A boundary was crossed at analysis {crossed.number}, and the trial went on. The p-value and estimate "
                "that allow for stopping are those of that analysis; none can be given for this one."
            )
            kept = adjusted if adjusted.get("method") == "repeated" else {"effect": None}
            return kept | {"p": None, "drift": None, "withheld": why}
        if self.deciding is not self.results[OWN] and self.before.tests:
            return adjusted | {"caveat": "That allowance is only a guide, because earlier analyses used another test."}
        return adjusted

    def _adjusted(self) -> dict[str, Any] | None:
        result, design, now = self.deciding, self.settings.design, self.bounds.size / self.settings.planned_size
        if result.z is None or not now or (self.protocol.clusters and self.before.tests):
            return None
        found = after_stopping(
            design.enforced(self.before.stages_before(self.bounds.size)), now, result.z, design.sided
        )
        effect = None
        if result.profile:
            effect = result.effects_at(*(result.z - drift * sqrt(now) for drift in (found.estimate, *found.interval)))
        elif (contrast := result.contrast) and (se := result.spread):
            # Cox's estimate is not the log-rank z times its error, nor is a mean: they move by as much as z does.
            erratum = _ESTIMATED_APART.get(result.test)
            apart = (contrast.effect or 0) - se * contrast.z if erratum and not self.protocol.lacks(erratum) else 0
            per_drift = result.orientation * se * sqrt(now)
            estimate, *limits = (apart + per_drift * drift for drift in (found.estimate, *found.interval))
            effect = result.on_its_scale(estimate, limits)
        return {"p": found.p, "drift": {"estimate": found.estimate, "interval": list(found.interval)}, "effect": effect}
