"""Dose finding by cohorts: who is in which, when its look is due, early elimination, and the dose on offer."""

from abc import abstractmethod
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from trialwatch.conduct.chart import Chart
from trialwatch.conduct.gate import Hold, Refused
from trialwatch.conduct.roster import Participant
from trialwatch.conduct.rules.base import Ruling, beside, percent
from trialwatch.conduct.rules.dose.looks import LookingRule, S
from trialwatch.conduct.rules.dose.memory import Advice, Elimination, Patient, toxicities_at
from trialwatch.protocol.actions import Action
from trialwatch.protocol.problems import Problem
from trialwatch.stats.beta import UNIFORM


class DoseRule(LookingRule[S]):
    alarming = frozenset({"stop", "refer"})
    verbs = frozenset({"override", "set_cohort_size"})

    @abstractmethod
    def too_toxic(self, toxicities: int, n: int) -> bool: ...

    @abstractmethod
    def toxicity_sentence(self, toxicities: int, n: int) -> str: ...

    def holds_on(self, verdict: str) -> bool:
        """With no dose to give, enrolment cannot go on. `action: hold` also pauses whenever doses are chosen."""
        return verdict in self.alarming or (self.settings.action == "hold" and verdict not in ("continue", "complete"))

    @property
    def recommended(self) -> int | None:
        memory = self.memory
        return memory.dose if memory.looks or memory.overridden_at is not None else self.settings.start_dose

    @property
    def recommended_doses(self) -> tuple[int, ...]:
        """The doses that a newcomer could be given without it being a deviation."""
        return (self.recommended,) if self.recommended else ()

    @property
    def cohort_size(self) -> int:
        """The size of the open cohort, or of the next."""
        chosen = self.memory.cohort_size
        return chosen if chosen and chosen in self.settings.cohort_sizes else self.settings.cohort_size

    def eliminated(self, dose: int) -> bool:
        early, admissible = self.memory.elimination, self.memory.admissible
        return (early is not None and dose >= early.dose) or (admissible is not None and dose not in admissible)

    def offer(self, reserved: Sequence[int]) -> dict[int, float]:
        """Each dose's chance for one more participant, when places at the `reserved` doses are already promised."""
        dose, cohorts = self.recommended, self._cohorts()
        if dose is None:
            raise Refused("The dose rule recommends no dose.")
        if self.eliminated(dose):
            raise Refused(f"Dose {dose} has been eliminated. The next dose follows the cohort's outcomes.")
        if (
            cohorts
            and self.memory.overridden_at is None
            and not self.eliminated(under_way := self._dose_of(cohorts[-1]))
        ):
            dose = min(dose, under_way)  # a cohort begun at a lower dose must have its look before anyone goes higher
        joining = bool(cohorts) and self._dose_of(cohorts[-1]) == dose and not self._cut_short(cohorts[-1])
        taken = self._places_taken(cohorts[-1]) if cohorts else 0
        no_room = self._room(dose, taken if joining else 0) <= len(reserved)
        if taken >= self.cohort_size or no_room or self._no_more_cohorts():
            raise Refused("The cohort is full. The next dose follows its outcomes.")
        return {dose: 1.0}

    def check_action(self, action: Action) -> None:
        sizes = self.settings.cohort_sizes
        if action.dose and (action.dose > len(self.trial.protocol.doses) or self.eliminated(action.dose)):
            raise Refused(
                f"Dose {action.dose} is not an admissible dose; the rule's latest decision lists those that are."
            )
        if action.size and action.size not in sizes:
            allowed = f"{sizes[0]} to {sizes[-1]}" if len(sizes) > 1 else f"{sizes[0]}, as it has no `max_cohort_size`"
            raise Refused(f"The protocol allows cohorts of {allowed}.")

    def act(self, action: Action) -> Iterator[Ruling]:
        if action.dose:
            self.memory.dose, self.memory.overridden_at = action.dose, len(self.memory.patients)
        if action.resume:
            self.trial.gate.lift([Hold(self.name)])  # choosing a dose answers the rule, but not a person's own hold
        if action.size:
            self.memory.cohort_size = action.size
        return iter(())

    def check_amendment(self, settings: S) -> Iterator[Problem]:
        if self.memory.patients and settings.start_dose != self.settings.start_dose:
            yield Problem(("start_dose",), "cannot change once someone is enrolled; use the action `override`")
        if self.memory.last_verdict == "complete":
            for key in ("max_participants", "max_per_dose"):
                if getattr(settings, key) != getattr(self.settings, key):
                    yield Problem((key,), "cannot change after the final selection; leave it as it was")

    def observe(self, participant: Participant, chart: Chart) -> Iterator[Ruling]:
        yield from super().observe(participant, chart)
        yield from self._check_elimination_again()

    def conclude(self) -> Iterator[Ruling]:
        yield from self._due_looks()
        if elimination := self._early_elimination():
            yield self._eliminate(elimination)
            yield from self._due_looks()  # it may have closed a cohort whose outcomes are all in

    def _due_looks(self) -> Iterator[Ruling]:
        while (cohorts := self._cohorts()) and self._ready(cohorts):
            # A look on old news may lower the dose of the cohort under way, never raise it.
            yield self._look(cohorts[0].stop, ceiling=self.recommended if len(cohorts) > 1 else None)
        if not cohorts and self._advice_outdated():
            through = self.memory.looks[-1].through
            if not self._awaited(range(through, through)):
                yield self._look(through)

    def _ready(self, cohorts: list[range]) -> bool:
        return (len(cohorts) > 1 or self._ended(cohorts[0])) and not self._awaited(cohorts[0])

    def _ended(self, cohort: range) -> bool:
        return self._places_taken(cohort) >= self.cohort_size or self._cut_short(cohort) or self._no_more_cohorts()

    def _awaited(self, cohort: range) -> bool:
        """Whether this cohort's look is waiting for an outcome. The last look waits for everyone's."""
        start = 0 if self._no_more_cohorts() else cohort.start
        return any(patient.pending for patient in self.memory.patients[start : cohort.stop])

    def _advice_outdated(self) -> bool:
        """Whether the latest look's advice no longer holds, though nobody has been enrolled since."""
        looks, dose = self.memory.looks, self.recommended
        if not looks or looks[-1].closing or looks[-1].advice.verdict == "complete":
            return False
        if self.memory.amended_since_look and Advice.of(self.view()) != looks[-1].advice:
            return True
        return dose is not None and (self._no_more_cohorts() or self.eliminated(dose))

    def _no_more_cohorts(self) -> bool:
        return self.closed or self.memory.ending_escalation or self._capped(self.memory.patients)

    def _cohorts(self) -> list[range]:
        """The cohorts that have had no look. They are worked out afresh, so that mending a mistyped dose heals them."""
        patients, early = self.memory.patients, self.memory.elimination
        cohorts: list[range] = []
        for index in range(self.memory.looks[-1].through if self.memory.looks else 0, len(patients)):
            if not (dose := patients[index].dose):
                continue
            past_elimination = early and cohorts and dose >= early.dose and cohorts[-1].start < early.through <= index
            if cohorts and self._dose_of(cohorts[-1]) == dose and not past_elimination:
                cohorts[-1] = range(cohorts[-1].start, index + 1)
            else:
                cohorts.append(range(index, index + 1))
        return cohorts

    def _early_elimination(self) -> Elimination | None:
        """The lowest dose that the toxicities seen would eliminate even if nobody still to be assessed had one."""
        memory, cohorts = self.memory, self._cohorts()
        sizes = Counter(patient.dose for patient in memory.patients if patient.takes_a_place)
        if cohorts and not self._no_more_cohorts():
            filling = self._dose_of(cohorts[-1])
            sizes[filling] += max(0, self._room(filling, self._places_taken(cohorts[-1])))
        known = [dose for dose in (memory.too_toxic_from, memory.elimination and memory.elimination.dose) if dose]
        for dose, n in sorted(sizes.items()):
            if all(dose < other for other in known) and self.too_toxic(toxicities_at(memory.patients, dose), n):
                return Elimination(dose, len(memory.patients), n)
        return None

    def _eliminate(self, elimination: Elimination) -> Ruling:
        dose, view = elimination.dose, self.view()
        toxicities = toxicities_at(self.memory.patients, dose)
        reason = (
            f"Early elimination: dose {dose} and those above it are closed. Even if the rest of its cohort had no "
            f"{self.settings.toxicity}, {self.toxicity_sentence(toxicities, elimination.n)}."
        )
        admissible = [level for level in view.values["admissible"] if level < dose]
        judgement = replace(
            view,
            verdict="stop" if dose == 1 else "deescalate",
            values=view.values | {"next_dose": None, "admissible": admissible, "eliminated": dose},
            reason=reason,
            inputs=view.inputs | {"toxicities_seen": toxicities, "n_assumed": elimination.n},
        )
        ruling = self.ruling(judgement, None, fired=True, may_hold=dose == 1)
        self.memory.elimination = replace(elimination, decision=ruling.id)
        return ruling

    def _check_elimination_again(self) -> Iterator[Ruling]:
        early = self.memory.elimination
        if early is None:
            return
        # Later enrolments cannot dilute it, but their toxicities must not outnumber its size.
        toxicities = min(toxicities_at(self.memory.patients, early.dose), early.n)
        if not self.too_toxic(toxicities, early.n):
            self.memory.elimination = None
            view, evidence = self.view(), self.toxicity_sentence(toxicities, early.n)
            reason = f"On corrected data dose {early.dose} is not eliminated: {evidence}."
            lifted = replace(view, verdict="stay", values=view.values | {"next_dose": self.recommended}, reason=reason)
            yield self.ruling(lifted, None, fired=True, may_hold=False, replaces=early.decision)

    def _cut_short(self, cohort: range) -> bool:
        early = self.memory.elimination
        return early is not None and self._dose_of(cohort) >= early.dose and cohort.start < early.through

    def _dose_of(self, cohort: range) -> int:
        return self.memory.patients[cohort.start].dose

    def _places_taken(self, cohort: range) -> int:
        return sum(self.memory.patients[index].takes_a_place for index in cohort)

    def _room(self, dose: int, taken: int) -> int:
        """The places left in a cohort at this dose. Those who cannot be evaluated still count towards the caps."""
        doses, in_all = [patient.dose for patient in self.memory.patients if patient.dose], self._cap_on_cohorts()
        at_dose = self.settings.max_per_dose or in_all
        return min(self.cohort_size - taken, in_all - len(doses), at_dose - doses.count(dose))

    def _filled(self, patients: Sequence[Patient]) -> bool:
        return self._capped(patients)

    def _capped(self, patients: Sequence[Patient]) -> bool:
        treated, in_all = Counter(patient.dose for patient in patients if patient.dose), self._cap_on_cohorts()
        return treated.total() >= in_all or max(treated.values(), default=0) >= (self.settings.max_per_dose or in_all)

    def _cap_on_cohorts(self) -> int:
        return self._cap_on_trial()

    def _cap_on_trial(self) -> int:
        return min(filter(None, [self.settings.max_participants, self.trial.protocol.max_participants]))


def move_between(current: int, following: int) -> str:
    return "stay" if following == current else "escalate" if following > current else "deescalate"


def toxicity_sentence(toxicities: int, n: int, limit: float, cutoff: float) -> str:
    chance = beside(UNIFORM.after(toxicities, n).above(limit), cutoff)
    return f"{toxicities} of {n} give Pr(rate > {percent(limit)}) = {chance}, against a cut-off of {cutoff:g}"
