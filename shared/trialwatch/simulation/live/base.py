"""What trials with arms and with doses share: patients turn up, ask for their allocation, and are followed."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property, partial
from random import Random
from typing import Any, TypeVar

import numpy as np
from numpy.random import Generator, default_rng

from trialwatch.conduct.enrolment import Refused
from trialwatch.protocol.actions import AllocationRequest
from trialwatch.protocol.events import Baseline, Dosing, Enrolment, Event, Outcome, Treatment, Withdrawal
from trialwatch.protocol.model import Protocol, RuleSettings
from trialwatch.protocol.placebo import PLACEBO
from trialwatch.rules.doses import dose_rules_of
from trialwatch.rules.look_settings import LookSettings
from trialwatch.simulation.committee import leader_of
from trialwatch.simulation.comparative.deaths import Deaths
from trialwatch.simulation.comparative.events import baseline_of, follow_up_of, site_name
from trialwatch.simulation.comparative.patients import Patients
from trialwatch.simulation.comparative.scenario import PatientModel
from trialwatch.simulation.departures import groups_of
from trialwatch.simulation.live.run import Run
from trialwatch.simulation.questions import Questions
from trialwatch.simulation.safety.reviews import halting_rules
from trialwatch.simulation.safety.unremarkable import are_unremarkable
from trialwatch.simulation.simulator import Observed, Quantity, Simulator, with_changes

DRAWN_AT_ONCE = 128  # the same for every design, so that two designs meet the same patients
_PARTICIPANTS_IN_A_BATCH, _LARGEST_BATCH = 1000, 20
_MOST_REFUSALS = 1000  # in a row, with nothing else happening


@dataclass(frozen=True, slots=True)
class Patient:
    """Someone eligible, drawn before anyone knows what they will be given."""

    gap: timedelta  # how long enrolment must be open, after the one before, for them to turn up
    site: str
    baseline: Baseline
    follow_up: Callable[[int, Enrolment], Iterable[Event]]  # on the arm or dose received, counted from 0


S = TypeVar("S", bound=PatientModel)


class LiveSimulator(Simulator[S]):
    places: int

    @abstractmethod
    def arrivals(self, rng: Generator) -> Iterator[Patient]:
        """Without end."""

    @abstractmethod
    def finish(self, run: Run) -> None:
        """Follow everyone up, once nobody else can be enrolled."""

    def is_open(self, run: Run) -> bool:
        return run.trial.state.enrolment.status == "open"

    @property
    def batch_size(self) -> int:
        return min(max(_PARTICIPANTS_IN_A_BATCH // self.places, 1), _LARGEST_BATCH)

    @property
    def assumptions(self) -> Sequence[str]:
        scenario = self.scenario
        review = [scenario.halting_review.assumption] if halting_rules(self.protocol) else []
        return [
            *Questions(self.protocol, self.protocol.rules).assumptions(),
            *review,
            *scenario.outcome_assumptions(self.protocol),
            *scenario.departure_assumptions(),
            *scenario.patient_assumptions(),
        ]

    def start(self, seed: int, only: str | None = None) -> Run:
        """All the rules act, or `only` one."""
        protocol = self.conducted(only)
        return Run(protocol, seed, [only] if only else protocol.rules, self.scenario.halting_review)

    def conducted(self, only: str | None) -> Protocol:
        """With every site open, no reminders, no data cut to sign, and no blind that alters no verdict."""
        protocol = self.protocol
        leader = only and leader_of(protocol.rules[only])

        def as_conducted(name: str, rule: RuleSettings) -> RuleSettings:
            changes: dict[str, Any] = {"data_cut": "automatic"} if isinstance(rule, LookSettings) else {}
            return rule.model_copy(update=changes | ({"retired": True} if only and name not in (only, leader) else {}))

        silent = dict.fromkeys(["overdue_reminder", "dsmb_review", "quiet_feed"])
        changes = {"clock": "occurred", "activate_sites": False, "practice_seed": None, "eligibility": None}
        rules = {name: as_conducted(name, rule) for name, rule in protocol.rules.items()}
        clocks = protocol.clocks.model_copy(update=silent)
        return with_changes(
            protocol, **changes, rules=rules, clocks=clocks, blinding="double" if protocol.has_placebo else None
        )

    def run(self, seed: int, only: str | None = None) -> Run:
        """The same seed brings the same patients, whichever rules act."""
        run, refusals = self.start(seed, only), 0
        for number, patient in enumerate(self.arrivals(default_rng(seed))):
            if not self._await(run, patient.gap):
                break
            refusals = 0 if self._enrol(run, patient, Random(seed + number)) else refusals + 1
            if refusals >= _MOST_REFUSALS and (run.stops or not run.step()):
                break
        self.finish(run)
        return run

    def patients(self, rng: Generator, gaps: Callable[[], Iterable[float]]) -> Iterator[Patient]:
        """As the scenario describes them. `gaps` gives the seconds before each of those drawn at once."""
        for people, eligible in Patients(self.protocol, self.scenario).on_every_arm(rng, DRAWN_AT_ONCE):
            for place, gap in zip(eligible, gaps(), strict=False):
                site, follow_up = site_name(people.site[0, place], self.protocol), partial(follow_up_of, people, place)
                yield Patient(timedelta(seconds=gap), site, baseline_of(people, (0, place)), follow_up)

    def departures(self, runs: Sequence[Run], section: str) -> Iterator[Observed]:
        for given, count, key, title in (
            (self.scenario.withdrawals, _withdrawn, "withdrawn", "Participants who withdraw"),
            (self.scenario.crossovers, _crossed_over, "crossed_over", "Participants who cross over"),
        ):
            if given:
                counts = [count([event for _, event in run.reports]) for run in runs]
                yield Observed(Quantity((key,), title, "mean", section), np.array(counts))

    def _await(self, run: Run, gap: timedelta) -> bool:
        """Until enrolment has been open for so long. False if it never will have been."""
        while not run.is_over:
            is_open, next_at = self.is_open(run), run.next_at()
            if is_open and (next_at is None or run.now + gap < next_at):
                run.pass_to(run.now + gap)
                run.ask_for_a_place()
                return not run.stops
            if next_at is None:
                break
            gap -= (next_at - run.now) * is_open
            run.step()
        return False

    def _enrol(self, run: Run, patient: Patient, luck: Random) -> bool:
        scenario, groups = self.scenario, groups_of(self.protocol)
        name = f"SIM-{run.trial.state.enrolled + 1:0{max(3, len(str(self.places)))}}"
        who: dict[str, Any] = {"participant": name, "site": patient.site}
        try:
            allocation, _ = run.trial.admission.answer(AllocationRequest(baseline=patient.baseline, **who))
        except Refused:
            return False
        run.apply(allocation)
        who["occurred_at"] = run.now
        enrolment = Enrolment(id=name, arm=allocation.arm, dose=allocation.dose, baseline=patient.baseline, **who)
        run.expect(enrolment, run.now)
        allocated = groups[allocation.dose - 1] if allocation.dose else allocation.arm or groups[0]
        received = groups.index(scenario.received(allocated, luck))
        if allocation.arm or groups[received] != allocated:  # a design may ask which arm was received
            given: dict[str, Any] = {"arm": groups[received]}
            given = {"arm": allocation.arm, "dose": received + 1} if allocation.dose else given
            run.expect(Treatment(id=f"{name}/treatment", **given, **who), run.now)
        received = 0 if allocation.dose and allocation.arm == PLACEBO else received  # no scenario describes placebo
        events = patient.follow_up(received, enrolment)
        if scenario.laboratory:
            results = list(scenario.laboratory.results(enrolment, groups[received], luck))
            events = [*results, *events]
            # A dose rule may think again at any report.
            if not self.protocol.doses and are_unremarkable(results, enrolment, run.trial.protocol):
                run.unremarkable.add(name)
        if scenario.later_doses or any(it.sentinels for it in dose_rules_of(self.protocol).values()):
            events = [*_dosings(enrolment, scenario.later_doses or ()), *events]
        for event in self._until_death(scenario.until_withdrawal(self.protocol, enrolment, allocated, events, luck)):
            run.expect(event, scenario.reported_at(event, luck))
        return run.step()

    def _until_death(self, events: Iterable[Event]) -> list[Event]:
        """Doses, results and a withdrawal are drawn apart from the outcomes."""
        events, dying = list(events), (self._deaths.endpoint, *self._deaths.causes) if self._deaths else ()
        died = (it.occurred_at for it in events if isinstance(it, Outcome) and it.endpoint in dying and it.value)
        died_at = next(died, None)
        return [it for it in events if it.occurred_at <= died_at] if died_at else events

    @cached_property
    def _deaths(self) -> Deaths | None:
        return Deaths.of(self.protocol, self.scenario)


def _dosings(enrolment: Enrolment, later: Sequence[timedelta]) -> Iterator[Dosing]:
    name = enrolment.participant
    for number, after in enumerate([timedelta(0), *later], 1):
        at = enrolment.occurred_at + after
        yield Dosing(id=f"{name}/dose/{number}", participant=name, site=enrolment.site, occurred_at=at)


def _withdrawn(events: Sequence[Event]) -> int:
    return sum(isinstance(it, Withdrawal) for it in events)


def _crossed_over(events: Sequence[Event]) -> int:
    allocated = {it.participant: (it.arm, it.dose) for it in events if isinstance(it, Enrolment)}
    return sum(isinstance(it, Treatment) and (it.arm, it.dose) != allocated[it.participant] for it in events)


def seeds_for(rng: Generator, trials: int) -> list[int]:
    return [int(it) for it in rng.integers(2**62, size=trials)]
