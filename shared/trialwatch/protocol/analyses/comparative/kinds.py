"""Each kind's own keys."""

from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import Field

from trialwatch.protocol.analyses.comparative.comparison import Comparison, EffectComparison, Regression
from trialwatch.protocol.analyses.comparative.factors import Groupings, check_groupings
from trialwatch.protocol.fields import Model, Name, Probability
from trialwatch.protocol.model import AnalysisSettings, Protocol
from trialwatch.protocol.problems import Problem, not_among


class FisherFallback(Model):
    """If the assumption test's p is below `assumption_level`, Fisher's test of this endpoint is the result."""

    endpoint: Name
    assumption_level: Probability = 0.05


class ProportionalOdds(Regression):
    types = ("ordinal",)

    kind: Literal["proportional_odds"]
    fallback: FisherFallback | None = None

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        yield from super().check(protocol)
        derived = [name for name, it in protocol.endpoints.items() if it.source == self.endpoint and it.better]
        if self.fallback and self.fallback.endpoint not in derived:
            what = f"an endpoint that is derived from {self.endpoint} and has `better`"
            yield Problem(("fallback", "endpoint"), not_among(self.fallback.endpoint, what, derived))


class Wilcoxon(EffectComparison):
    types = ("ordinal", "number")

    kind: Literal["wilcoxon"]


class Cmh(EffectComparison):
    types = ("binary", "ordinal", "number")
    margins = ("difference", "ratio")

    kind: Literal["cmh"]
    strata: Annotated[Groupings, Field(min_length=1)]

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        yield from super().check(protocol)
        yield from check_groupings("strata", self.strata, protocol)
        if self.subgroups and _is_not_binary(self.endpoint, protocol):
            yield Problem(("subgroups",), "need an effect, and van Elteren's test has none; use `kind: wilcoxon`")


class Logistic(Regression):
    not_with_clusters = ("set_aside_uniform_levels",)
    types = clustered_types = ("binary",)

    kind: Literal["logistic"]
    set_aside_uniform_levels: bool = False  # a covariate's levels, such as sites, where all have the same outcome


class RiskRatio(Regression):
    types = clustered_types = ("binary",)
    margins = ("ratio",)

    kind: Literal["risk_ratio"]
    fallback: Literal["modified_poisson"] | None = None


class Fisher(Comparison):
    types = ("binary",)

    kind: Literal["fisher"]


class ChiSquared(Comparison):
    types = ("binary", "ordinal")
    clustered_types = ("binary",)
    not_with_clusters = ("fisher_below", "margin")
    margins = ("difference", "ratio")

    kind: Literal["chi_square"]
    fisher_below: Annotated[float, Field(gt=0)] | None = None  # an expected count
    margin: Annotated[float, Field(gt=-1, lt=1)] | None = None  # by which the treated must do better

    def check_clusters(self, protocol: Protocol) -> Iterator[Problem]:
        yield from super().check_clusters(protocol)
        if self.noninferiority and self.noninferiority.ratio is not None:
            yield Problem(("noninferiority", "ratio"), "needs `kind: risk_ratio` when sites are randomised")

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        yield from super().check(protocol)
        if _is_not_binary(self.endpoint, protocol):
            for key in sorted(self.model_dump(include={"fisher_below", "margin"}, exclude_none=True)):
                yield Problem((key,), "applies only to a binary endpoint; remove it")
        elif self.noninferiority and self.margin is not None:
            yield Problem(("margin",), "is a second margin, beside `noninferiority`; remove it")


class TTest(EffectComparison):
    not_with_clusters = ("equal_variances",)
    types = clustered_types = ("number",)
    margins = ("difference",)

    kind: Literal["t_test"]
    equal_variances: bool = False
    sided: Annotated[int, Field(ge=1, le=2)] = 2


class Ancova(Regression):
    not_with_clusters = ("robust_errors",)
    types = clustered_types = ("number",)
    margins = ("difference",)

    kind: Literal["ancova"]
    robust_errors: bool = False


class Shift(Comparison):
    types = clustered_types = ("ordinal",)

    kind: Literal["shift"]


class RuleDecision(AnalysisSettings):
    kind: Literal["rule"]
    rule: Name

    def check_clusters(self, protocol: Protocol) -> Iterator[Problem]:
        return iter(())

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        if self.rule not in protocol.rules:
            yield Problem(("rule",), not_among(self.rule, "a rule", protocol.rules))
        for key in sorted(self.model_fields_set & {"set", "population"}):
            yield Problem((key,), "does not apply, as the rule says whom it counts; remove it")


def _is_not_binary(endpoint: str, protocol: Protocol) -> bool:
    return endpoint in protocol.endpoints and protocol.endpoints[endpoint].type != "binary"
