"""Expansion after escalation: when it begins, when it looks, and which doses a newcomer may be drawn to."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import fsum

from trialwatch.conduct.drivers.base import Ruling
from trialwatch.conduct.drivers.doses.cohorts import OfferingDoses
from trialwatch.conduct.drivers.doses.membership import DoseCohort
from trialwatch.conduct.drivers.doses.memory import DoseLook, ExpansionStart, Headcount, UnderWay
from trialwatch.conduct.enrolment import Refused
from trialwatch.protocol.actions import Action
from trialwatch.protocol.problems import Problem
from trialwatch.rules.doses import DoseSettings, ExpansionPlan


class WithExpansion(OfferingDoses):
    """This applies only while the design has a plan, which an amendment may add."""

    @property
    def expansion(self) -> ExpansionStart | None:
        """The expansion under way, if escalation has ended."""
        if not self.memory.looks:
            return None
        look = self.memory.looks[-1]
        return look.expansion or (
            ExpansionStart(look.through, look.advice.open_doses) if look.advice.open_doses else None
        )

    @property
    def recommended_doses(self) -> tuple[int, ...]:
        return self._open_doses() if self.expansion else super().recommended_doses

    @property
    def awaited(self) -> int:
        if not (self.expansion and self.settings.efficacy):
            return super().awaited
        return sum(it.followed and None in (it.toxicity, it.efficacy) for it in self.memory.participants)

    def holds_on(self, verdict: str) -> bool:
        plan = self.design.expansion
        return super().holds_on(verdict) or (verdict == "continue" and plan is not None and plan.hold_at_interims)

    def offer(self, reserved: Sequence[int]) -> dict[int, float]:
        if (expansion := self.expansion) is None:
            return super().offer(reserved)
        participants, doses = self.memory.participants, self._open_doses()
        if not doses:
            raise Refused("No dose is open for expansion.")
        if (places := self._places_left(self.headcount) - len(reserved)) < 1:
            raise Refused("Expansion is full.")
        placed = Counter([*reserved, *(it.dose for it in participants[expansion.start :] if it.takes_a_place)])
        shortfall = Counter(dict.fromkeys(doses, self._plan.min_per_dose)) - placed
        if places <= shortfall.total():
            doses = tuple(shortfall)
        weights = {dose: self.memory.weights[dose] for dose in doses}
        total = fsum(weights.values())
        return {dose: weight / total if total else 1 / len(doses) for dose, weight in weights.items()}

    def check_action(self, action: Action) -> None:
        if self.expansion or self.memory.ending_escalation:
            raise Refused(f"Escalation has ended, so {action.action} no longer applies.")
        if action.action == "expand":
            self._check_expand()
        super().check_action(action)

    def act(self, action: Action) -> Iterator[Ruling]:
        self.memory.ending_escalation |= action.action == "expand"
        return super().act(action)

    def check_amendment(self, settings: DoseSettings) -> Iterator[Problem]:
        yield from super().check_amendment(settings)
        old, new = self.design.expansion, self.kind.design(settings, self.trial.protocol).expansion
        if self.memory.last_verdict == "complete" and new != old:
            yield Problem(("expansion",), "cannot change after the final selection; leave it as it was")
        elif new is None and (self.expansion or self.memory.ending_escalation):
            yield Problem(("expansion",), "cannot be removed once escalation has ended; close enrolment instead")
        elif old and new and self.expansion:
            for key in old.fixed:
                if getattr(new, key) != getattr(old, key):
                    yield Problem(("expansion", key), "cannot change once escalation has ended; leave it as it was")

    @property
    def _plan(self) -> ExpansionPlan:
        assert self.design.expansion is not None  # no amendment removes it once it is needed
        return self.design.expansion

    def _check_expand(self) -> None:
        plan, so_far = self.design.expansion, self.headcount.treated.total()
        if plan is None:
            raise Refused("The protocol has no expansion.")
        if self.closed or self.full or self.recommended is None:
            raise Refused("Dose finding has stopped, so there is nothing to expand.")
        if so_far < (earliest := plan.earliest or plan.after):
            raise Refused(f"Escalation may end from {earliest} participants, and it has had {so_far}.")

    def _open_doses(self) -> tuple[int, ...]:
        return tuple(dose for dose in self.memory.looks[-1].advice.open_doses if not self.eliminated(dose))

    def _due_looks(self) -> Iterator[Ruling]:
        if self.expansion is None:
            yield from super()._due_looks()
        if (expansion := self.expansion) and self._expansion_look_due(expansion):
            yield self._look(self._look_on_everyone())

    def _expansion_look_due(self, expansion: ExpansionStart) -> bool:
        last, every = self.memory.looks[-1], self._plan.look_every
        if (self.closed or self.full) and not (now := self._look_on_everyone()).partial:
            return not (last.through == now.through and self._cut(last).final)
        none_left = bool(last.advice.open_doses) and not self._open_doses()
        evaluable = sum(it.evaluable for it in self.memory.participants[expansion.start :])
        return none_left or evaluable // every > last.evaluable_in_expansion // every

    def _new_look(self, through: int, cohort: DoseCohort | None) -> DoseLook:
        look, participants = super()._new_look(through, cohort), self.memory.participants[:through]
        if expansion := self.expansion:
            evaluable = sum(it.evaluable for it in participants[expansion.start :])
            partial = look.partial or bool(look.pending_efficacy)
            return replace(look, expansion=expansion, evaluable_in_expansion=evaluable, partial=partial)
        asked = self.memory.ending_escalation and self._covers(through, len(self.memory.participants))
        return replace(look, ends_escalation=not look.partial and (asked or self._capped(Headcount(participants))))

    def _cohorts(self) -> list[DoseCohort]:
        return [] if self.expansion else super()._cohorts()

    def _under_way(self) -> UnderWay | None:
        return None if self.expansion else super()._under_way()

    def _filled(self, count: Headcount) -> bool:
        return self._places_left(count) <= 0 if self.design.expansion else self._capped(count)

    def _places_left(self, count: Headcount) -> int:
        in_trial = self._cap_on_trial - count.treated.total()
        expansion, most = self.expansion, self._plan.max_participants
        return min(in_trial, most - count.treated_from(expansion.start)) if expansion and most else in_trial
