"""Expansion after `boin` escalation: when it begins, when it looks, and which doses a newcomer may be drawn to."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import fsum

from trialwatch.conduct.drivers.base import Ruling
from trialwatch.conduct.drivers.doses.membership import Cohort
from trialwatch.conduct.drivers.doses.memory import Cut, Expansion, Look, Patient, UnderWay, treated
from trialwatch.conduct.drivers.doses.wording import with_caveats
from trialwatch.conduct.enrolment import Refused
from trialwatch.designs.boin.design import Boin
from trialwatch.designs.boin.expansion_report import ExpansionReport
from trialwatch.designs.boin.settings import BoinSettings, ExpansionSettings
from trialwatch.protocol.actions import Action
from trialwatch.protocol.problems import Problem
from trialwatch.rules.doses import LARGEST_TABLE
from trialwatch.rules.judgement import Judgement, Table
from trialwatch.rules.wording import percent
from trialwatch.stats.boin import Rate


class BoinWithExpansion(Boin):
    """With no `expansion` section this is plain `Boin`. It is one kind, so that an amendment can add the section."""

    verbs = Boin.verbs | {"expand"}

    @property
    def expansion(self) -> Expansion | None:
        """The expansion under way, if escalation has ended."""
        if not self.memory.looks:
            return None
        look = self.memory.looks[-1]
        return look.expansion or (Expansion(look.through, look.advice.open_doses) if look.advice.open_doses else None)

    @property
    def recommended_doses(self) -> tuple[int, ...]:
        return self._open_doses() if self.expansion else super().recommended_doses

    @property
    def awaited(self) -> int:
        if not self.expansion:
            return super().awaited
        return sum(it.followed and None in (it.toxicity, it.efficacy) for it in self.memory.patients)

    def holds_on(self, verdict: str) -> bool:
        return super().holds_on(verdict) or (verdict == "continue" and self._plan.hold_at_interims)

    def offer(self, reserved: Sequence[int]) -> dict[int, float]:
        if (expansion := self.expansion) is None:
            return super().offer(reserved)
        patients, doses = self.memory.patients, self._open_doses()
        if not doses:
            raise Refused("No dose is open for expansion.")
        if (places := self._places_left(patients) - len(reserved)) < 1:
            raise Refused("Expansion is full.")
        placed = Counter([*reserved, *(it.dose for it in patients[expansion.start :] if it.takes_a_place)])
        shortfall = Counter(dict.fromkeys(doses, self._plan.min_per_dose)) - placed
        if places <= shortfall.total():
            doses = tuple(shortfall)
        weights = {dose: self.memory.chances[dose - 1] for dose in doses}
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

    def check_amendment(self, settings: BoinSettings) -> Iterator[Problem]:
        yield from super().check_amendment(settings)
        old, new = self.settings.expansion, settings.expansion
        if self.memory.last_verdict == "complete" and new != old:
            yield Problem(("expansion",), "cannot change after the final selection; leave it as it was")
        elif new is None and (self.expansion or self.memory.ending_escalation):
            yield Problem(("expansion",), "cannot be removed once escalation has ended; close enrolment instead")
        elif old and new and self.expansion:
            for key in ("after", "earliest", "doses_below_mtd"):
                if getattr(new, key) != getattr(old, key):
                    yield Problem(("expansion", key), "cannot change once escalation has ended; leave it as it was")

    def judge(self, cut: Cut) -> Judgement:
        if self.settings.expansion is None:
            return with_caveats(super().judge(cut), cut)
        if cut.look.ends_escalation and _lost_places(cut):
            cut = replace(cut, reached=cut.current - 1)
        report = ExpansionReport(self.settings.expansion, cut, self._ladder(cut), super().judge(cut))
        return with_caveats(report.judgement(), cut)

    def tables(self) -> list[Table]:
        plan = self.settings.expansion
        if plan is None or plan.futility is None:
            return super().tables()
        first, limit = plan.futility.min_evaluable, percent(plan.futility.limit)
        rows = [
            [n, max((count for count in range(n + 1) if plan.futile(Rate(count, n))), default="never")]
            for n in range(first, max(first, LARGEST_TABLE) + 1)
        ]
        title = f"A dose is futile when Pr(response rate < {limit}) is above {plan.futility.cutoff:g}"
        return [*super().tables(), Table(title, ["responses assessed", "futile: at most"], rows)]

    @property
    def _plan(self) -> ExpansionSettings:
        assert self.settings.expansion is not None  # no amendment removes it once it is needed
        return self.settings.expansion

    def _check_expand(self) -> None:
        plan, so_far = self.settings.expansion, treated(self.memory.patients)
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
        if self.expansion and self._expansion_look_due():
            yield self._look(self._look_on_everyone())

    def _expansion_look_due(self) -> bool:
        last, now, every = self.memory.looks[-1], self._look_on_everyone(), self._plan.look_every
        if (self.closed or self.full) and not now.partial:
            return not (last.through == now.through and self._cut(last).final)
        none_left = bool(last.advice.open_doses) and not self._open_doses()
        return none_left or now.evaluable_in_expansion // every > last.evaluable_in_expansion // every

    def _new_look(self, through: int, cohort: Cohort | None) -> Look:
        look, patients = super()._new_look(through, cohort), self.memory.patients[:through]
        if expansion := self.expansion:
            evaluable = sum(patient.evaluable for patient in patients[expansion.start :])
            partial = look.partial or bool(look.pending_efficacy)
            return replace(look, expansion=expansion, evaluable_in_expansion=evaluable, partial=partial)
        asked = self.memory.ending_escalation and self._covers(through, len(self.memory.patients))
        return replace(look, ends_escalation=not look.partial and (asked or self._capped(patients)))

    def _cohorts(self) -> list[Cohort]:
        return [] if self.expansion else super()._cohorts()

    def _under_way(self) -> UnderWay | None:
        return None if self.expansion else super()._under_way()

    def _cap_on_cohorts(self) -> int:
        plan = self.settings.expansion
        return min(plan.after, self._cap_on_trial()) if plan else self._cap_on_trial()

    def _filled(self, patients: Sequence[Patient]) -> bool:
        return self._places_left(patients) <= 0 if self.settings.expansion else super()._filled(patients)

    def _places_left(self, patients: Sequence[Patient]) -> int:
        in_trial, expansion, most = (
            self._cap_on_trial() - treated(patients),
            self.expansion,
            self._plan.max_participants,
        )
        return min(in_trial, most - treated(patients[expansion.start :])) if expansion and most else in_trial


def _lost_places(cut: Cut) -> bool:
    """Whether strays or withdrawals took the last places of escalation, and left a new top dose short of a cohort."""
    counts = Counter(patient.dose for patient in cut.patients if patient.evaluable)
    cohort = [patient for patient in cut.patients[cut.look.start : cut.look.stop] if patient.dose]
    short = (
        cut.current == cut.reached and counts[cut.current] < cut.size and min(counts, default=cut.current) < cut.current
    )
    return short and any(patient.dose != cut.current or not patient.evaluable for patient in cohort)
