"""What a design may ask of the trial. The engine applies each effect of a decision, and logs it with the decision."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Hold:
    """Pause enrolment whatever the rule's `action` says, until the role in `decided_by` resumes it."""

    population: str | None = None


@dataclass(frozen=True, slots=True)
class CloseEnrolment:
    """The trial has all the participants that it needs."""


@dataclass(frozen=True, slots=True)
class CloseArm:
    """Allocate nobody else to this arm. The other arms go on."""

    arm: str


@dataclass(frozen=True, slots=True)
class ClosePopulation:
    """Enrol nobody else from this population."""

    population: str


@dataclass(frozen=True, slots=True)
class SetWeights:
    """Allocate to the arms in proportion to these weights."""

    weights: dict[str, float]


@dataclass(frozen=True, slots=True)
class RecommendDose:
    """Offer this dose level to the next cohort."""

    dose: int


@dataclass(frozen=True, slots=True)
class EliminateDoses:
    """Give these dose levels to nobody else."""

    doses: tuple[int, ...]


Effect = Hold | CloseEnrolment | CloseArm | ClosePopulation | SetWeights | RecommendDose | EliminateDoses
