"""Holds each arm against its bounds, and sums up what that means for the trial."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from math import sqrt
from typing import cast

from trialwatch.designs.group_sequential.data import COVARIATE_UNKNOWN, UNKNOWN, AnalysisData, Datum
from trialwatch.designs.group_sequential.interim import InterimAnalysis as TwoArmAnalysis
from trialwatch.designs.group_sequential.settings import OWN
from trialwatch.designs.multi_arm.schedule import Schedule, SharedBounds
from trialwatch.designs.multi_arm.settings import MultiArmSettings
from trialwatch.designs.multi_arm.verdicts import ArmAtLook, overall
from trialwatch.designs.multi_arm.words import DROPPED, SETTLING, VERDICTS
from trialwatch.rules import ArmVerdict, ByArm, Judgement, Look
from trialwatch.rules.judgement import NOT_EVALUABLE
from trialwatch.rules.look_settings import CONTROL, TREATED
from trialwatch.rules.wording import beside

Observation = tuple[Datum, tuple[str, ...]]  # of a control, with the treated arms that were open to them

_SHARED = ("information", "test")
_BEYOND_CHANCE = 3  # standard errors
_LEFT_OUT = (UNKNOWN, COVARIATE_UNKNOWN)


@dataclass(frozen=True)
class InterimAnalysis:
    schedule: Schedule
    look: Look
    data: ByArm[Observation]

    @property
    def settings(self) -> MultiArmSettings:
        return self.schedule.settings

    @property
    def bounds(self) -> SharedBounds:
        return cast(SharedBounds, self.look.plan)

    def judgement(self) -> Judgement:
        settings, look, found = self.settings, self.look, {arm: self._in_view_of_the_past(arm) for arm in self._found}
        first, verdicts = found[settings.treated[0]], {arm: it.verdict for arm, it in found.items()}
        values = {
            "verdicts": verdicts,
            "bound": self.bounds.bound,
            "futility_bound": self.bounds.futility_bound,
            **{key: first.values[key] for key in _SHARED},
            "arms": {
                arm: {key: it for key, it in its.values.items() if key not in _SHARED} for arm, its in found.items()
            },
            **({"added": {arm: list(self._course(arm)[-1]) for arm in settings.added}} if settings.added else {}),
            **({} if look.running else {"alpha_spent": self.schedule.alpha_spent([*self._taken, self.bounds])}),
        }
        said = [
            "Unplanned look." if self.bounds.unplanned else None,
            *(f"{arm}: {it.reason}" for arm, it in found.items()),
            look.remark,
            look.obstacle,
            *self._caveats(),
        ]
        thresholds = settings.boundary.model_dump(exclude_none=True) | {"planned_size": settings.looks[-1]}
        thresholds |= settings.model_dump(include={"futility", "noninferiority"}, exclude_none=True)
        return Judgement(
            overall(self._states.values(), final=self.bounds.final),
            sum(self._counted(self._own(arm), arm)[0] for arm in self.data),
            values,
            " ".join(filter(None, said)),
            {arm: it.inputs for arm, it in found.items()},
            thresholds,
            tuple(ArmVerdict(arm, verdict) for arm, verdict in verdicts.items() if verdict in SETTLING),
            "; ".join(f"{arm}: {it.doubt}" for arm, it in found.items() if it.doubt) or None,
        )

    @cached_property
    def _taken(self) -> list[SharedBounds]:
        return [it.plan for it in self.look.earlier]

    @cached_property
    def _found(self) -> dict[str, Judgement]:
        return {arm: self._compared(arm) for arm in self.settings.treated_arms}

    @cached_property
    def _states(self) -> dict[str, ArmAtLook]:
        before = self.look.earlier[-1].values.get("verdicts", {}) if self.look.earlier else {}
        closed = self.look.closed_arms
        return {
            arm: ArmAtLook(
                it.verdict, before.get(arm, "continue"), arm in closed, self._lags(arm) and not self._counts_events
            )
            for arm, it in self._found.items()
        }

    def _compared(self, arm: str) -> Judgement:
        settings, is_added = self.settings, arm in self.settings.added
        bounds = self.schedule.of_added_arm(self._course(arm), self.bounds) if is_added else self.bounds
        data = {arm: self._own(arm), settings.control: self._controls[arm]}
        look = replace(self.look, plan=bounds, remark=None, obstacle=None)
        before = self.schedule.for_one_arm(self._taken, arm)
        found = TwoArmAnalysis(self.schedule.protocol, before, look, data).as_it_stands()
        if is_added or self.schedule.share != 1 or self.look.obstacle:  # it is worked out for the planned bounds
            found = replace(found, values=found.values | {"conditional_power": None})
        z, edge = found.values["z"], bounds.whole_bound
        if self.look.obstacle:
            return replace(found, verdict=NOT_EVALUABLE, reason=self._counts_in(found))
        if settings.boundary.sided == 2 and z is not None and edge is not None and z <= -edge:
            finding = f"z = {beside(z, -edge)} reaches the bound of {-edge:.3f} for harm."
            return replace(found, verdict="harm", reason=f"{self._counts_in(found)} {finding}")
        has_no_alpha = found.verdict == "no_difference" and not self.schedule.share
        return replace(found, verdict=NOT_EVALUABLE) if has_no_alpha else found

    def _in_view_of_the_past(self, arm: str) -> Judgement:
        found, state = self._found[arm], self._states[arm]
        if state.is_out:
            stands = "" if state.verdict == DROPPED else f", and its verdict of {VERDICTS[state.verdict].said} stands"
            finding = f"It is closed, so it is not tested again{stands}."
        elif state.verdict != state.found:
            finding = f"Its earlier verdict of {VERDICTS[state.verdict].said} stands."
        else:
            return found
        values = found.values | {"bound": None, "futility_bound": None, "conditional_power": None}
        return replace(found, verdict=state.verdict, values=values, reason=f"{self._counts_in(found)} {finding}")

    def _caveats(self) -> Iterator[str]:
        settings = self.settings
        for arm in (it for it in settings.treated_arms if self._lags(it)):
            yield f"Only controls who could have been randomised to {arm} are compared with it."
            if arm not in settings.added and not self._states[arm].is_out:
                yield "It has less information than the bounds assume, so its share of the error is only approximate."
        if settings.overspending > 1:
            yield (
                "More arms were added than alpha was kept for, so the one-sided family-wise error is not "
                f"{settings.one_sided_alpha / settings.overspending:.3g} but up to {settings.one_sided_alpha:.3g}."
            )
        for arm, planned in zip(settings.treated, self.bounds.correlations, strict=True):
            treated, control = (self._found[arm].inputs[side]["n"] for side in (TREATED, CONTROL))
            shortfall = planned * (treated + control) - treated
            if shortfall > _BEYOND_CHANCE * sqrt(planned * (1 - planned) * (treated + control)):
                yield (
                    f"Caution: {arm} has far fewer participants than the planned ratio gives it, which makes the "
                    "bounds a little too low. Check the ratio, and that its outcomes are being reported."
                )

    def _course(self, arm: str) -> list[tuple[int, float]]:
        """Of an added arm. Its fraction is of the controls that it will have had by the last look."""
        earlier = (it.values.get("added", {}).get(arm) for it in self.look.earlier)
        to_come = 0 if self.bounds.final else max(self.settings.looks[-1] - self.bounds.size, 0)
        size = self._size(self._controls[arm]) + max(self.bounds.size - self.look.size, 0) * self.look.running
        return [*((it[0], it[1]) for it in earlier if it), (size, size / (size + to_come) if size else 0.0)]

    def _counts_in(self, found: Judgement) -> str:
        treated, control = (found.inputs[side]["n"] for side in (TREATED, CONTROL))
        z = "" if found.values["z"] is None else f", with z = {found.values['z']:.3f}"
        return f"{self.settings.endpoint} is compared in {treated} on it and {control} on {self.settings.control}{z}."

    def _lags(self, arm: str) -> bool:
        return any(arm not in open_arms for _, open_arms in self.data[self.settings.control])

    def _own(self, arm: str, concurrent_with: str | None = None) -> Counter[Datum]:
        found = Counter[Datum]()
        for (datum, open_arms), amount in self.data[arm].items():
            if concurrent_with is None or concurrent_with in open_arms:
                found[datum] = found.get(datum, 0) + amount
        return found

    @cached_property
    def _controls(self) -> dict[str, Counter[Datum]]:
        """By the arm that they are compared with."""
        control, everyone = self.settings.control, self._own(self.settings.control)
        return {arm: self._own(control, arm) if self._lags(arm) else everyone for arm in self.settings.treated_arms}

    def _size(self, controls: Counter[Datum]) -> int:
        return self._counted(controls, self.settings.control)[self._counts_events]

    def _counted(self, data: Counter[Datum], arm: str) -> tuple[int, int]:
        """How many participants of one arm, and how many events."""
        own = AnalysisData.of(item for item in data.items() if item[0].analysis == OWN)
        sample = own.overall[arm == self.settings.control]
        return sample.n + sum(sum(own.notes.get(it, {}).values()) for it in _LEFT_OUT), sample.events

    @property
    def _counts_events(self) -> bool:
        return self.settings.counts_events(self.schedule.protocol)
