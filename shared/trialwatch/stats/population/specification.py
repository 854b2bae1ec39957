"""The model to fit: its structure, what varies between participants and with what, and the residual error."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf, isfinite
from typing import Literal

from trialwatch.stats.population.residual_error import TERMS, Error
from trialwatch.stats.population.structural import StructuralModel


@dataclass(frozen=True)
class Effect:
    """A covariate's effect on a parameter.

    `power` multiplies it by (covariate / reference) ** exponent, and `factor` by a ratio for each level but the
    reference. The reference is the median, or the commonest level, unless given. `fixed` is a known exponent.
    """

    parameter: str
    covariate: str
    kind: Literal["power", "factor"] = "power"
    reference: float | str | None = None
    fixed: float | None = None

    def __post_init__(self) -> None:
        if self.fixed is not None and (self.kind == "factor" or not isfinite(self.fixed)):
            raise ValueError(f"{self.name}: only the exponent of a power can be fixed, and it must be a number")
        reference = 1 if self.reference is None else self.reference
        if self.kind == "power" and (isinstance(reference, str) or not 0 < reference < inf):
            raise ValueError(f"{self.name}: the reference of a power must be a number above zero")

    @property
    def name(self) -> str:
        return f"{self.parameter}~{self.covariate}"


@dataclass(frozen=True)
class Specification:
    """`fixed` and `start` give typical values. Samples below the limit count by their `likelihood`, or are left out."""

    model: StructuralModel
    random: tuple[str, ...]
    error: Error = "proportional"
    correlated: bool = False
    effects: tuple[Effect, ...] = ()
    fixed: Mapping[str, float] = field(default_factory=dict)
    start: Mapping[str, float] = field(default_factory=dict)
    below_limit: Literal["likelihood", "omit"] = "likelihood"
    dose_scale: float = 1
    """What doses were multiplied by, to bring volumes to litres. It is also in `vmax`, until that is reported."""

    def scale_of(self, parameter: str) -> float:
        return self.dose_scale if parameter == "vmax" else 1

    def __post_init__(self) -> None:
        known = self.model.parameters
        for name in (*self.random, *self.fixed, *self.start, *(effect.parameter for effect in self.effects)):
            if name not in known:
                raise ValueError(f"the model has no parameter {name}; it has {', '.join(known)}")
        for name, value in (*self.fixed.items(), *self.start.items()):
            if not 0 < value < inf:
                raise ValueError(f"{name} must be above zero, not {value:g}")
        for name, times in Counter([*self.random, *(effect.name for effect in self.effects)]).items():
            if times > 1:
                raise ValueError(f"{name} is named twice")
        if self.error not in TERMS:
            raise ValueError(f"the error is one of {', '.join(TERMS)}, not {self.error}")
