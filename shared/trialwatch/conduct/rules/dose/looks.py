"""How any dose rule takes a look, and takes it again when the data that it used are corrected."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TypeVar

from trialwatch.conduct.chart import Chart
from trialwatch.conduct.roster import Participant, Share
from trialwatch.conduct.rules.base import Judgement, Rule, Ruling
from trialwatch.conduct.rules.dose.memory import Advice, Cut, DoseMemory, Look, Patient
from trialwatch.conduct.rules.dose.settings import DoseSettings
from trialwatch.protocol.events import Treatment

S = TypeVar("S", bound=DoseSettings)


class LookingRule(Rule[S, DoseMemory]):
    memory_type = DoseMemory

    @abstractmethod
    def judge(self, cut: Cut) -> Judgement:
        """Choose the next dose, or select. The values hold `next_dose`, `admissible` and `too_toxic_from`."""

    @abstractmethod
    def _filled(self, patients: Sequence[Patient]) -> bool:
        """Whether these are all the participants that the rule wants."""

    @property
    def full(self) -> bool:
        return self._filled(self.memory.patients)

    @property
    def closed(self) -> bool:
        return self.trial.gate.closed_by_person

    @property
    def awaited(self) -> int:
        return sum(patient.pending for patient in self.memory.patients)

    def on_lock(self) -> Iterator[Ruling]:
        """Follow-up ends, so whoever has not been assessed counts as if they had withdrawn."""
        self.memory.patients = [replace(patient, withdrawn=True) for patient in self.memory.patients]
        return super().on_lock()

    def observe(self, participant: Participant, chart: Chart) -> Iterator[Ruling]:
        patients, patient = self.memory.patients, self._patient(chart)
        if self.name not in participant.shares:
            if not patient.dose:
                return
            participant.shares[self.name] = Share(rank=len(patients))
            patients.append(patient)
        index = participant.shares[self.name].rank or 0
        before, patients[index] = patients[index], patient
        if before != patient:
            for number, look in enumerate(self.memory.looks, 1):
                if index < look.through and _used(look, index, before) != _used(look, index, patient):
                    yield from self._check_again(number, look)

    def take_amendment(self) -> None:
        self.memory.amended_since_look = True

    def view(self) -> Judgement:
        return self.judge(self._cut(self._new_look(len(self.memory.patients))))

    def _patient(self, chart: Chart) -> Patient:
        if chart.enrolment is None or chart.enrolment.dose is None:
            return Patient()
        settings = self.settings
        toxicity = chart.value(settings.toxicity)
        efficacy = chart.value(settings.efficacy) if settings.efficacy else None
        # The first dose received is the one on trial: a later reduction must not move a toxicity away from it.
        received = next((fact.dose for fact in chart.facts if isinstance(fact, Treatment) and fact.dose), None)
        never_treated = chart.treatment is not None and received is None
        if never_treated:
            return Patient(dose=chart.enrolment.dose, enrolled_at=chart.enrolment.occurred_at, withdrawn=True)
        return Patient(
            dose=received or chart.enrolment.dose,
            enrolled_at=chart.enrolment.occurred_at,
            toxicity=None if toxicity is None else bool(toxicity),
            efficacy=None if efficacy is None else bool(efficacy),
            needs_efficacy=settings.awaits_efficacy,
            withdrawn=chart.withdrawn,
        )

    def _new_look(self, through: int) -> Look:
        """The look that would be taken now, on the patients before index `through`."""
        memory, early = self.memory, self.memory.elimination
        patients = memory.patients[:through]
        followed = [(index, patient) for index, patient in enumerate(patients) if patient.followed]
        assumed = dict(memory.looks[-1].assumed) if memory.looks else {}
        if early and self._covers(through, early.through):
            assumed[early.dose] = early.n
        return Look(
            through=through,
            at=self.trial.now,
            doses=len(self.trial.protocol.doses),
            closing=self.closed and self._covers(through, len(memory.patients)),
            partial=any(patient.pending for patient in patients),
            pending_toxicity=[index for index, patient in followed if patient.toxicity is None],
            pending_efficacy=[index for index, it in followed if it.efficacy is None and self.settings.efficacy],
            side_effects=[index for index, patient in enumerate(patients) if patient.side_effect_at],
            assumed=assumed,
        )

    def _covers(self, through: int, index: int) -> bool:
        """Whether a look `through` one index takes in every enrolment before another."""
        return not any(patient.dose for patient in self.memory.patients[through:index])

    def _cut(self, look: Look) -> Cut:
        patients = [look.saw(index, patient) for index, patient in enumerate(self.memory.patients[: look.through])]
        return Cut(look, patients, final=not look.partial and (look.closing or self._filled(patients)))

    def _look(self, through: int, *, ceiling: int | None = None) -> Ruling:
        """Take a look. The dose on offer will not rise above `ceiling`, if that is still admissible."""
        memory, look = self.memory, self._new_look(through)
        judgement = self.judge(self._cut(look))
        memory.looks.append(look)
        memory.amended_since_look = False
        memory.looks_taken += 1
        if memory.elimination and self._covers(through, memory.elimination.through):
            memory.elimination = None
        memory.ending_escalation &= not look.ends_escalation
        self._adopt(judgement, recommendation=True)
        if ceiling and memory.dose and ceiling in judgement.values["admissible"]:
            memory.dose = min(memory.dose, ceiling)
        return self._record(look, judgement, memory.looks_taken, fired=True)

    def _check_again(self, number: int, look: Look) -> Iterator[Ruling]:
        then = self.at_look(number)
        judgement, latest = then.judge(then._cut(look)), number == self.memory.looks_taken
        changed = Advice.of(judgement) != look.advice
        if latest:
            self._adopt_again(judgement, look, changed=changed)
        if latest or changed:
            yield self._record(look, judgement.after("On corrected data"), number, fired=changed)

    def _adopt(self, judgement: Judgement, *, recommendation: bool) -> None:
        memory, values = self.memory, judgement.values
        memory.admissible, memory.too_toxic_from = values["admissible"], values["too_toxic_from"]
        memory.chances = values.get("p_best", [])
        if recommendation:
            memory.dose, memory.overridden_at = values["next_dose"], None

    def _adopt_again(self, judgement: Judgement, look: Look, *, changed: bool) -> None:
        """Once a cohort has begun, or a person has chosen the dose, a correction may lower it but never raise it."""
        memory = self.memory
        standing, overridden_at = memory.dose, memory.overridden_at
        self._adopt(judgement, recommendation=changed)
        acted_on = overridden_at is not None or not self._covers(look.through, len(memory.patients))
        if acted_on and standing in judgement.values["admissible"] and (memory.dose or 0) >= (standing or 0):
            memory.dose, memory.overridden_at = standing, overridden_at

    def _record(self, look: Look, judgement: Judgement, number: int, *, fired: bool) -> Ruling:
        ruling = self.ruling(judgement, number, fired=fired, replaces=look.decision or None)
        look.decision, look.advice = ruling.id, Advice.of(judgement)
        return ruling


def _used(look: Look, index: int, patient: Patient) -> tuple[object, ...]:
    """What a look could have used. A withdrawal after both outcomes changes none of it."""
    seen = look.saw(index, patient)
    follow_up = seen.enrolled_at if seen.pending and look.partial else None
    return seen.dose, seen.toxicity, seen.efficacy, seen.side_effect_at is None, follow_up
