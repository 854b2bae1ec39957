"""Who is in which cohort. A stray, who was given another dose than their cohort's, takes no place in it."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

from trialwatch.conduct.drivers.doses.memory import Elimination, Patient


@dataclass(frozen=True, slots=True)
class Cohort:
    """A stretch of enrolments that has had no look, strays included."""

    start: int
    stop: int
    dose: int  # 0 while the rule has no dose to give
    closed: bool = False  # it takes nobody more
    moved: bool = False  # the sites filled it at a dose that nobody had chosen

    def of(self, patients: Sequence[Patient]) -> Sequence[Patient]:
        return patients[self.start : self.stop]

    def places_taken(self, patients: Sequence[Patient]) -> int:
        return sum(patient.takes_a_place for patient in self.of(patients) if patient.dose == self.dose)

    def strays(self, patients: Sequence[Patient]) -> list[Patient]:
        return [patient for patient in self.of(patients) if patient.dose not in (0, self.dose)]


@dataclass(frozen=True, slots=True)
class Division:
    """Divides enrolments into cohorts. It is done afresh each time, so that mending a mistyped dose heals them."""

    patients: Sequence[Patient]
    in_force: int
    planned_size: Callable[[int], int | None]  # by a patient's index: the size of a cohort, if their dose was chosen
    size_elsewhere: int
    elimination: Elimination | None

    def cohorts(self, start: int) -> Iterator[Cohort]:
        for index in range(start, len(self.patients)):
            if index >= start and self.patients[index].dose:
                yield (cohort := self._cohort_from(index))
                start = cohort.stop

    def _cohort_from(self, start: int) -> Cohort:
        """It ends with the last participant at its dose, before any other dose has had a whole cohort."""
        stop, places = len(self.patients), Counter[int]()
        whole: Cohort | None = None
        before = last_before(self.patients, start)
        for index in range(start, stop):
            patient, planned = self.patients[index], self.planned_size(index)
            if self._cut_short(start, index, whole.dose if whole else self.in_force):
                return whole or Cohort(start, index, self.in_force, closed=True)
            places[patient.dose] += patient.takes_a_place and bool(planned or not _predates(patient, before))
            filled = places[patient.dose] >= (planned or self.size_elsewhere)
            if whole and filled and patient.dose != whole.dose:
                break
            if filled or (whole and patient.dose == whole.dose):
                whole = Cohort(start, index + 1, patient.dose, closed=True, moved=whole.moved if whole else not planned)
                places.clear()
        eliminated = self.elimination is not None and self.in_force >= self.elimination.dose
        return whole or Cohort(start, stop, self.in_force, closed=eliminated)

    def _cut_short(self, start: int, index: int, dose: int) -> bool:
        early = self.elimination
        return early is not None and dose >= early.dose and start < early.through <= index


def dose_given(cohort: Sequence[Patient], planned: int | None, size_elsewhere: int, before: Patient) -> int | None:
    """The dose that a cohort had, on the data as they now are. None if it has only strays."""
    places = Counter(patient.dose for patient in cohort if patient.takes_a_place and not _predates(patient, before))
    whole = [dose for dose, taken in places.items() if taken >= size_elsewhere]
    if whole and planned not in whole:
        return min(whole)
    return planned if any(patient.dose == planned for patient in cohort) else None


def last_before(patients: Sequence[Patient], start: int) -> Patient:
    return next((patients[index] for index in reversed(range(start)) if patients[index].dose), Patient())


def _predates(patient: Patient, other: Patient) -> bool:
    """Enrolments that are only now being reported are no sign that the sites have moved to their dose."""
    return bool(patient.enrolled and other.enrolled and patient.enrolled.occurred_at < other.enrolled.occurred_at)


def runs_of_one_dose(patients: Sequence[Patient], start: int, early: Elimination | None, size: int) -> list[Cohort]:
    """The cohorts before the correction `whole_cohorts`, when every change of dose began a new one."""

    def kind(index: int) -> tuple[int, bool]:
        dose = patients[index].dose
        return dose, early is not None and dose >= early.dose and index < early.through

    treated = [index for index in range(start, len(patients)) if patients[index].dose]
    cohorts = []
    for (dose, cut_short), run in groupby(treated, kind):
        members = list(run)
        full = sum(patients[index].takes_a_place for index in members) >= size
        cohorts.append(Cohort(members[0], members[-1] + 1, dose, cut_short or full or members[-1] != treated[-1]))
    return cohorts
