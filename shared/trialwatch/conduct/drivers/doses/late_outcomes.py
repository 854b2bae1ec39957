"""When a rule that imputes pending outcomes takes its looks, and when it suspends accrual instead."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime

from trialwatch.conduct.drivers.base import Ruling
from trialwatch.conduct.drivers.doses.cohorts import DoseRule
from trialwatch.conduct.drivers.doses.looks import S
from trialwatch.conduct.drivers.doses.membership import Cohort
from trialwatch.conduct.drivers.doses.memory import Patient
from trialwatch.conduct.enrolment import Refused
from trialwatch.stats.boin_pending import FollowUp


class ImputingRule(DoseRule[S]):
    """Follow-up grows by the day, so the look is left until its answer is needed or nothing is pending."""

    @property
    @abstractmethod
    def imputes(self) -> bool: ...

    @property
    def awaits_demand(self) -> bool:
        return self.imputes and not self._no_more_cohorts() and self._between_cohorts() and not self.suspension

    @property
    def suspension(self) -> str | None:
        """Why too little is known at the current dose for anyone to be enrolled, if that is so."""
        if not self.imputes or self._no_more_cohorts():
            return None
        dose = self._cut(self._look_on_everyone()).current
        here = [patient for patient in self.memory.patients if patient.dose == dose and patient.takes_a_place]
        if any(map(self._toxicity_overdue, here)):
            return f"Accrual is suspended: {self.settings.toxicity} is overdue at dose {dose}."
        for endpoint, count in zip((self.settings.toxicity, self.settings.efficacy), _pending(here), strict=True):
            if 2 * count > len(here) and self._between_cohorts():
                return f"Accrual is suspended: {endpoint} is pending for {count} of {len(here)} at dose {dose}."
        return None

    def on_demand(self) -> Iterator[Ruling]:
        # Nobody sees this look before its dose is given, so it must not undo an override that is still unused.
        everyone = len(self.memory.patients)
        ceiling = self.memory.dose if self.memory.overridden_at == everyone else None
        yield self._look(self._look_on_everyone(), ceiling=ceiling)

    def offer(self, reserved: Sequence[int]) -> dict[int, float]:
        if suspension := self.suspension:
            raise Refused(suspension)
        return super().offer(reserved)

    def lacking(self, patients: Sequence[Patient], dose: int, size: int) -> tuple[int, int]:
        empty, awaited = super().lacking(patients, dose, size)
        here = [patient for patient in patients if patient.dose == dose and patient.takes_a_place]
        return empty, awaited if not self.imputes or any(2 * it > len(here) for it in _pending(here)) else 0

    def follow_up(self, endpoint: str, event: bool | None, patient: Patient, at: datetime) -> FollowUp:
        protocol = self.trial.protocol
        if event is not None:
            return FollowUp(event)
        if not (window := protocol.timing_of(endpoint).window) or patient.enrolled is None:
            return FollowUp(None, 0.0)
        return FollowUp(None, protocol.window_of(endpoint, patient.enrolled).elapsed_at(at) / window)

    def _between_cohorts(self) -> bool:
        cohorts = self._cohorts()
        return self._ended(cohorts[0 if self.whole_cohorts else -1]) if cohorts else self._advice_outdated()

    def _awaited(self, cohort: Cohort) -> bool:
        return super()._awaited(replace(cohort, start=0) if self.imputes else cohort)

    def _advice_outdated(self) -> bool:
        """Also when outcomes have come in since a look that imputed them, and nobody has acted on it."""
        memory = self.memory
        if super()._advice_outdated():
            return True
        if not self.imputes or not memory.looks or memory.overridden_at is not None or self.trial.state.allocations:
            return False
        look = memory.looks[-1]
        return any(look.saw(index, it) != it for index, it in enumerate(memory.patients[: look.through]))

    def _toxicity_overdue(self, patient: Patient) -> bool:
        if patient.toxicity is not None or patient.enrolled is None:
            return False
        closes_at = self.trial.protocol.window_of(self.settings.toxicity, patient.enrolled).closes_at
        return closes_at is not None and self.trial.now > closes_at


def _pending(patients: Sequence[Patient]) -> tuple[int, int]:
    """How many have toxicity pending, and how many efficacy."""
    waiting = [patient for patient in patients if patient.pending]
    return sum(it.toxicity is None for it in waiting), sum(it.efficacy is None for it in waiting)
