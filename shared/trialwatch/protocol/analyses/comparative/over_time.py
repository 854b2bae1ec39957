"""The keys of the kinds that follow participants over time: to an event, or through a series of visits."""

from collections.abc import Iterator
from datetime import timedelta
from itertools import pairwise
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from trialwatch.protocol import limits
from trialwatch.protocol.analyses.comparative.comparison import Comparison, EffectComparison, Regression
from trialwatch.protocol.analyses.comparative.factors import Groupings, Names, check_groupings
from trialwatch.protocol.analyses.dose import LENGTHS, TimeUnit
from trialwatch.protocol.calendar import DAY
from trialwatch.protocol.fields import Duration, Name, distinct
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.names import Names as Labels
from trialwatch.protocol.problems import Problem
from trialwatch.protocol.variables import Endpoint

Covariance = Literal["unstructured", "toeplitz", "compound_symmetry"]

_MOST_VISITS = 15


def _needless(settings: Comparison, keys: set[str], why: str) -> Iterator[Problem]:
    return (Problem((key,), f"does not apply, as {why}; remove it") for key in sorted(settings.model_fields_set & keys))


class Survival(EffectComparison):
    types = ("time_to_event",)

    unit: TimeUnit = "months"

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        if needless := list(_needless(self, {"impute", "count", "due_with"}, "those with no event are censored")):
            yield from needless
        else:
            yield from super().check(protocol)


class Cox(Survival, Regression):
    margins = ("hazard_ratio",)
    clustered_types = ("time_to_event",)
    not_with_clusters = ("strata",)

    kind: Literal["cox"]
    strata: Groupings = {}
    missing_covariates: Literal["leave_out", "mean", "regression"] = "leave_out"

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        yield from super().check(protocol)
        yield from check_groupings("strata", self.strata, protocol)
        for name, grouping in self.strata.items():
            if name in self.adjust_for and not (grouping.starts or grouping.above):
                yield Problem(("adjust_for",), f"has {name}, which is one of the `strata`; keep it in one of the two")


class RestrictedMean(Survival):
    margins = ("difference",)

    kind: Literal["restricted_mean"]
    up_to: Annotated[float, Field(gt=0, lt=limits.MAGNITUDE)]  # in `unit`

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        yield from super().check(protocol)
        window = protocol.endpoints[self.endpoint].window if self.endpoint in protocol.endpoints else None
        if window and self.up_to > window / LENGTHS[self.unit]:
            days, most = self.up_to * (LENGTHS[self.unit] / DAY), window / DAY
            yield Problem(
                ("up_to",),
                f"is {days:g} days, but follow-up for {self.endpoint} ends with its window, at {most:g} days; "
                f"give `up_to: {most:g}` with `unit: days`, or lengthen the window",
            )

    def margin_scale(self, protocol: Protocol) -> Endpoint:
        better = "higher" if protocol.endpoints[self.endpoint].better == "longer" else "lower"
        return Endpoint.model_validate(
            {"type": "number", "better": better, "unit": self.unit, "range": [0, self.up_to]}
        )

    def margin_subject(self, names: Labels) -> str:
        return f"the time before {names.endpoint(self.endpoint)}, in the first {self.up_to:g} {self.unit},"


class Mmrm(Regression):
    """`endpoint` is the last visit, after the `earlier` ones; or else it is measured at each of the `visits`."""

    types = ("number",)
    margins = ("difference",)

    kind: Literal["mmrm"]
    earlier: Annotated[list[Name], Field(max_length=_MOST_VISITS - 1), AfterValidator(distinct)] = []
    visits: Annotated[list[Duration], Field(max_length=_MOST_VISITS)] = []
    by_visit: Names = []  # the covariates that have an effect of their own at each visit
    covariance: Annotated[list[Covariance], Field(min_length=1), AfterValidator(distinct)] = ["unstructured"]
    degrees_of_freedom: Literal["kenward_roger", "satterthwaite"] = "kenward_roger"
    missing_covariates: Literal["leave_out", "mean", "regression"] = "leave_out"

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        if needless := list(_needless(self, {"impute", "count", "due_with"}, "the model uses every visit there is")):
            yield from needless
        else:
            yield from super().check(protocol)
        for name in self.by_visit:
            if name not in self.adjust_for:
                yield Problem(("by_visit",), f"has {name}, which is not in `adjust_for`; add it there too")
        if bool(self.earlier) == bool(self.visits):
            choice = "`earlier`, if each visit is an endpoint of its own, or `visits`, if the endpoint is `repeated`"
            yield Problem(("visits",) if self.visits else (), f"give one of {choice}")
        elif self.endpoint in protocol.endpoints:
            yield from self._check_earlier(protocol) if self.earlier else self._check_visits(protocol)

    def _check_earlier(self, protocol: Protocol) -> Iterator[Problem]:
        names = [*self.earlier, self.endpoint]
        if faults := [it for name in self.earlier for it in protocol.check_endpoint_use("earlier", name, "number")]:
            yield from faults
        elif self.endpoint in self.earlier:
            yield Problem(("earlier",), f"should list the visits before {self.endpoint}, and not that one")
        elif len({protocol.endpoints[name].unit for name in names} - {None}) > 1:
            yield Problem(("earlier",), f"should be in the same unit as {self.endpoint}")
        elif not _increase([window for name in names if (window := protocol.endpoints[name].window)]):
            yield Problem(("earlier",), f"should be in the order of their windows, which end before {self.endpoint}'s")

    def _check_visits(self, protocol: Protocol) -> Iterator[Problem]:
        if len(self.visits) < 2 or not _increase([timedelta(0), *self.visits]):
            yield Problem(("visits",), "should be two or more times since enrolment, in order, as in [4w, 8w, 12w]")
        if not protocol.endpoints[self.endpoint].repeated:
            yield Problem(("visits",), f"need several values of {self.endpoint}; give it `repeated: latest`")


def _increase(times: list[timedelta]) -> bool:
    return all(earlier < later for earlier, later in pairwise(times))
