"""`case_split`: benefit or futility by the posterior of the vaccine's share of the cases."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from scipy.special import bdtr

from trialwatch.designs.case_split import doses
from trialwatch.designs.case_split.doses import CASE, DOSED, NO_CASE, SECOND, SECONDS, SECONDS_UNKNOWN, TOO_EARLY
from trialwatch.designs.case_split.settings import SplitSettings
from trialwatch.designs.case_split.stages import Stage, false_benefit
from trialwatch.designs.case_split.tables import planned_tables
from trialwatch.designs.case_split.words import findings, is_error_raised, with_error_rate
from trialwatch.rules import ByArm, Judgement, Look, LookDesign, ParticipantView, Table
from trialwatch.rules.judgement import NOT_EVALUABLE
from trialwatch.rules.look_settings import CONTROL, TREATED
from trialwatch.rules.looks import ENROLLED
from trialwatch.stats.case_split import CaseSplit

_YEAR = 365.25 * 86_400
_BEYOND_CHANCE = 1e-5


@dataclass(frozen=True, slots=True)
class Plan:
    ratio: float  # of the allocation
    efficacy: float | None


class CaseSplitDesign(LookDesign[SplitSettings, str]):
    observation_type = str
    plan_type = Plan

    @property
    def endpoints(self) -> tuple[str, ...]:
        return tuple(filter(None, (self.settings.endpoint, self.settings.counted_since)))

    def contributions(self, participant: ParticipantView) -> Mapping[str, int]:
        settings = self.settings
        if not self._is_timed:
            value = participant.value(settings.endpoint)
            return {} if value is None else {CASE if value else NO_CASE: 1}
        found, start, given = participant.follow_up(settings.endpoint), settings.cases_after, {ENROLLED: 1}
        if settings.counted_since:
            dose = participant.follow_up(settings.counted_since)
            if dose is None or not dose.event:
                window = self.protocol.timing_of(settings.counted_since).window
                return given | doses.without_dose(found, dose, start, window)
            start, given[DOSED] = start + dose.time, 1
        if found is None or found.time < start:
            return given | {TOO_EARLY: 1} if found and found.event else given
        if found.event:
            given[CASE] = 1
        if settings.exposure != "allocation" and (seconds := (found.time - start) // SECOND):
            given[SECONDS] = seconds
        return given

    def counts_event(self, participant: ParticipantView) -> bool:
        return CASE in self.contributions(participant)

    def bears_on_verdict(self, observation: str) -> bool:
        return observation not in (NO_CASE, TOO_EARLY, DOSED)

    def awaits_other_endpoint(self, observation: str) -> bool:
        return observation in (doses.UNDOSED, doses.DOSE_UNKNOWN, SECONDS_UNKNOWN)

    def plan(self, look: Look) -> Plan:
        return Plan(self.settings.planned_ratio(self.protocol), self._stage_of(look).efficacy)

    def decide(self, data: ByArm[str], look: Look) -> Judgement:
        settings, stage = self.settings, self._stage_of(look)
        treated, control = data[settings.treated], data[settings.control]
        vaccine, cases = treated[CASE], treated[CASE] + control[CASE]
        by_time = settings.uses_person_time(self.protocol)
        values: dict[str, Any] = {"cases": cases, "vaccine_cases": vaccine}
        values["exposure"] = "person_time" if by_time else "allocation"
        thresholds = self._thresholds(stage)
        fragile, obstacle = False, self._obstacle(treated, control, look.plan.ratio)
        if obstacle := obstacle or self._unknown_doses(treated, control, stage, look):
            verdict, found = NOT_EVALUABLE, f"This cannot be evaluated, because {obstacle}."
        else:
            model = settings.model(treated[SECONDS] / control[SECONDS] if by_time else look.plan.ratio)
            values |= _values(model, stage, vaccine, cases)
            verdict, found = str(stage.verdicts(model, vaccine, cases)), findings(values, thresholds)
            fragile = doses.rests_on_undosed(stage, model, treated, control)
            if not look.running and (off_plan := self._off_plan(look, cases)):
                values["false_benefit"] = false_benefit(model, off_plan)
                values["planned_false_benefit"] = settings.error_rate(model.ratio)
                found += f" This makes looks at {', '.join(str(size) for size, _ in off_plan)} cases."
        within = f" in {settings.population}" if settings.population else ""
        split = f"{vaccine:,} on {settings.treated} and {control[CASE]:,} on {settings.control}"
        early = treated[TOO_EARLY] + control[TOO_EARLY]
        left_out = f" Cases that came too early to count: {early:,}." if early else ""
        reason = f"Cases of {settings.endpoint}{within}: {split}. {found}{left_out}"
        inputs = {TREATED: _inputs(treated, by_time), CONTROL: _inputs(control, by_time)}
        if settings.counted_since:
            inputs[TREATED] |= doses.dose_inputs(treated)
            inputs[CONTROL] |= doses.dose_inputs(control)
            values["rests_on_missed_doses"] = fragile
            arms = {settings.treated: inputs[TREATED], settings.control: inputs[CONTROL]}
            reason = doses.with_doses(reason, settings.counted_since, arms, warn=fragile)
        doubts = {
            "the type I error is above the planned one": is_error_raised(values),
            "the verdict rests on leaving out cases with no dose": fragile,
        }
        return Judgement(
            verdict=verdict,
            n=treated[ENROLLED] + control[ENROLLED],
            values=values,
            reason=with_error_rate(reason, values),
            inputs=inputs,
            thresholds=thresholds,
            doubt=", and ".join(doubt for doubt, applies in doubts.items() if applies) or None,
        )

    def alerts_on(self, judgement: Judgement, look: Look) -> bool:
        """After a look that goes on, there is still time to amend the later cut-offs."""
        return super().alerts_on(judgement, look) or is_error_raised(judgement.values)

    def tables(self) -> list[Table]:
        return list(planned_tables(self.settings, self.protocol))

    @cached_property
    def _is_timed(self) -> bool:
        return self.settings.counts_events(self.protocol)

    def _stage_of(self, look: Look) -> Stage:
        stages = self.settings.stages
        return next((it for it in stages if not look.final and it.size >= (look.planned or look.size)), stages[-1])

    def _obstacle(self, treated: Counter[str], control: Counter[str], ratio: float) -> str | None:
        if self.settings.uses_person_time(self.protocol):
            if not (treated[SECONDS] and control[SECONDS]):
                return "an arm has no person-time in which a case could count"
        elif is_out_of_ratio(treated[ENROLLED], control[ENROLLED], ratio):
            return (
                f"the {treated[ENROLLED]:,} and {control[ENROLLED]:,} who are enrolled do not fit the allocation ratio "
                f"of {ratio:.4g} to 1. Check that everyone is reported, case or not, and that the protocol has the "
                "true ratio"
            )
        return None if treated[CASE] + control[CASE] else "there is no case"

    def _unknown_doses(self, treated: Counter[str], control: Counter[str], stage: Stage, look: Look) -> str | None:
        ratios = [look.plan.ratio]
        if self.settings.uses_person_time(self.protocol):
            ours, theirs = (arm[SECONDS] + arm[SECONDS_UNKNOWN] for arm in (treated, control))
            ratios = [treated[SECONDS] / control[SECONDS], ours / theirs]
        if not doses.rests_on_unknown(stage, list(map(self.settings.model, ratios)), treated, control):
            return None
        return (
            f"the verdict depends on participants whose {self.settings.counted_since} has not been reported. For each, "
            "report its date, or a later contact without it; the look is then decided again"
        )

    def _off_plan(self, look: Look, cases: int) -> list[tuple[int, float | None]] | None:
        """The size and cut-off of each look, taken or to come, if they are not the planned ones."""
        taken = [*((it.size, it.plan.efficacy) for it in look.earlier), (cases, look.plan.efficacy)]
        later = (it for it in self.settings.stages if not look.final and it.size > look.size)
        looks = [*taken, *((it.size, it.efficacy) for it in later)]
        return None if [size for size, _ in looks] == self.settings.looks else looks

    def _thresholds(self, stage: Stage) -> dict[str, Any]:
        found = {"prior": self.settings.prior, "min_efficacy": self.settings.min_efficacy, "efficacy": stage.efficacy}
        if not stage.is_final:
            found |= {key: getattr(stage, key) for key in ("predictive_futility", "final_size", "final_efficacy")}
        return {key: it for key, it in found.items() if it is not None}


def is_out_of_ratio(treated: Any, control: Any, ratio: float) -> Any:
    """Whether arms of these sizes cannot have come from this allocation ratio."""
    tails = bdtr(treated, treated + control, ratio / (1 + ratio)), bdtr(control, treated + control, 1 / (1 + ratio))
    return (tails[0] < _BEYOND_CHANCE) | (tails[1] < _BEYOND_CHANCE)


def _values(model: CaseSplit, stage: Stage, vaccine: int, cases: int) -> dict[str, Any]:
    bound, futility_bound = stage.bounds(model, cases)
    return {
        "ratio": model.ratio,
        "vaccine_efficacy": model.estimate(vaccine, cases),
        "interval": model.interval(vaccine, cases),
        "p_better": float(model.p_better(vaccine, cases)),
        "p_success": None if stage.is_final else float(stage.p_success(model, vaccine, cases)),
        "bound": bound,
        "futility_bound": futility_bound,
    }


def _inputs(arm: Counter[str], by_time: bool) -> dict[str, Any]:
    found = {"events": arm[CASE], "n": arm[ENROLLED], "too_early": arm[TOO_EARLY]}
    return {**found, "person_years": arm[SECONDS] / _YEAR} if by_time else found
