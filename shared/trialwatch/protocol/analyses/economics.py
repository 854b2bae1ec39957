"""The keys of analyses of QALYs, of costs, and of the two together."""

from collections.abc import Iterator, Mapping
from datetime import timedelta
from itertools import pairwise
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from trialwatch.protocol import limits
from trialwatch.protocol.allocation import SITE
from trialwatch.protocol.analyses.comparative.comparison import TwoGroups
from trialwatch.protocol.analyses.comparative.factors import Names, check_covariates
from trialwatch.protocol.analyses.comparative.imputation import Step
from trialwatch.protocol.analyses.dose import LENGTHS, TimeUnit
from trialwatch.protocol.calendar import DAY
from trialwatch.protocol.fields import Label, Model, Name, distinct
from trialwatch.protocol.model import AnalysisSettings, Protocol
from trialwatch.protocol.problems import Problem, not_among
from trialwatch.protocol.variables import Endpoint

_MOST_VISITS = 40
_LEEWAY = 0.1  # the share of a window by which its visit may differ from it, as 6 months does from 180 days


def _in_order(times: list[float]) -> list[float]:
    if any(earlier >= later for earlier, later in pairwise(times)):
        raise ValueError("should be times since enrolment, in order, as in [6, 12]")
    return times


def _as_a_fraction(rate: float) -> float:
    if rate > 0.2:
        raise ValueError("is more than 20% a year; write it as a fraction, such as 0.035 for 3.5%")
    return rate


Times = Annotated[
    list[Annotated[float, Field(gt=0, le=40_000)]],
    Field(min_length=1, max_length=_MOST_VISITS),
    AfterValidator(_in_order),
]
Money = Annotated[float, Field(ge=0, lt=limits.MAGNITUDE)]
Rate = Annotated[float, Field(ge=0), AfterValidator(_as_a_fraction)]


class Series(Model):
    """Something reported at each visit: by an endpoint for each, or by one that is `repeated`."""

    endpoints: Annotated[list[Name], Field(min_length=1, max_length=_MOST_VISITS), AfterValidator(distinct)]
    at: Times | None = Field(default=None, description="Its visits, if they are not those of the analysis.")
    impute: Annotated[list[Step], Field(max_length=20)] = []

    @property
    def types(self) -> tuple[str, ...]:
        return ("number",)

    def goes_by_date(self, protocol: Protocol) -> bool:
        return len(self.endpoints) == 1 and protocol.timing_of(self.endpoints[0]).repeated is not None

    def check(self, times: list[timedelta], protocol: Protocol) -> Iterator[Problem]:
        faults = [it for name in self.endpoints for it in protocol.check_endpoint_use("endpoints", name, *self.types)]
        if faults or not all(protocol.source_of(name) in protocol.endpoints for name in self.endpoints):
            yield from faults
            return
        by_date = self.goes_by_date(protocol)
        if not by_date and len(self.endpoints) != len(times):
            yield Problem(
                ("endpoints",), f"should be one for each of the {len(times)} times in `at`, or one `repeated`"
            )
            return
        for name, time in zip(self.endpoints, times[-len(self.endpoints) :], strict=True):
            yield from _check_window(name, time, protocol, may_be_longer=by_date)
        for index, step in enumerate(self.impute):
            if step.method == "multiple":
                yield Problem(("impute", index), "draws every visit together; move it to the analysis's own `impute`")
            elif step.method == "carry_forward" and by_date:
                yield Problem(("impute", index), "needs an endpoint for each visit; name another method")
            else:
                yield from (it.under("impute", index) for it in _check_step(step, self.endpoints, protocol))


def _check_window(name: str, time: timedelta, protocol: Protocol, *, may_be_longer: bool) -> Iterator[Problem]:
    timing = protocol.timing_of(name)
    if timing.window is None:
        advice = f"give {protocol.source_of(name)} a `window`"
        yield Problem(("endpoints",), f"cannot tell a missing value from one that is not yet due; {advice}")
        return
    gap = time - timing.window
    if (gap if may_be_longer else abs(gap)) > max(timing.tolerance, _LEEWAY * timing.window):
        yield Problem(
            ("endpoints",),
            f"{name} is due on day {timing.window / DAY:g}, but `at` puts it on day {time / DAY:g}; "
            "check `at`, `unit` and the order of the endpoints",
        )


def _check_step(step: Step, names: list[str], protocol: Protocol) -> list[Problem]:
    known = (name for name in names if name in protocol.endpoints)
    return list(dict.fromkeys(problem for name in known for problem in step.check(name, protocol)))


class Utilities(Series):
    baseline: Name | None = Field(default=None, description="A baseline field, or an endpoint.")
    stated_baseline: Annotated[float, Field(ge=-2, le=1)] | None = Field(
        default=None, description="The utility at enrolment of anyone who has none, as when they cannot answer."
    )
    discount: Rate | None = None

    def check(self, times: list[timedelta], protocol: Protocol) -> Iterator[Problem]:
        yield from super().check(times, protocol)
        variables = {**protocol.endpoints, **protocol.baseline}
        if self.baseline is None:
            if self.stated_baseline is None:
                yield Problem((), "needs the utility at enrolment; give `baseline`, `stated_baseline` or both")
        elif self.baseline not in (numbers := [name for name, it in variables.items() if it.type == "number"]):
            yield Problem(("baseline",), not_among(self.baseline, "a number, as a baseline field or endpoint", numbers))
        elif self.baseline not in protocol.baseline and self._comes_later(protocol.endpoints[self.baseline], times[0]):
            yield Problem(("baseline",), "is measured at a later visit; name the utility at enrolment")
        for name in self.endpoints:
            if (endpoint := protocol.endpoints.get(name)) and endpoint.better == "lower":
                yield Problem(("endpoints",), f"{name} has `better: lower`, so it is no utility; name one")

    def _comes_later(self, baseline: Endpoint, first_visit: timedelta) -> bool:
        is_a_visit = self.baseline in self.endpoints or (baseline.window or timedelta(0)) > first_visit / 2
        return is_a_visit and not baseline.repeated


class CostItem(Series):
    """Each value is for the time since the visit before, unless it is a bill."""

    price: Money | None = Field(default=None, description="Of each unit used. Without it, the values are amounts.")
    label: Label | None = None
    reported_as: Literal["totals", "bills"] | None = Field(
        default=None, description="Whether each value is the total since the visit before, or one use on its own date."
    )

    @property
    def are_bills(self) -> bool:
        return self.reported_as == "bills"

    def check(self, times: list[timedelta], protocol: Protocol) -> Iterator[Problem]:
        yield from (faults := list(super().check(times, protocol)))
        if self.are_bills and not faults and not self.goes_by_date(protocol):
            yield Problem(("reported_as",), "needs one endpoint for all the bills; give it `repeated: latest`")

    @property
    def types(self) -> tuple[str, ...]:
        return ("number",) if self.price is None else ("number", "binary")


class Costs(Model):
    currency: Label
    items: Annotated[dict[Name, CostItem], Field(min_length=1, max_length=50)]
    by_arm: dict[Label, Money] = Field(default={}, description="A fixed cost for each participant, at enrolment.")
    unreported_at_death: Literal["missing", "zero"] = Field(
        default="missing", description="What no report means, for the period in which someone died."
    )
    adjust_for: Names = Field(default=[], description="Baseline fields for which only the costs are adjusted.")
    discount: Rate | None = None

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        yield from check_covariates(("adjust_for",), self.adjust_for, protocol)
        owners: dict[str, str] = {}
        for key, item in self.items.items():
            if shared := [name for name in item.endpoints if owners.setdefault(name, key) != key]:
                advice = "name this item's own endpoints, or make the two one item with the sum of their prices"
                said = f"would count {shared[0]} twice, as {owners[shared[0]]} has it too; {advice}"
                yield Problem(("items", key, "endpoints"), said)
        amounts = [name for it in self.items.values() if it.price is None for name in it.endpoints]
        units = {protocol.endpoints[name].unit for name in amounts if name in protocol.endpoints} - {None}
        if len(units) > 1:
            said = " and ".join(sorted(map(str, units)))
            yield Problem(("items",), f"would add up {said}; give a `price` to each item that is not in the currency")


class Economic(TwoGroups):
    at: Times
    unit: TimeUnit
    adjust_for: Names = []
    missing_covariates: Literal["leave_out", "mean", "regression"] = "leave_out"
    discount: Rate = 0

    @property
    def valued(self) -> Utilities | None:
        return getattr(self, "utilities", None)

    @property
    def costed(self) -> Costs | None:
        return getattr(self, "costs", None)

    @property
    def series(self) -> Mapping[tuple[str, ...], Series]:
        """By where each is written."""
        found: dict[tuple[str, ...], Series] = {("utilities",): self.valued} if self.valued else {}
        items = self.costed.items if self.costed else {}
        return found | {("costs", "items", name): it for name, it in items.items()}

    @property
    def covariates(self) -> list[str]:
        return list(dict.fromkeys([*self.adjust_for, *(self.costed.adjust_for if self.costed else ())]))

    def times_of(self, series: Series) -> list[timedelta]:
        return [time * LENGTHS[self.unit] for time in series.at or self.at]

    def rate_of(self, part: Utilities | Costs) -> float:
        return self.discount if part.discount is None else part.discount

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        yield from super().check(protocol)
        yield from check_covariates(("adjust_for",), self.adjust_for, protocol)
        for path, series in self.series.items():
            yield from (problem.under(*path) for problem in series.check(self.times_of(series), protocol))
            last = (series.at or self.at)[-1]
            if last > self.at[-1] or (series is self.valued and last < self.at[-1]):
                yield Problem((*path, "at"), f"ends at {last:g}, but the analysis ends at {self.at[-1]:g}; match them")
        if costs := self.costed:
            yield from (problem.under("costs") for problem in costs.check(protocol))
            sides = (self.treated, self.control)
            for name in (it for it in costs.by_arm if it not in sides):
                yield Problem(("costs", "by_arm", name), not_among(name, "one of the two that are compared", sides))
        yield from self._check_steps(protocol)

    def _check_steps(self, protocol: Protocol) -> Iterator[Problem]:
        names = [name for it in self.series.values() for name in it.endpoints]
        for index, step in enumerate(self.impute):
            if step.method in ("value", "carry_forward"):
                yield Problem(("impute", index), "suits one scale only; move it to `utilities`, or to an item of cost")
            elif step.method == "multiple" and index < len(self.impute) - 1:
                yield Problem(("impute", index), "multiple imputation should be the last step; move it")
            elif own := [name for name in step.using if name in names]:
                yield Problem(("impute", index, "using"), f"has {own[0]}, which is itself imputed; remove it")
            else:
                yield from (problem.under("impute", index) for problem in _check_step(step, names, protocol))

    def check_clusters(self, protocol: Protocol) -> Iterator[Problem]:
        yield from self._check_cluster_keys(protocol)
        if SITE in self.covariates:
            path = ("adjust_for",) if SITE in self.adjust_for else ("costs", "adjust_for")
            yield Problem(path, "cannot hold the site, which decides the arm; remove it")


class Qalys(Economic):
    kind: Literal["qalys"]
    utilities: Utilities


class CostsAlone(Economic):
    kind: Literal["costs"]
    costs: Costs


class CostEffectiveness(Economic):
    kind: Literal["cost_effectiveness"]
    utilities: Utilities
    costs: Costs
    thresholds: Annotated[
        list[Annotated[Money, Field(gt=0)]], Field(min_length=1, max_length=10), AfterValidator(distinct)
    ] = Field(description="What a QALY is held to be worth.")
    resamples: Annotated[int, Field(ge=200, le=50_000)] = 2000


def costed_endpoints(protocol: Protocol) -> set[str]:
    plans = (it.costed for it in protocol.analyses.values() if isinstance(it, Economic))
    return {name for plan in plans if plan for item in plan.items.values() for name in item.endpoints}


KINDS: dict[str, type[AnalysisSettings]] = {
    "qalys": Qalys,
    "costs": CostsAlone,
    "cost_effectiveness": CostEffectiveness,
}
