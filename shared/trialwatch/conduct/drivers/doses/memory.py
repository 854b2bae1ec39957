"""What a dose rule remembers: each participant's outcomes, and what was known of them at each look."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime

from trialwatch.conduct.drivers.base import Memory
from trialwatch.conduct.inputs import Author
from trialwatch.rules.judgement import Judgement


@dataclass(frozen=True, slots=True)
class Enrolled:
    """As much of an enrolment as a window needs."""

    occurred_at: datetime
    date_as_reported: str | None = None


@dataclass(frozen=True, slots=True)
class Patient:
    """One enrolment. A retracted one keeps its place in the list, with dose 0."""

    dose: int = 0
    enrolled: Enrolled | None = None
    toxicity: bool | None = None
    efficacy: bool | None = None
    needs_efficacy: bool = False  # to count as assessed
    withdrawn: bool = False
    side_effect_at: datetime | None = None  # the first adverse event of a kind that ends titration

    @property
    def assessed(self) -> bool:
        return self.toxicity is not None and (self.efficacy is not None or not self.needs_efficacy)

    @property
    def followed(self) -> bool:
        return bool(self.dose) and not self.withdrawn

    @property
    def pending(self) -> bool:
        return self.followed and not self.assessed

    @property
    def evaluable(self) -> bool:
        """For toxicity, that is: a toxicity counts even if its efficacy never will."""
        return self.assessed or bool(self.toxicity)

    @property
    def takes_a_place(self) -> bool:
        return self.pending or self.evaluable


@dataclass(frozen=True, slots=True)
class Advice:
    """The part of a decision whose change must be announced."""

    verdict: str = ""
    next_dose: int | None = None
    titration_size: int | None = None
    open_doses: tuple[int, ...] = ()
    mtd: int | None = None
    obd: int | None = None
    top_up: int | None = None

    @classmethod
    def of(cls, judgement: Judgement) -> "Advice":
        value = judgement.values.get
        doses = tuple(value("open_doses", ()))
        selected = value("mtd"), value("obd")
        return cls(judgement.verdict, value("next_dose"), value("titration_size"), doses, *selected, value("top_up"))


@dataclass(frozen=True, slots=True)
class Expansion:
    start: int  # the index of its first patient
    doses: tuple[int, ...]


@dataclass(slots=True, kw_only=True)
class Look:
    """Everything that is needed to take a look again on corrected data, and on nothing that was learnt later."""

    through: int  # it used the patients before this index
    at: datetime
    doses: int  # an amendment may add more
    earlier: int = 0  # how many looks came before it
    start: int = 0  # its cohort, strays included, runs from this index
    stop: int = 0  # and the next cohort from this one
    planned: int | None = None  # the dose that its cohort was meant to have
    size: int = 0  # the fewest on whom it may clear a dose
    closing: bool = False
    partial: bool = False  # outcomes that final selection needs were still awaited
    pending_toxicity: list[int] = field(default_factory=list)
    pending_efficacy: list[int] = field(default_factory=list)
    side_effects: list[int] = field(default_factory=list)
    assumed: dict[int, int] = field(default_factory=dict)  # by dose, the size on which it was eliminated early
    ends_escalation: bool = False
    expansion: Expansion | None = None
    evaluable_in_expansion: int = 0
    decision: str = ""
    advice: Advice = Advice()

    def saw(self, index: int, patient: Patient) -> Patient:
        """The patient without what has happened to them since."""
        if index in self.pending_toxicity:
            patient = replace(patient, toxicity=None, withdrawn=False)
        if index in self.pending_efficacy:
            patient = replace(patient, efficacy=None, withdrawn=False)
        if patient.side_effect_at and patient.side_effect_at > self.at and index not in self.side_effects:
            patient = replace(patient, side_effect_at=None)
        return patient


@dataclass(frozen=True, slots=True)
class Cut:
    """The data on which one look is judged."""

    look: Look
    patients: Sequence[Patient]
    final: bool
    current: int  # the dose that the next is reckoned from
    reached: int | None = None  # the highest dose that may be selected, if there is a limit
    size: int = 0  # the fewest on whom the current dose may be cleared

    @property
    def passed_over(self) -> list[int]:
        """The doses that have been given, but not to a cohort, and so cannot be selected."""
        return sorted({it.dose for it in self.patients if self.reached and it.evaluable and it.dose > self.reached})

    @property
    def levels(self) -> range:
        # A correction may move a patient to a dose that was added after the look.
        return range(1, max([self.look.doses, *(patient.dose for patient in self.patients)]) + 1)


@dataclass(frozen=True, slots=True)
class Elimination:
    """A dose found too toxic before its look, on the patients before index `through`."""

    dose: int
    through: int
    n: int
    decision: str = ""


@dataclass(frozen=True, slots=True)
class Override:
    dose: int
    by: Author
    after_looks: int
    after_patients: int
    decision: str | None  # the latest look's, which gave the advice
    advised: int | None


@dataclass(frozen=True, slots=True)
class UnderWay:
    """A cohort that an upgrade found open. Nobody is sent higher until it has had its look."""

    dose: int
    start: int


@dataclass(slots=True, kw_only=True)
class DoseMemory(Memory):
    patients: list[Patient] = field(default_factory=list)
    looks: list[Look] = field(default_factory=list)
    elimination: Elimination | None = None
    dose: int | None = None  # the standing recommendation, once there has been a look or an override
    overridden_at: int | None = None  # how many patients there were, if a person chose `dose`
    overrides: list[Override] = field(default_factory=list)
    chosen: bool = False  # `dose` is still the last override's
    cohort_size: int | None = None  # if a person chose it
    sized_by: Author | None = None
    expanded_by: Author | None = None
    under_way: UnderWay | None = None
    scattered_from: int | None = None  # the start of the last cohort whose strays were warned of
    mended: bool = False  # an upgrade has changed data that the latest look used
    amended_since_look: bool = False
    ending_escalation: bool = False  # a person has asked for expansion, and its look is still to come
    admissible: list[int] | None = None
    too_toxic_from: int | None = None
    chances: list[float] = field(default_factory=list)  # in expansion, of each dose


def treated(patients: Sequence[Patient]) -> int:
    return sum(bool(patient.dose) for patient in patients)


def toxicities_at(patients: Sequence[Patient], dose: int) -> int:
    return sum(bool(patient.toxicity) for patient in patients if patient.dose == dose)


def latest_dose(patients: Sequence[Patient]) -> int | None:
    return next((patient.dose for patient in reversed(patients) if patient.dose), None)
