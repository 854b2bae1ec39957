"""What dose-finding rules share: cohorts, caps, early elimination, and the dose that is on offer."""

from abc import abstractmethod
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, TypeVar

from pydantic import Field

from trialwatch.conduct.chart import Chart
from trialwatch.conduct.gate import Refused
from trialwatch.conduct.roster import Participant, Share
from trialwatch.conduct.rules.base import Judgement, Memory, Rule, Ruling
from trialwatch.protocol.actions import Action
from trialwatch.protocol.fields import Count, Name
from trialwatch.protocol.model import Protocol, RuleSettings
from trialwatch.protocol.problems import Problem
from trialwatch.protocol.roles import SEES_OPEN_LABEL

# A dose rule keeps all its participants in one saved record.
DoseCount = Annotated[int, Field(ge=1, le=2000)]


class DoseSettings(RuleSettings):
    audience = SEES_OPEN_LABEL
    fixed = ("toxicity", "efficacy")

    toxicity: Name
    start_dose: Count
    cohort_size: DoseCount
    max_participants: DoseCount
    max_per_dose: DoseCount | None = None

    @property
    def harms(self) -> tuple[str, ...]:
        return (self.toxicity,)

    @property
    def awaited_efficacy(self) -> str | None:
        """The efficacy endpoint, if a cohort's look waits for it."""
        return None

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        yield from super().check(protocol)
        yield from protocol.check_endpoint_use("toxicity", self.toxicity, "binary")
        if self.start_dose > len(protocol.doses):
            yield Problem(
                ("start_dose",), f"is beyond the {len(protocol.doses)} listed in `doses`; levels count from 1"
            )
        if self.cohort_size > self.max_participants:
            yield Problem(("cohort_size",), "is more than `max_participants`; lower it")
        if next(rule for rule in protocol.rules.values() if isinstance(rule, DoseSettings)) is not self:
            yield Problem(("kind",), "only one rule can choose doses; remove one")


@dataclass(frozen=True, slots=True)
class Patient:
    """One enrolment. A retracted one keeps its place in the list, with dose 0."""

    dose: int = 0
    toxicity: bool | None = None
    efficacy: bool | None = None
    assessed: bool = False
    withdrawn: bool = False

    @property
    def pending(self) -> bool:
        return bool(self.dose) and not self.assessed and not self.withdrawn

    @property
    def evaluable(self) -> bool:
        """For toxicity, that is: a toxicity counts even if its efficacy never will."""
        return self.assessed or (self.withdrawn and bool(self.toxicity))

    @property
    def takes_a_place(self) -> bool:
        return self.pending or self.evaluable


@dataclass(frozen=True, slots=True)
class Advice:
    """The part of a decision whose change must be announced."""

    verdict: str = ""
    next_dose: int | None = None
    mtd: int | None = None
    obd: int | None = None


@dataclass(slots=True)
class CohortLook:
    through: int  # it used the patients before this index
    closing: bool
    decision: str = ""
    advice: Advice = Advice()


@dataclass(frozen=True, slots=True)
class Elimination:
    """A dose found too toxic before its look, on the patients before index `through`."""

    dose: int
    through: int
    n: int
    decision: str = ""


@dataclass(slots=True, kw_only=True)
class DoseMemory(Memory):
    patients: list[Patient] = field(default_factory=list)
    looks: list[CohortLook] = field(default_factory=list)
    elimination: Elimination | None = None
    dose: int | None = None  # the standing recommendation, once there has been a look or an override
    overridden: bool = False
    admissible: list[int] | None = None


S = TypeVar("S", bound=DoseSettings)


class DoseRule(Rule[S, DoseMemory]):
    memory_type = DoseMemory
    alarming = frozenset({"stop"})
    verbs = frozenset({"override"})

    @abstractmethod
    def judge(self, patients: Sequence[Patient], *, final: bool) -> Judgement:
        """Choose the next dose or, if `final`, select. The values hold `next_dose` and `admissible`."""

    @abstractmethod
    def too_toxic(self, toxicities: int, n: int) -> bool: ...

    @abstractmethod
    def toxicity_sentence(self, toxicities: int, n: int) -> str: ...

    def holds_on(self, verdict: str) -> bool:
        """With no dose to give, enrolment cannot go on. `action: hold` also pauses after every other look."""
        return verdict == "stop" or (self.settings.action == "hold" and verdict != "complete")

    @property
    def full(self) -> bool:
        return self._capped(self.memory.patients)

    @property
    def recommended(self) -> int | None:
        return self.memory.dose if self.memory.looks or self.memory.overridden else self.settings.start_dose

    @property
    def recommended_doses(self) -> tuple[int, ...]:
        """The doses that a newcomer could be given without it being a deviation."""
        return (self.recommended,) if self.recommended else ()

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
        joining = bool(cohorts) and self._dose_of(cohorts[-1]) == dose and not self._cut_short(cohorts[-1])
        taken = self._places_taken(cohorts[-1]) if cohorts else 0
        if taken >= self.settings.cohort_size or self._room(dose, taken if joining else 0) <= len(reserved):
            raise Refused("The cohort is full. The next dose follows its outcomes.")
        return {dose: 1.0}

    def check_action(self, action: Action) -> None:
        dose = action.dose or 0
        if dose > len(self.trial.protocol.doses) or self.eliminated(dose):
            raise Refused(f"Dose {dose} is not an admissible dose; the rule's latest decision lists those that are.")

    def act(self, action: Action) -> Iterator[Ruling]:
        self.memory.dose, self.memory.overridden = action.dose, True
        return iter(())

    def observe(self, participant: Participant, chart: Chart) -> Iterator[Ruling]:
        patients, patient = self.memory.patients, self._patient(chart)
        if self.name not in participant.shares:
            if not patient.dose:
                return
            participant.shares[self.name] = Share(rank=len(patients))
            patients.append(patient)
        index = participant.shares[self.name].rank or 0
        before, patients[index] = patients[index], patient
        if _evidence(before) != _evidence(patient):
            yield from self._check_again(index)
            yield from self._check_elimination_again()

    def conclude(self) -> Iterator[Ruling]:
        while (cohorts := self._cohorts()) and self._ready(cohorts):
            yield self._look(cohorts[0].stop, overtaken=len(cohorts) > 1)
        looks = self.memory.looks
        if not cohorts and self._closed() and looks and not looks[-1].closing and looks[-1].advice.next_dose:
            yield self._look(looks[-1].through, overtaken=False)
        if elimination := self._early_elimination(cohorts):
            yield self._eliminate(elimination)

    def view(self) -> Judgement:
        patients = self.memory.patients
        over = self.full or self._closed()
        return self.judge(patients, final=over and not any(patient.pending for patient in patients))

    def _patient(self, chart: Chart) -> Patient:
        if chart.enrolment is None or chart.enrolment.dose is None:
            return Patient()
        awaited = self.settings.awaited_efficacy
        toxicity, efficacy = chart.value(self.settings.toxicity), chart.value(awaited) if awaited else None
        return Patient(
            dose=chart.enrolment.dose,
            toxicity=None if toxicity is None else bool(toxicity),
            efficacy=None if efficacy is None else bool(efficacy),
            assessed=toxicity is not None and (awaited is None or efficacy is not None),
            withdrawn=chart.withdrawn,
        )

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

    def _ready(self, cohorts: list[range]) -> bool:
        first, patients = cohorts[0], self.memory.patients
        if any(patients[index].pending for index in first):
            return False
        ended = len(cohorts) > 1 or self._cut_short(first) or self.full or self._closed()
        return ended or self._places_taken(first) >= self.settings.cohort_size

    def _look(self, through: int, *, overtaken: bool) -> Ruling:
        memory, standing = self.memory, self.recommended
        look = CohortLook(through, closing=self._closed() and not overtaken)
        memory.looks.append(look)
        memory.looks_taken += 1
        if memory.elimination and memory.elimination.through <= through:
            memory.elimination = None
        judgement = self._judge_look(look)
        self._adopt(judgement)
        if overtaken and standing and memory.dose and standing < memory.dose and not self.eliminated(standing):
            memory.dose = standing  # a look on old news may lower the dose of the cohort under way, never raise it
        return self._record(look, judgement, memory.looks_taken, fired=True)

    def _check_again(self, index: int) -> Iterator[Ruling]:
        for number, look in enumerate(self.memory.looks, 1):
            if index < look.through:
                judgement, latest = self.at_look(number)._judge_look(look), number == self.memory.looks_taken
                changed = _advice(judgement) != look.advice
                if latest:
                    self.memory.admissible = judgement.values["admissible"]
                if latest and changed:
                    self._adopt(judgement)
                if latest or changed:
                    revised = replace(judgement, reason=f"On corrected data: {judgement.reason}")
                    yield self._record(look, revised, number, fired=changed)

    def _judge_look(self, look: CohortLook) -> Judgement:
        patients = self.memory.patients[: look.through]
        return self.judge(patients, final=look.closing or self._capped(patients))

    def _adopt(self, judgement: Judgement) -> None:
        self.memory.dose, self.memory.admissible = judgement.values["next_dose"], judgement.values["admissible"]
        self.memory.overridden = False

    def _record(self, look: CohortLook, judgement: Judgement, number: int, *, fired: bool) -> Ruling:
        ruling = self.ruling(judgement, number, fired=fired, replaces=look.decision or None)
        look.decision, look.advice = ruling.id, _advice(judgement)
        return ruling

    def _early_elimination(self, cohorts: list[range]) -> Elimination | None:
        """The lowest dose that the toxicities seen would eliminate even if the rest of its cohort had none."""
        patients = self.memory.patients
        for dose in sorted({self._dose_of(cohort) for cohort in cohorts}):
            n = sum(patient.takes_a_place for patient in patients if patient.dose == dose)
            if dose == self._dose_of(cohorts[-1]) and not self.full and not self._closed():
                n += max(0, self._room(dose, self._places_taken(cohorts[-1])))
            if self.too_toxic(_toxicities(patients, dose), n) and not self._known_too_toxic(dose):
                return Elimination(dose, len(patients), n)
        return None

    def _known_too_toxic(self, dose: int) -> bool:
        early, looks = self.memory.elimination, self.memory.looks
        judged = [patient for patient in self.memory.patients[: looks[-1].through if looks else 0] if patient.evaluable]
        sizes = Counter(patient.dose for patient in judged if patient.dose <= dose)
        at_last_look = any(self.too_toxic(_toxicities(judged, level), n) for level, n in sizes.items())
        return at_last_look or (early is not None and early.dose <= dose)

    def _eliminate(self, elimination: Elimination) -> Ruling:
        dose, view = elimination.dose, self.view()
        toxicities = _toxicities(self.memory.patients, dose)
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
        if early and not self.too_toxic(toxicities := _toxicities(self.memory.patients, early.dose), early.n):
            self.memory.elimination, view = None, self.view()
            reason = (
                f"On corrected data dose {early.dose} is not eliminated: {self.toxicity_sentence(toxicities, early.n)}."
            )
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
        doses, (in_all, at_dose) = [patient.dose for patient in self.memory.patients if patient.dose], self._caps()
        return min(self.settings.cohort_size - taken, in_all - len(doses), at_dose - doses.count(dose))

    def _capped(self, patients: Sequence[Patient]) -> bool:
        treated, (in_all, at_dose) = Counter(patient.dose for patient in patients if patient.dose), self._caps()
        return treated.total() >= in_all or max(treated.values(), default=0) >= at_dose

    def _caps(self) -> tuple[int, int]:
        in_all = min(filter(None, [self.settings.max_participants, self.trial.protocol.max_participants]))
        return in_all, self.settings.max_per_dose or in_all

    def _closed(self) -> bool:
        return self.trial.gate.closed_by_person


def _evidence(patient: Patient) -> tuple[object, ...]:
    """What a look could have used. A withdrawal after both outcomes changes none of it."""
    return patient.dose, patient.toxicity, patient.efficacy, patient.evaluable


def _advice(judgement: Judgement) -> Advice:
    values = judgement.values
    return Advice(judgement.verdict, values["next_dose"], values.get("mtd"), values.get("obd"))


def _toxicities(patients: Sequence[Patient], dose: int) -> int:
    return sum(bool(patient.toxicity) for patient in patients if patient.dose == dose)
