"""When a rule that imputes pending outcomes takes its looks, and when it suspends accrual instead."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from datetime import datetime

from trialwatch.conduct.gate import Refused
from trialwatch.conduct.rules.base import Ruling
from trialwatch.conduct.rules.dose.cohorts import DoseRule
from trialwatch.conduct.rules.dose.looks import S
from trialwatch.conduct.rules.dose.memory import Patient, latest_dose
from trialwatch.protocol.variables import Endpoint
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
        dose = latest_dose(self.memory.patients)
        here = [patient for patient in self.memory.patients if patient.dose == dose and patient.takes_a_place]
        if any(map(self._toxicity_overdue, here)):
            return f"Accrual is suspended: {self.settings.toxicity} is overdue at dose {dose}."
        pending = {
            self.settings.toxicity: sum(patient.pending and patient.toxicity is None for patient in here),
            self.settings.efficacy: sum(patient.pending and patient.efficacy is None for patient in here),
        }
        for endpoint, count in pending.items():
            if 2 * count > len(here) and self._between_cohorts():
                return f"Accrual is suspended: {endpoint} is pending for {count} of {len(here)} at dose {dose}."
        return None

    def on_demand(self) -> Iterator[Ruling]:
        # Nobody sees this look before its dose is given, so it must not undo an override that is still unused.
        everyone = len(self.memory.patients)
        yield self._look(everyone, ceiling=self.memory.dose if self.memory.overridden_at == everyone else None)

    def offer(self, reserved: Sequence[int]) -> dict[int, float]:
        if suspension := self.suspension:
            raise Refused(suspension)
        return super().offer(reserved)

    def follow_up(self, endpoint: str, event: bool | None, patient: Patient, at: datetime) -> FollowUp:
        window = self._definition(endpoint).window
        if event is not None:
            return FollowUp(event)
        return FollowUp(None, (at - patient.enrolled_at) / window if window and patient.enrolled_at else 0.0)

    def _between_cohorts(self) -> bool:
        cohorts = self._cohorts()
        return self._ended(cohorts[-1]) if cohorts else self._advice_outdated()

    def _awaited(self, cohort: range) -> bool:
        return super()._awaited(range(cohort.stop) if self.imputes else cohort)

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
        closes = self._definition(self.settings.toxicity).closes
        if patient.toxicity is not None or closes is None or patient.enrolled_at is None:
            return False
        return self.trial.now > patient.enrolled_at + closes

    def _definition(self, endpoint: str) -> Endpoint:
        return self.trial.protocol.timing_of(endpoint)
