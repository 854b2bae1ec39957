"""The options that every kind of outcome shares, and the design that they describe."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import wraps
from inspect import Parameter, Signature, signature
from itertools import pairwise
from math import isfinite
from typing import Annotated, Any

from typer import Option

from trialwatch.cli.options import AsJson
from trialwatch.protocol import limits
from trialwatch.protocol.problems import InvalidInput, Problem, quoted, refuse_if_any
from trialwatch.rules.boundaries import SMALLEST_STEP, BoundarySettings, FutilitySettings
from trialwatch.stats.sample_size import Aim, ClusterSizes
from trialwatch.stats.sequential_design import Design

_LOOKS = "The number of equally spaced analyses, or their information fractions: 0.5,0.75,1."
_BOUNDARY = "The efficacy boundary, such as obrien_fleming or spending_pocock."
_FUTILITY = "A spending function for the futility boundary."
_FamilyParameter = Annotated[float | None, Option(help="The family's parameter, if it has one.")]


@dataclass(frozen=True, slots=True, kw_only=True)
class Plan:
    """Each field is an option of every command that is `planned`."""

    alpha: Annotated[float, Option(help="The type I error rate, over both sides if there are two.")]
    sided: Annotated[int, Option(help="1 or 2.")]
    power: Annotated[float, Option(help="Such as 0.9.")]
    ratio: Annotated[float, Option(help="The allocation ratio of a treated arm to control.")] = 1
    treated_arms: Annotated[int, Option(help="How many arms are compared with the one control.")] = 1
    loss: Annotated[float, Option(help="The proportion lost to follow-up, such as 0.06.")] = 0
    looks: Annotated[str | None, Option(metavar="N|LIST", help=_LOOKS)] = None
    boundary: Annotated[str | None, Option(metavar="FAMILY", help=_BOUNDARY)] = None
    parameter: _FamilyParameter = None
    futility: Annotated[str | None, Option(metavar="FAMILY", help=_FUTILITY)] = None
    futility_parameter: _FamilyParameter = None
    binding: Annotated[bool, Option("--binding", help="Make the futility boundary binding.")] = False
    cluster_size: Annotated[float | None, Option(help="The mean number with an outcome at a site.")] = None
    cluster_cv: Annotated[float, Option(help="The standard deviation of the clusters' sizes, over their mean.")] = 0
    icc: Annotated[float | None, Option(help="The intracluster correlation, such as 0.05.")] = None
    as_json: AsJson = False

    @property
    def aim(self) -> Aim:
        return Aim(alpha=self.alpha, sided=self.sided, power=self.power, ratio=self.ratio)

    @property
    def clusters(self) -> ClusterSizes | None:
        if self.cluster_size is None and self.icc is None and not self.cluster_cv:
            return None
        if self.cluster_size is None or self.icc is None:
            raise InvalidInput("give --cluster-size and --icc together, as in --cluster-size 50 --icc 0.05")
        return ClusterSizes(self.cluster_size, self.cluster_cv, self.icc)

    def refuse_clusters_with(self, what: str) -> None:
        if self.clusters:
            raise InvalidInput(f"--cluster-size does not go with {what}, for which no look allows for clusters")


def planned(command: Callable[..., None]) -> Callable[..., None]:
    """Shows Typer the fields of `Plan` in place of the command's first parameter, which is handed them as one."""
    shared = signature(Plan).parameters
    own = [it.replace(kind=Parameter.KEYWORD_ONLY) for it in signature(command).parameters.values()][1:]

    @wraps(command)
    def run(**options: Any) -> None:
        try:
            command(Plan(**{name: options.pop(name) for name in shared}), **options)
        except ValueError as error:
            raise InvalidInput(str(error)) from None

    run.__signature__ = Signature([*own, *shared.values()])  # type: ignore[attr-defined]
    run.__annotations__ = {it.name: it.annotation for it in (*own, *shared.values())}
    return run


def design_of(plan: Plan) -> Design | None:
    """The bounds pass the checks of a `group_sequential` rule, so that a protocol can state what is sized here."""
    if plan.futility is None and (plan.binding or plan.futility_parameter is not None):
        raise InvalidInput("--binding and --futility-parameter need --futility; add it, or remove them")
    if plan.looks is None and (plan.boundary, plan.parameter, plan.futility) == (None, None, None):
        return None
    if plan.looks is None or plan.boundary is None:
        raise InvalidInput("give --looks and --boundary together, as in --looks 3 --boundary spending_obrien_fleming")
    fractions = _fractions(plan.looks)
    try:
        boundary = BoundarySettings.parse(
            {"family": plan.boundary, "alpha": plan.alpha, "sided": plan.sided, "parameter": plan.parameter}
        )
        refuse_if_any(boundary.check(len(fractions)))
    except InvalidInput as error:
        raise _as_options(error, family="--boundary", parameter="--parameter") from None
    assert boundary.computed
    if plan.futility is None:
        return Design(fractions, plan.sided, boundary.computed)
    if plan.sided == 2:
        raise InvalidInput("--futility needs a one-sided test; give --sided 1 and halve --alpha")
    if plan.binding and not boundary.computed.spends:
        raise InvalidInput("--binding needs a spending family in --boundary; choose one, or remove --binding")
    try:
        beta, parameter = round(1 - plan.power, 15), plan.futility_parameter
        futility = FutilitySettings.parse(
            {"family": plan.futility, "beta": beta, "parameter": parameter, "binding": plan.binding}
        )
        refuse_if_any(futility.check(len(fractions), boundary))
    except InvalidInput as error:
        raise _as_options(error, family="--futility", parameter="--futility-parameter", beta="1 - power") from None
    return Design(fractions, plan.sided, boundary.computed, futility.bounds, plan.binding)


def _as_options(error: InvalidInput, **options: str) -> InvalidInput:
    return InvalidInput(Problem((options.get(it.field, it.field),), it.message) for it in error.problems)


def _fractions(looks: str) -> tuple[float, ...]:
    points = numbers("--looks", looks)
    count = points[0] if len(points) == 1 else len(points)
    if count not in range(1, limits.BOUNDARY_LOOKS + 1):
        raise InvalidInput(f"--looks: give a count from 1 to {limits.BOUNDARY_LOOKS}, or a list such as 0.5,0.75,1")
    if len(points) == 1:
        points = list(range(1, int(count) + 1))
    if any(later - earlier <= SMALLEST_STEP * abs(points[-1]) for earlier, later in pairwise([0, *points])):
        raise InvalidInput("--looks: should be above 0 and rise, each by more than 0.01% of the last")
    if points[-1] < 1:
        raise InvalidInput("--looks: should include the final look; end the list with 1")
    return tuple(point / points[-1] for point in points)


def numbers(option: str, text: str) -> list[float]:
    try:
        return [float(Fraction(part)) if "/" in part else _finite(part) for part in text.split(",")]
    except (ValueError, ArithmeticError):
        raise InvalidInput(f"{option}: {quoted(text)} should be numbers with commas between, as in 0.2,0.8") from None


def _finite(text: str) -> float:
    if not isfinite(number := float(text)):
        raise ValueError(text)
    return number
