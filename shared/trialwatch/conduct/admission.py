"""Who may be enrolled now, and at which dose: allocations beforehand, deviations afterwards."""

from collections.abc import Iterator
from typing import Any

from trialwatch.conduct.chart import Chart, Query
from trialwatch.conduct.draws import pick, uniform
from trialwatch.conduct.gate import Refused
from trialwatch.conduct.inputs import Allocation
from trialwatch.conduct.outputs import Finding, Notice, Output
from trialwatch.conduct.roster import Participant
from trialwatch.conduct.rules.base import Surroundings
from trialwatch.conduct.rules.dose.cohorts import DoseRule
from trialwatch.conduct.state import TrialState
from trialwatch.protocol.actions import AllocationRequest
from trialwatch.protocol.events import Baseline


class Admission:
    def __init__(self, state: TrialState, trial: Surroundings) -> None:
        self.state, self.trial = state, trial
        self.dose_rule: DoseRule[Any] | None = next(
            (rule for rule in trial.rules.values() if isinstance(rule, DoseRule)), None
        )

    def answer(self, request: AllocationRequest) -> tuple[Allocation, bool]:
        """The allocation to give, and whether it is a new one. Raises `Refused` whenever in doubt."""
        if self.dose_rule is None:
            raise Refused("This protocol has no rule that allocates.")
        if standing := self.state.allocations.get(request.participant):
            return standing, False  # had it lapsed, it would have been withdrawn
        known = self.trial.roster.get(request.participant)
        if known and known.enrolled:
            dose = known.allocated_dose
            if dose is None or self._barrier(request.baseline, full_is_fine=True) or self.dose_rule.eliminated(dose):
                raise Refused("This participant is already enrolled.")
            return Allocation(known.id, dose, known.site), False
        if barrier := self._barrier(request.baseline):
            raise Refused(barrier)
        chances = self.dose_rule.offer([allocation.dose for allocation in self.state.allocations.values()])
        dose = pick(chances, uniform(self.state.seed, self.state.draws))
        return Allocation(request.participant, dose, request.site, request.baseline), True

    def admit(self, participant: Participant, baseline: Baseline) -> None:
        """Note how a new enrolment stands with the protocol, before any rule takes it in."""
        allocation = self.state.allocations.pop(participant.id, None)
        participant.allocated_dose = allocation.dose if allocation else None
        participant.expected_doses = self.dose_rule.recommended_doses if self.dose_rule else ()
        objection = self._hindrance(baseline)
        if self.dose_rule and not objection and not allocation:
            try:
                self.dose_rule.offer(reserved=[])
            except Refused as refusal:
                objection = str(refusal)
        participant.irregularity = objection and f"Enrolled when no place was open. {objection}"

    def deviations(self, participant: Participant, chart: Chart) -> Iterator[Query]:
        if chart.enrolment is None:
            return
        if participant.irregularity:
            yield Query("deviation", participant.irregularity)
        expected = (participant.allocated_dose,) if participant.allocated_dose else participant.expected_doses
        if expected and chart.enrolment.dose not in expected:
            yield Query(
                "deviation",
                f"Given dose {chart.enrolment.dose} when dose {' or '.join(map(str, expected))} was recommended.",
            )

    def withdraw_lapsed(self, cause: str | None) -> Iterator[Output]:
        """Take back each allocation that could no longer be given, and tell its site."""
        kept: list[int] = []
        for allocation in list(self.state.allocations.values()):
            if lapse := self._lapse(allocation, kept):
                del self.state.allocations[allocation.participant]
                message = f"Do not give {allocation.participant} dose {allocation.dose}. {lapse}"
                yield Finding("allocation_withdrawn", message, allocation.participant, caused_by=cause)
                yield Notice(
                    "allocation_withdrawn",
                    "urgent",
                    ("site", "edc"),
                    message,
                    participant=allocation.participant,
                    site=allocation.site,
                )
            else:
                kept.append(allocation.dose)

    def _lapse(self, allocation: Allocation, reserved: list[int]) -> str | None:
        if self.dose_rule is None:
            return "The protocol has no dose rule."
        try:
            barrier = self._barrier(allocation.baseline)
            unchanged = barrier or allocation.dose in self.dose_rule.offer(reserved)
        except Refused as refusal:
            return str(refusal)
        return barrier if unchanged else "The recommended dose has changed; ask again."

    def _barrier(self, baseline: Baseline, *, full_is_fine: bool = False) -> str | None:
        if self.state.failures:
            return "Allocation is suspended until a fault in the trial's monitoring is mended."
        gate = self.state.gate
        if full_is_fine and gate.full and not gate.closed_by_person and not gate.holds:
            return None
        return self._hindrance(baseline)

    def _hindrance(self, baseline: Baseline) -> str | None:
        gate = self.state.gate
        if gate.status != "open":
            return "Enrolment is on hold." if gate.status == "hold" else "Enrolment is closed."
        for population in gate.paused_populations:
            if self.trial.protocol.may_include(population, baseline):
                return f"Enrolment is paused for {population}, and the baseline does not rule that population out."
        return next(filter(None, (rule.bars(baseline) for rule in self.trial.rules.values())), None)
