"""A population pharmacokinetic model, as a protocol's analysis and the options of `fit-pk` both state it."""

from collections.abc import Collection, Iterator
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from trialwatch.protocol import limits
from trialwatch.protocol.fields import Label, Model, Name, distinct
from trialwatch.protocol.problems import Path, Problem, not_among

Compartments = Literal["one_compartment", "two_compartment"]
Elimination = Literal["linear", "michaelis_menten", "linear_and_michaelis_menten", "target_mediated"]
ResidualError = Literal["additive", "proportional", "combined", "log_additive"]
BelowLimit = Literal["likelihood", "omit"]

_Number = Annotated[float, Field(gt=-limits.MAGNITUDE, lt=limits.MAGNITUDE)]
_Positive = Annotated[float, Field(gt=0, lt=limits.MAGNITUDE)]
_SATURABLE = {"linear": (), "target_mediated": ("kss", "kint", "ksyn", "kdeg")}


class CovariateEffect(Model):
    """A number acts as (value / reference) ** exponent. Each level of a category but one has its own multiplier."""

    parameter: Name
    covariate: Name
    kind: Literal["power", "factor"] | None = Field(default=None, description="By default, as the covariate suits.")
    reference: _Number | Label | None = Field(default=None, description="By default, the median or commonest level.")
    exponent: _Number | None = Field(default=None, description="Fixes the power, as 0.75 does for allometry.")

    def check(self, categories: Collection[str]) -> Iterator[Problem]:
        if self.kind == "power" and self.covariate in categories:
            yield Problem(("kind",), f"cannot be power, as {self.covariate} is not a number; use factor")
        elif self.kind_among(categories) == "factor":
            if self.exponent is not None:
                yield Problem(("exponent",), f"applies only to a power, and {self.covariate} is a category; remove it")
        elif isinstance(self.reference, str) or (self.reference is not None and self.reference <= 0):
            yield Problem(("reference",), "should be a number above 0")

    def kind_among(self, categories: Collection[str]) -> Literal["power", "factor"]:
        return self.kind or ("factor" if self.covariate in categories else "power")


class PopulationModel(Model):
    model: Compartments = "one_compartment"
    elimination: Elimination = "linear"
    random: Annotated[list[Name], Field(min_length=1), AfterValidator(distinct)] | None = Field(
        default=None, description="The parameters that vary between participants. By default, clearance and volume."
    )
    correlated: bool = Field(default=False, description="Whether to estimate the correlations between those.")
    error: ResidualError = "proportional"
    effects: list[CovariateEffect] = []
    fixed: dict[Name, _Positive] = Field(default={}, description="Typical values that are not estimated.")
    start: dict[Name, _Positive] = Field(default={}, description="Starting values. None is needed.")
    below_limit: BelowLimit = Field(default="likelihood", description="What samples below the limit contribute.")

    @property
    def covariates(self) -> list[str]:
        return list(dict.fromkeys(effect.covariate for effect in self.effects))

    @property
    def varying(self) -> tuple[str, ...]:
        clearance = "vmax" if self.elimination == "michaelis_menten" else "cl"
        return tuple(self.random or (clearance, "v" if self.model == "one_compartment" else "v1"))

    def parameters(self, *, oral: bool, intravenous: bool) -> tuple[str, ...]:
        return (
            *(() if self.elimination == "michaelis_menten" else ("cl",)),
            *(("v",) if self.model == "one_compartment" else ("v1", "q", "v2")),
            *_SATURABLE.get(self.elimination, ("vmax", "km")),
            *(("ka",) if oral else ()),
            *(("f",) if oral and intravenous else ()),
        )

    def check_model(self, *, oral: bool, intravenous: bool, categories: Collection[str] = ()) -> Iterator[Problem]:
        """The routes of the doses decide whether there is a `ka` and an `f`."""
        known = self.parameters(oral=oral, intravenous=intravenous)
        for path, name in self._named():
            if name in known:
                continue
            if name == "ka":
                yield Problem(path, "'ka' is a rate of absorption, and no dose is extravascular")
            elif name == "f":
                yield Problem(path, "'f' can be estimated only if there are both extravascular and intravenous doses")
            else:
                yield Problem(path, not_among(name, "a parameter of this model", known))
        for name in (name for name in self.start if name in self.fixed):
            yield Problem(("start", name), f"{name} is fixed, so it has no starting value; remove one of the two")
        if self.correlated and len(self.varying) < 2:
            yield Problem(("correlated",), "needs at least two parameters in `random`")
        pairs = [(effect.parameter, effect.covariate) for effect in self.effects]
        for index, effect in enumerate(self.effects):
            yield from (problem.under("effects", index) for problem in effect.check(categories))
            if pairs[index] in pairs[:index]:
                yield Problem(("effects", index), f"repeats {effect.covariate} on {effect.parameter}; keep one")

    def _named(self) -> Iterator[tuple[Path, str]]:
        yield from ((("random", index), name) for index, name in enumerate(self.random or ()))
        yield from ((("effects", index, "parameter"), it.parameter) for index, it in enumerate(self.effects))
        yield from ((("fixed", name), name) for name in self.fixed)
        yield from ((("start", name), name) for name in self.start)
