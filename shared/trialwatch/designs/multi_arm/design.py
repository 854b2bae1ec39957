"""Several arms against one control (Magirr, Jaki and Whitehead, 2012), with a verdict for each.

The bounds are solved for all the arms, and are not relaxed when one is dropped. So the family-wise error holds
whichever arms truly work, and whatever the committee drops.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from math import inf

from trialwatch.designs.group_sequential.design import GroupSequential
from trialwatch.designs.multi_arm.interim import InterimAnalysis, Observation
from trialwatch.designs.multi_arm.schedule import Schedule, SharedBounds
from trialwatch.designs.multi_arm.settings import MOST_LOOKS, MultiArmSettings
from trialwatch.designs.multi_arm.tables import planned_tables
from trialwatch.rules import ByArm, Judgement, Look, LookDesign, ParticipantView, Problem, Table
from trialwatch.rules.imputation import ImputedValue
from trialwatch.rules.look_settings import REJECTING


class MultiArm(LookDesign[MultiArmSettings, Observation]):
    observation_type = Observation
    plan_type = SharedBounds
    carried_forward = ("verdicts", "added")
    harmful = frozenset({"harm", "arm_harm"})
    compares_concurrently = True
    allows_unplanned_looks = True

    @property
    def endpoints(self) -> tuple[str, ...]:
        return (self.settings.endpoint,)

    @property
    def imputation(self) -> Mapping[str, Sequence[ImputedValue]]:
        return self.settings.impute

    def contributions(self, participant: ParticipantView) -> dict[Observation, int]:
        """A control is read once, with the arms that were open to them, which adding another does not change."""
        settings, arm, open_arms = self.settings, participant.arm, participant.open_arms
        if settings.control not in open_arms:
            return {}
        others = tuple(it for it in self._pairs if it in open_arms) if arm == settings.control else ()
        pair = self._pairs.get(arm or "") or self._pairs[settings.treated[0]]
        return {(datum, others): amount for datum, amount in pair.contributions(participant).items()}

    def plan(self, look: Look) -> SharedBounds:
        taken = [it.plan for it in look.earlier]
        return (
            self._schedule.coming_look(taken)
            if look.running
            else self._schedule.look_at(taken, look.size, short=look.short)
        )

    def decide(self, data: ByArm[Observation], look: Look) -> Judgement:
        return InterimAnalysis(self._schedule, look, data).judgement()

    def rejects(self, judgement: Judgement) -> bool:
        """Its alpha is free only when no arm can use it any more."""
        return all(verdict in REJECTING for verdict in judgement.values["verdicts"].values())

    def benefit_bounds(self) -> Sequence[float]:
        share = self._schedule.share
        return self.settings.planned_bounds(self.protocol, share) if share else [inf] * len(self.settings.looks)

    def owes_final_analysis(self, *, stopped: bool, new_data: bool) -> bool:
        return new_data or not stopped

    def objection_to_look(self, size: int, taken: Sequence[Look]) -> str | None:
        schedule = self._schedule.for_one_arm([it.plan for it in taken])
        if objection := schedule.objection_to_look(size):
            return objection
        coming = sum(planned > schedule.reached for planned in self.settings.looks)
        return f"Several arms can have at most {MOST_LOOKS} looks." if len(taken) + coming >= MOST_LOOKS else None

    def check_amendment(self, new: MultiArmSettings, taken: Sequence[Look]) -> Iterator[Problem]:
        old = self.settings
        if new.treated != old.treated:
            advice = "Name a new arm in `added`, and drop one with the action close_arm"
            yield Problem(("treated",), f"cannot be amended, because the bounds are solved for these arms. {advice}")
        if new.added[: len(old.added)] != old.added:
            yield Problem(("added",), "can only be added to, at the end; drop an arm with the action close_arm")
        if seen := [arm for arm in new.added if arm not in old.added and arm in self.protocol.arms]:
            why = "and so could be chosen on its results; add an arm to `arms` and to this rule in one amendment"
            yield Problem(("added",), f"{seen[0]} is in the trial already, {why}")
        if taken and taken[-1].final and new.added != old.added:
            yield Problem(("added",), "cannot change, because the last look has been taken; add another rule")
        if taken:
            yield from self._check_after_a_look(new)
        yield from super().check_amendment(new, taken)

    def might_object_to(self, new: MultiArmSettings, taken: Sequence[Look], *, size: int, closed: bool) -> bool:
        # An unplanned look could have been taken a moment ago.
        if (size or closed) and (new.looks != self.settings.looks or any(self._check_after_a_look(new))):
            return True
        return any(self.check_amendment(new, taken))

    def tables(self) -> list[Table]:
        return list(planned_tables(self._schedule))

    def _check_after_a_look(self, new: MultiArmSettings) -> Iterator[Problem]:
        why = "cannot change once a bound may have been used, or the family-wise error would not hold"
        if new.boundary != self.settings.boundary:
            yield Problem(("boundary",), f"{why}; leave it as it was")
        if new.looks[-1] != self.settings.looks[-1]:
            yield Problem(("looks",), f"the last size {why}; leave it as it was")

    @cached_property
    def _schedule(self) -> Schedule:
        return Schedule(self.settings, self.protocol)

    @cached_property
    def _pairs(self) -> dict[str, GroupSequential]:
        return {arm: GroupSequential(self.settings.pair(arm), self.protocol) for arm in self.settings.treated_arms}
