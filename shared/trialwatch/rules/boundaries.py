"""The keys that set a rule's efficacy and futility bounds."""

from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import Field

from trialwatch.protocol.fields import Model, Probability
from trialwatch.protocol.hypotheses import Hypotheses
from trialwatch.protocol.problems import Problem
from trialwatch.stats.boundaries import Boundary, Family
from trialwatch.stats.sequential_design import BetaSpending, Printed

SpendingFamily = Literal["spending_obrien_fleming", "spending_pocock", "spending_power", "spending_hwang_shih_decani"]

# The integration grid is as fine as the smallest step between looks, so that step bounds the work.
SMALLEST_STEP = 1e-4

_LARGEST_SHARED_ALPHA = 0.25  # much beyond this, O'Brien-Fleming spending can raise a bound as alpha grows

_PARAMETER_RANGES = {"wang_tsiatis": (-0.5, 1), "spending_power": (0.1, 10), "spending_hwang_shih_decani": (-20, 10)}


class BoundarySettings(Model):
    sided: Annotated[int, Field(ge=1, le=2)]
    family: Family | None = None
    alpha: Probability | None = None
    parameter: float | None = None
    z: list[Annotated[float, Field(gt=0, le=40)]] | None = None

    @property
    def computed(self) -> Boundary | None:
        return Boundary(self.family, self.alpha, self.sided, self.parameter) if self.family and self.alpha else None

    def check(self, looks: int) -> Iterator[Problem]:
        if self.z is not None and len(self.z) != looks:
            yield Problem(("z",), f"gives {len(self.z)} bounds for {looks} looks; give one for each")
        yield from _check_choice(self, "alpha", self.alpha)


class FutilitySettings(Model):
    binding: bool
    family: SpendingFamily | None = None
    beta: Probability | None = None
    parameter: float | None = None
    z: list[Annotated[float, Field(ge=-40, le=40)]] | None = None

    @property
    def bounds(self) -> BetaSpending | Printed:
        if self.family and self.beta:
            return BetaSpending(self.family, self.beta, self.parameter)
        return tuple(self.z or ())

    def check(self, looks: int, boundary: BoundarySettings) -> Iterator[Problem]:
        if self.z is not None and len(self.z) != looks - 1:
            yield Problem(("z",), f"gives {len(self.z)} bounds for {looks - 1} interim looks; give one for each")
        yield from _check_choice(self, "beta", self.beta)
        if boundary.sided == 2:
            yield Problem((), "needs a one-sided test; in `boundary`, set `sided: 1` and halve alpha")
        if self.binding and boundary.computed and not boundary.computed.spends:
            yield Problem(("binding",), "needs a spending family or printed bounds in `boundary`; or set it to false")


def check_shared_bounds(
    boundary: BoundarySettings, futility: FutilitySettings | None, family: Hypotheses
) -> Iterator[Problem]:
    """Passing alpha is valid only if more of it lowers every bound, and each test keeps its level by itself."""
    if boundary.z is not None:
        yield Problem(("boundary", "z"), "cannot be solved again at another alpha; among `hypotheses`, give a `family`")
    elif boundary.family == "haybittle_peto":
        yield Problem(("boundary", "family"), "has bounds of 3 whatever alpha it holds; use a spending family")
    elif boundary.alpha and (boundary.alpha, boundary.sided) != (family.alpha, family.sided):
        wanted = f"write `alpha: {family.alpha:g}` and `sided: {family.sided}`"
        yield Problem(("boundary", "alpha"), f"should be the whole alpha, which `hypotheses` divides; {wanted}")
    elif family.alpha / family.sided > _LARGEST_SHARED_ALPHA:
        yield Problem(("boundary", "alpha"), f"is too large to share; keep it to {_LARGEST_SHARED_ALPHA} on one side")
    if futility and futility.binding:
        yield Problem(
            ("futility", "binding"), "cannot bind among `hypotheses`, as alpha may come later; set it to false"
        )


def _check_choice(given: BoundarySettings | FutilitySettings, key: str, error: float | None) -> Iterator[Problem]:
    """Either printed bounds, or a family with the error that it spends."""
    if given.z is not None:
        if unwanted := sorted(given.model_dump(include={"family", key, "parameter"}, exclude_none=True)):
            yield Problem((unwanted[0],), "does not go with printed bounds; remove it, or remove `z`")
    elif given.family is None or error is None:
        yield Problem((key if given.family else "family",), f"is required: give `family` and `{key}`, or `z`")
    elif not 1e-6 <= error < 0.5:
        yield Problem((key,), "should be at least 0.000001 and below 0.5")
    elif given.family in _PARAMETER_RANGES:
        low, high = _PARAMETER_RANGES[given.family]
        if given.parameter is None or not low <= given.parameter <= high:
            yield Problem(("parameter",), f"is required for {given.family}, from {low} to {high}")
    elif given.parameter is not None:
        yield Problem(("parameter",), f"does not apply to {given.family}; remove it")
