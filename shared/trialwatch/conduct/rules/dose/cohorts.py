"""Dose finding by cohorts: when a look is due, early elimination, and the dose on offer."""

from abc import abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from trialwatch.conduct.chart import Chart
from trialwatch.conduct.gate import Hold, Refused
from trialwatch.conduct.inputs import Author, LoggedAction, Person
from trialwatch.conduct.roster import Participant
from trialwatch.conduct.rules.base import Judgement, Ruling, beside, percent
from trialwatch.conduct.rules.dose.looks import LookingRule, S, whole_elsewhere
from trialwatch.conduct.rules.dose.membership import Cohort, Division, runs_of_one_dose
from trialwatch.conduct.rules.dose.memory import Advice, Cut, Elimination, Override, Patient, UnderWay, toxicities_at
from trialwatch.protocol.actions import Action
from trialwatch.protocol.errata import Erratum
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
    def advised(self) -> int | None:
        """The latest look's dose, whatever has been made of it since."""
        return self.memory.looks[-1].advice.next_dose if self.memory.looks else self.settings.start_dose

    @property
    def recommended(self) -> int | None:
        memory = self.memory
        dose = memory.dose if memory.looks or memory.overridden_at is not None else self.settings.start_dose
        return min(dose, memory.under_way.dose) if dose and memory.under_way else dose

    @property
    def dose_on_offer(self) -> int | None:
        """The recommended dose, unless there is cause to stay lower until the next look."""
        dose, cohorts, memory = self.recommended, self._cohorts(), self.memory
        if dose is None or not cohorts or memory.overridden_at is not None:
            return dose
        if not self.whole_cohorts:
            return dose if self.eliminated(cohorts[-1].dose) else min(dose, cohorts[-1].dose)
        if not memory.looks or cohorts[0].closed or any(it.dose == dose for it in cohorts[0].of(memory.patients)):
            return dose
        # Only strays have come since the look. A new toxicity at the dose that it cleared puts that in doubt.
        cut = self._cut(memory.looks[-1])
        in_doubt = toxicities_at(memory.patients, cut.current) > toxicities_at(cut.patients, cut.current)
        return min(dose, cut.current) if in_doubt and not self.eliminated(dose) else dose

    @property
    def recommended_doses(self) -> tuple[int, ...]:
        """The doses that a newcomer could be given without it being a deviation."""
        return (self.recommended,) if self.recommended else ()

    @property
    def cohort_size(self) -> int:
        """The size of the open cohort, or of the next."""
        chosen = self.memory.cohort_size
        return chosen if chosen and chosen in self.settings.cohort_sizes else self.settings.cohort_size

    def size_at(self, dose: int) -> int:
        """The same, unless all that is wanted at this dose is to make up a cohort that has lost someone."""
        top_up = self.memory.looks[-1].advice.top_up if self.memory.looks and dose == self.advised else None
        return top_up or self.cohort_size

    def eliminated(self, dose: int) -> bool:
        early, admissible = self.memory.elimination, self.memory.admissible
        return (early is not None and dose >= early.dose) or (admissible is not None and dose not in admissible)

    def offer(self, reserved: Sequence[int]) -> dict[int, float]:
        """Each dose's chance for one more participant, when places at the `reserved` doses are already promised."""
        dose, cohorts, patients = self.dose_on_offer, self._cohorts(), self.memory.patients
        if dose is None:
            raise Refused("The dose rule recommends no dose.")
        if self.eliminated(dose):
            raise Refused(f"Dose {dose} has been eliminated. The next dose follows the cohort's outcomes.")
        if self.whole_cohorts:
            self._await_late_enrolments(dose)
            full = any(it.closed for it in cohorts)
            taken = replace(cohorts[0], dose=dose).places_taken(patients) if cohorts else 0
        else:
            taken = cohorts[-1].places_taken(patients) if cohorts else 0
            full = taken >= self.cohort_size
            taken = taken if cohorts and cohorts[-1].dose == dose and not cohorts[-1].closed else 0
        if full or self._room(dose, taken) <= len(reserved) or self._no_more_cohorts():
            raise Refused("The cohort is full. The next dose follows its outcomes.")
        return {dose: 1.0}

    def lacking(self, patients: Sequence[Patient], dose: int, size: int) -> tuple[int, int]:
        """What stands in the way of clearing a dose: the places of a cohort still empty, and the outcomes awaited."""
        here = [patient for patient in patients if patient.dose == dose and patient.takes_a_place]
        return max(0, size - len(here)), sum(patient.pending for patient in here)

    def not_cleared(self, cut: Cut) -> tuple[str, dict[str, int]] | None:
        """Why the rule may not go above the current dose, if so, and the values that say how many more it needs."""
        empty, awaited = self.lacking(cut.patients, cut.current, cut.size)
        if not cut.size or not (empty or awaited):
            return None
        wants = [f"{empty} more to make a cohort of {cut.size}"] if empty else []
        wants += [f"the outcomes of {awaited} who {'is' if awaited == 1 else 'are'} pending"] if awaited else []
        why = f"{advises(cut.current)}: to be cleared, it needs {' and '.join(wants)}."
        return why, {"top_up": empty} if empty else {}

    def notes_on_strays(self) -> Iterator[str]:
        for cohort in self._cohorts()[:1] if self.whole_cohorts else ():
            if cohort.moved:
                yield f"A whole cohort has been given dose {cohort.dose} instead, and the next look goes on from there."
            elif not cohort.closed and (strays := cohort.strays(self.memory.patients)):
                taken, size = cohort.places_taken(self.memory.patients), self.size_at(cohort.dose)
                yield (
                    f"The cohort at dose {cohort.dose} has {taken} of {size}. It does not count the {len(strays)} "
                    f"given dose {listed(it.dose for it in strays)}. To go on at another dose, use `override`."
                )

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
        memory = self.memory
        author = action.by if isinstance(action, LoggedAction) else Author(Person(self.settings.decided_by))
        if action.dose:
            decision = memory.looks[-1].decision if memory.looks else None
            memory.overrides.append(Override(action.dose, author, memory.looks_taken, decision, self.advised))
            memory.dose, memory.overridden_at = action.dose, len(memory.patients)
            memory.chosen, memory.under_way = True, None
        if action.action == "expand":
            memory.expanded_by = author
        if action.resume:
            self.trial.gate.lift([Hold(self.name)])  # choosing a dose answers the rule, but not a person's own hold
        if action.size:
            memory.cohort_size, memory.sized_by = action.size, author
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
        if not self.trial.mending:
            yield from self._check_elimination_again()

    def take_erratum(self, erratum: Erratum) -> bool:
        memory = self.memory
        if erratum == "whole_cohorts" or not self.whole_cohorts:
            memory.under_way = memory.under_way or self._under_way()
        return False

    def reconsider(self) -> Iterator[Ruling]:
        yield from super().reconsider()
        yield from self._check_elimination_again()

    def conclude(self) -> Iterator[Ruling]:
        yield from self._due_looks()
        if elimination := self._early_elimination():
            yield self._eliminate(elimination)
            yield from self._due_looks()  # it may have closed a cohort whose outcomes are all in
        yield from self._warn_of_strays()

    def _due_looks(self) -> Iterator[Ruling]:
        memory = self.memory
        while (cohorts := self._cohorts()) and self._ended(cohorts[0]) and not self._awaited(cohorts[0]):
            # A look on old news may lower the dose of the cohort under way, never raise it.
            later = memory.patients[cohorts[0].stop :]
            begun = any(it.dose == self.recommended for it in later) if self.whole_cohorts else len(cohorts) > 1
            look = self._new_look(self._through(cohorts), cohorts[0])
            yield self._look(look, ceiling=self.recommended if begun else None)
        if not cohorts and self._advice_outdated():
            through = memory.looks[-1].through
            if not self._awaited(Cohort(through, through, 0)):
                yield self._look(self._new_look(through, None))

    def _through(self, cohorts: list[Cohort]) -> int:
        """How far the first cohort's look sees: over any strays after it, but not over another cohort."""
        stop, early = cohorts[0].stop, self.memory.elimination
        if not self.whole_cohorts or (cohorts[1:] and cohorts[1].closed and not early):
            return stop
        return max(stop, early.through) if early else len(self.memory.patients)  # nobody later may dilute it

    def _ended(self, cohort: Cohort) -> bool:
        return cohort.closed or self._no_more_cohorts()

    def _awaited(self, cohort: Cohort) -> bool:
        """Whether this cohort's look is waiting for an outcome. The last look waits for everyone's."""
        patients, start = self.memory.patients, 0 if self._no_more_cohorts() else cohort.start
        if any(patient.pending for patient in patients[start : cohort.stop]):
            return True
        return self.whole_cohorts and any(it.pending and it.dose == cohort.dose for it in patients[:start])

    def _await_late_enrolments(self, dose: int) -> None:
        """Someone reported after a look, who was enrolled before it could have been taken, belongs to its cohort."""
        memory = self.memory
        if not memory.looks or memory.chosen or not (later := memory.patients[memory.looks[-1].stop :]):
            return
        look, patients = memory.looks[-1], memory.patients
        cleared = self._cut(look).current
        if dose <= cleared or not self.lacking(patients, cleared, 0)[1]:
            return
        starts = [it.enrolled for it in patients[: look.stop] if it.dose == cleared and it.enrolled]
        known_at = max(
            (self.trial.protocol.window_of(self.settings.toxicity, it).opens_at for it in starts), default=None
        )
        late = (it for it in later if it.enrolled and known_at and it.enrolled.occurred_at < min(known_at, look.at))
        if any(it.dose == cleared and it.pending for it in late):
            raise Refused(f"An enrolment at dose {cleared} was reported late. The next dose follows its outcomes.")

    def _warn_of_strays(self) -> Iterator[Ruling]:
        """Once for each cohort, when the sites seem to be going another way and no look will come of it."""
        memory, cohorts = self.memory, self._cohorts()
        if not cohorts or not cohorts[0].dose or self._ended(cohorts[0]) or memory.scattered_from == cohorts[0].start:
            return
        strays = cohorts[0].strays(memory.patients)
        if len(strays) >= self._size_elsewhere() and memory.overridden_at in (None, cohorts[0].start):
            memory.scattered_from, view = cohorts[0].start, self.view()
            reason = " ".join(["No look can be taken, because of enrolments at other doses.", *self.notes_on_strays()])
            values = view.values | {"next_dose": self.dose_on_offer}
            yield self.ruling(
                replace(view, verdict="stay", values=values, reason=reason), None, fired=True, may_hold=False
            )

    def _under_way(self) -> UnderWay | None:
        """The cohort that sites are filling, as it was counted before the correction `whole_cohorts`."""
        memory, allocations = self.memory, self.trial.state.allocations.values()
        promised = [it.dose for it in allocations if it.dose]
        for last in self._runs_of_one_dose()[-1:]:
            if not last.closed and not self.eliminated(last.dose) and (memory.overridden_at or 0) <= last.start:
                return UnderWay(min([last.dose, *promised]), last.start)
        return UnderWay(min(promised), len(memory.patients)) if promised else None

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

    def _cohorts(self) -> list[Cohort]:
        if not self.whole_cohorts:
            return self._runs_of_one_dose()
        memory, in_force = self.memory, self.recommended or 0

        def planned_size(index: int) -> int | None:
            dose, before_override = memory.patients[index].dose, index < (memory.overridden_at or 0)
            return self.size_at(dose) if dose == in_force or (before_override and dose == self.advised) else None

        division = Division(memory.patients, in_force, planned_size, self._size_elsewhere(), memory.elimination)
        return list(division.cohorts(memory.looks[-1].stop if memory.looks else 0))

    def _runs_of_one_dose(self) -> list[Cohort]:
        memory = self.memory
        start = memory.looks[-1].through if memory.looks else 0
        return runs_of_one_dose(memory.patients, start, memory.elimination, self.cohort_size)

    def _size_elsewhere(self) -> int:
        return whole_elsewhere(max(self.settings.cohort_size, self.cohort_size))

    def _early_elimination(self) -> Elimination | None:
        """The lowest dose that the toxicities seen would eliminate even if nobody still to be assessed had one."""
        memory, cohorts = self.memory, self._cohorts()
        sizes = Counter(patient.dose for patient in memory.patients if patient.takes_a_place)
        if cohorts and not self._no_more_cohorts():
            filling = cohorts[-1]
            if filling.dose and not (self.whole_cohorts and filling.moved):
                sizes[filling.dose] += max(0, self._room(filling.dose, filling.places_taken(memory.patients)))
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

    def _room(self, dose: int, taken: int) -> int:
        """The places left in a cohort at this dose. Those who cannot be evaluated still count towards the caps."""
        doses, in_all = [patient.dose for patient in self.memory.patients if patient.dose], self._cap_on_cohorts()
        at_dose = self.settings.max_per_dose or in_all
        return min(self.size_at(dose) - taken, in_all - len(doses), at_dose - doses.count(dose))

    def _filled(self, patients: Sequence[Patient]) -> bool:
        return self._capped(patients)

    def _capped(self, patients: Sequence[Patient]) -> bool:
        treated, in_all = Counter(patient.dose for patient in patients if patient.dose), self._cap_on_cohorts()
        return treated.total() >= in_all or max(treated.values(), default=0) >= (self.settings.max_per_dose or in_all)

    def _cap_on_cohorts(self) -> int:
        return self._cap_on_trial()

    def _cap_on_trial(self) -> int:
        return min(filter(None, [self.settings.max_participants, self.trial.protocol.max_participants]))


def advises(dose: int) -> str:
    """Never an instruction, since a person may choose another dose and the decision is read long afterwards."""
    return f"The rule advises dose {dose}"


def listed(doses: Iterable[int]) -> str:
    return " or ".join(map(str, sorted(set(doses))))


def with_caveats(judgement: Judgement, cut: Cut) -> Judgement:
    """Says where the sites have departed from the doses chosen."""
    look, said = cut.look, [judgement.reason]
    cohort = cut.patients[look.start : look.stop] if cut.size else ()
    if strays := [patient.dose for patient in cohort if patient.dose not in (0, cut.current)]:
        said.append(f"The data of {len(strays)} given dose {listed(strays)} count, but not towards the cohort.")
    if look.planned not in (None, cut.current) and sum(it.dose == cut.current for it in cohort) >= cut.size > 0:
        said.append(f"This cohort was given dose {cut.current} in place of dose {look.planned}.")
    if "mtd" in judgement.values and cut.passed_over:
        said.append(f"No whole cohort has had dose {listed(cut.passed_over)}, so it cannot be selected.")
    return replace(judgement, reason=" ".join(said))


def move_between(current: int, following: int) -> str:
    return "stay" if following == current else "escalate" if following > current else "deescalate"


def toxicity_sentence(toxicities: int, n: int, limit: float, cutoff: float) -> str:
    chance = beside(UNIFORM.after(toxicities, n).above(limit), cutoff)
    return f"{toxicities} of {n} give Pr(rate > {percent(limit)}) = {chance}, against a cut-off of {cutoff:g}"
