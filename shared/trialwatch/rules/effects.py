"""What a design may ask of the trial. The engine applies each effect of a decision, and logs it with the decision."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True, slots=True)
class Hold:
    """Pause enrolment whatever the rule's `action` says, until the role in `decided_by` resumes it."""

    population: str | None = None


@dataclass(frozen=True, slots=True)
class CloseEnrolment:
    """The trial has all the participants that it needs. Enrolment opens again if a correction overturns this."""


@dataclass(frozen=True, slots=True)
class CloseArm:
    """Allocate nobody else to this arm, unless the role in `decided_by` reopens it. The other arms go on."""

    arm: str


@dataclass(frozen=True, slots=True)
class ClosePopulation:
    """Enrol nobody else from this population, unless the role in `decided_by` reopens it."""

    population: str


@dataclass(frozen=True, slots=True)
class SetWeights:
    """Allocate in proportion to these weights, one for every open arm, until the rule's next decision."""

    weights: dict[str, float]


@dataclass(frozen=True, slots=True)
class RecommendDose:
    """Offer this dose level to the next cohort."""

    dose: int
    cohort_size: int | None = None  # in place of the protocol's, for this cohort alone
    top_up: int | None = None  # all that is wanted is this many, to make up a cohort that has lost someone


@dataclass(frozen=True, slots=True)
class EliminateDoses:
    """Give these dose levels to nobody else. Each decision names all that are eliminated."""

    doses: tuple[int, ...]
    because: Literal["toxicity", "futility"] = "toxicity"


@dataclass(frozen=True, slots=True)
class OpenDoses:
    """In expansion, draw each newcomer's dose level from these, in proportion to the weights."""

    weights: dict[int, float]


@dataclass(frozen=True, slots=True)
class SelectDoses:
    """Declare the maximum tolerated dose, and the optimal biological dose if the design has one."""

    mtd: int | None
    obd: int | None = None


DoseEffect = RecommendDose | EliminateDoses | OpenDoses | SelectDoses
Effect = Hold | CloseEnrolment | CloseArm | ClosePopulation | SetWeights | DoseEffect
