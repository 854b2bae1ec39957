"""What a design may ask of the trial. The engine applies each effect of a decision, and logs it with the decision."""

from dataclasses import dataclass
from typing import Literal

from trialwatch.protocol.fields import Scalar


@dataclass(frozen=True, slots=True)
class Hold:
    """Pause enrolment whatever the rule's `action` says, until the role in `decided_by` resumes it."""

    population: str | None = None


@dataclass(frozen=True, slots=True)
class HoldDose:
    """Give no newcomer this dose level or a higher one, until the role in `decided_by` resumes it."""

    dose: int


@dataclass(frozen=True, slots=True)
class HoldCohort:
    """Pause one cohort's enrolment: of those whose baseline `field` has this value, or else at its `dose` and above."""

    cohort: str
    field: str | None = None
    dose: int | None = None


@dataclass(frozen=True, slots=True)
class HoldDosing:
    """Give no more study treatment to one participant or one group, or with no argument to anyone, until resumed."""

    participant: str | None = None
    population: str | None = None
    arm: str | None = None
    dose: int | None = None  # and every higher one
    cohort: str | None = None  # a value of the baseline `field`, or else the number of one of the dose rule's
    field: str | None = None


def cohort_named(value: Scalar | None) -> str | None:
    """A baseline value as a cohort's name, which is the same whether 2 was sent as 2 or as 2.0."""
    if value is None or isinstance(value, str):
        return value
    return str(value).lower() if isinstance(value, bool) else f"{value:.15g}"


@dataclass(frozen=True, slots=True)
class CloseEnrolment:
    """The trial has all the participants that it needs. Enrolment opens again if a correction overturns this."""


@dataclass(frozen=True, slots=True)
class CloseArm:
    """Allocate nobody else to this arm, unless the role in `decided_by` reopens it. The other arms go on."""

    arm: str


@dataclass(frozen=True, slots=True)
class ArmVerdict:
    """One of several arms has met a stopping rule. It stays open until the role in `decided_by` closes it."""

    arm: str
    verdict: str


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
    because: Literal["toxicity", "futility", "protocol"] = "toxicity"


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
HoldEffect = Hold | HoldDose | HoldCohort | HoldDosing
Effect = HoldEffect | CloseEnrolment | CloseArm | ArmVerdict | ClosePopulation | SetWeights | DoseEffect
