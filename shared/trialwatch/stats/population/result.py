"""What a population fit gives."""

from collections.abc import Mapping
from dataclasses import dataclass

from trialwatch.stats.population.data import Flags, Floats
from trialwatch.stats.population.residual_error import ErrorModel
from trialwatch.stats.population.specification import Specification


@dataclass(frozen=True, slots=True)
class Estimate:
    """With its 95% interval. A value that is fixed, or that went to zero, has neither interval nor standard error."""

    value: float
    se: float | None = None
    low: float | None = None
    high: float | None = None
    fixed: bool = False


@dataclass(frozen=True, slots=True)
class Progress:
    stage: str
    iteration: int
    objective: float | None


@dataclass(frozen=True, slots=True, eq=False)
class Fit:
    """Arrays have a row for each participant of the data; random effects are in the order of `specification.random`."""

    specification: Specification
    objective: float
    """-2 log likelihood without its 2π term, as NONMEM gives it."""
    parameters: Mapping[str, Estimate]
    effects: Mapping[str, Estimate]
    """An exponent as `cl~WT`, and a level's ratio to the reference level as `cl~SEX=2`."""
    references: Mapping[str, float | str]
    """The covariate's value at which `parameters` hold, as `cl~WT`."""
    variances: Mapping[str, Estimate]
    correlations: Mapping[str, Estimate]
    """As `cl,v`."""
    residual: Mapping[str, Estimate]
    """Standard deviations."""
    error: ErrorModel
    omega: Floats
    """Singular when a variance is zero."""
    etas: Floats
    shrinkage: Mapping[str, float]
    """1 - SD(eta) / omega, among participants with a sample. A variance of zero has none."""
    residual_shrinkage: float
    typical: Mapping[str, Floats]
    """Each parameter for each participant, from their covariates alone."""
    individual: Mapping[str, Floats]
    population_predictions: Floats
    predictions: Floats
    slopes: Floats
    """Derivatives of the scaled predictions in eta, which is the last axis."""
    used: Flags
    """The samples that the objective counts."""
    participants: int
    samples: int
    below_limit: int
    notes: tuple[str, ...]
