"""What every comparison is told: what is compared, between whom, and what is done about missing values."""

from collections.abc import Iterator
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from trialwatch.protocol.allocation import SITE
from trialwatch.protocol.analyses.comparative.factors import (
    Groupings,
    Names,
    SmallSites,
    check_covariates,
    check_groupings,
)
from trialwatch.protocol.analyses.comparative.imputation import Step
from trialwatch.protocol.cluster_checks import too_few_sites
from trialwatch.protocol.fields import Label, Name, Probability, Scalar
from trialwatch.protocol.margins import Margin, Scale
from trialwatch.protocol.model import AnalysisSettings, Protocol
from trialwatch.protocol.names import Names as Labels
from trialwatch.protocol.problems import Problem, not_among
from trialwatch.protocol.variables import Endpoint


class TwoGroups(AnalysisSettings):
    not_with_clusters: ClassVar[tuple[str, ...]] = ()  # its own keys that do not apply when sites are randomised

    treated: Label
    control: Label
    within_arm: Label | None = None  # then `treated` and `control` name populations
    impute: Annotated[list[Step], Field(max_length=20)] = []
    imputations: Annotated[int, Field(ge=2, le=200)] = 20
    seed: Annotated[int, Field(ge=0)] = 1
    small_sites: SmallSites | None = None
    confidence: Annotated[Probability, Field(ge=0.5, le=0.999999)] = 0.95

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        yield from super().check(protocol)
        yield from self._check_groups(protocol)
        if self.small_sites:
            yield from (problem.under("small_sites") for problem in self.small_sites.check())

    def _check_cluster_keys(self, protocol: Protocol) -> Iterator[Problem]:
        for key in ("subgroups", "small_sites", *self.not_with_clusters):
            if key in self.model_fields_set:
                yield Problem((key,), "does not go with `clusters`; remove it")
        drawn = "takes participants as independent, but sites are randomised; choose another method"
        yield from (Problem(("impute", at), drawn) for at, it in enumerate(self.impute) if it.method == "multiple")
        if not self.within_arm and (shortage := too_few_sites(protocol, (self.treated, self.control))):
            yield Problem(("kind",), shortage)

    def _check_groups(self, protocol: Protocol) -> Iterator[Problem]:
        what, known = ("a population", list(protocol.populations)) if self.within_arm else ("an arm", protocol.arms)
        for key, name in (("treated", self.treated), ("control", self.control)):
            if name not in known:
                yield Problem((key,), not_among(name, what, known))
        if self.within_arm is not None and self.within_arm not in protocol.arms:
            yield Problem(("within_arm",), not_among(self.within_arm, "an arm", protocol.arms))
        if self.treated == self.control:
            yield Problem(("control",), "is the same as `treated`; name the other")


class Comparison(TwoGroups):
    types: ClassVar[tuple[str, ...]]  # of the endpoints that this kind can compare
    margins: ClassVar[tuple[Scale, ...]] = ()  # the scales on which it can test non-inferiority
    clustered_types: ClassVar[tuple[str, ...]] = ()  # and those that it can when sites are randomised

    endpoint: Name
    noninferiority: Margin | None = None
    merge: list[Annotated[list[Scalar], Field(min_length=2)]] = []
    count: Literal["when_known", "at_window_end"] = "when_known"
    due_with: Name | None = None  # the endpoint whose window says who is still awaited

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        yield from super().check(protocol)
        if self.due_with is not None and self.due_with not in protocol.endpoints:
            yield Problem(("due_with",), not_among(self.due_with, "an endpoint", protocol.endpoints))
        elif faults := list(protocol.check_endpoint_use("endpoint", self.endpoint, *self.types)):
            yield from faults
        elif all(protocol.source_of(it) in protocol.endpoints for it in (self.endpoint, self.timed_by)):
            yield from self._check_outcome(protocol)
            yield from (problem.under("noninferiority") for problem in self._check_margin(protocol))

    def check_clusters(self, protocol: Protocol) -> Iterator[Problem]:
        endpoint = protocol.endpoints.get(self.endpoint)
        if not self.clustered_types:
            yield from super().check_clusters(protocol)
            return
        if endpoint and endpoint.type in self.types and endpoint.type not in self.clustered_types:
            yield Problem(("endpoint",), f"is {endpoint.type}, which has no test for clusters; derive a binary one")
        yield from self._check_cluster_keys(protocol)

    @property
    def timed_by(self) -> str:
        return self.due_with or self.endpoint

    def margin_scale(self, protocol: Protocol) -> Endpoint:
        """What a margin is measured on."""
        return protocol.endpoints[self.endpoint]

    def margin_subject(self, names: Labels) -> str:
        return names.endpoint(self.endpoint)

    def _check_margin(self, protocol: Protocol) -> Iterator[Problem]:
        if (margin := self.noninferiority) is None:
            return
        scale = self.margin_scale(protocol)
        if not self.margins or (scale.type == "number" and "binary" in self.types):
            kinds = "chi_square, cmh or risk_ratio for rates, t_test, ancova or mmrm for means, or cox"
            yield Problem((), f"cannot be tested by this kind of analysis here; use {kinds}")
        elif len(margin.written) == 1 and margin.key not in self.margins:
            choices = " or ".join(f"`{key}`" for key in self.margins)
            yield Problem((margin.key,), f"is the wrong scale for {self.kind}; give {choices}")
        else:
            yield from margin.check(scale)

    def _check_outcome(self, protocol: Protocol) -> Iterator[Problem]:
        endpoint, source = protocol.endpoints[self.endpoint], protocol.source_of(self.endpoint)
        if endpoint.better is None:
            choices = " or ".join(f"`better: {direction}`" for direction in endpoint.directions)
            yield Problem(("endpoint",), f"add {choices} to {self.endpoint}")
        if not endpoint.can_merge(self.merge):
            yield Problem(("merge",), "should list an ordinal endpoint's neighbouring levels in order, as in [[5, 6]]")
        if self.impute and protocol.timing_of(self.timed_by).window is None:
            advice = f"give {protocol.source_of(self.timed_by)} a `window`, or name one that has in `due_with`"
            yield Problem(("impute",), f"cannot tell a missing value from one that is not yet due; {advice}")
        for index, step in enumerate(self.impute):
            yield from (problem.under("impute", index) for problem in step.check(source, protocol))
            if step.method == "multiple" and index < len(self.impute) - 1:
                yield Problem(("impute", index), "multiple imputation should be the last step; move it")


class EffectComparison(Comparison):
    """One whose effect has a standard error, and so can be compared between subgroups."""

    subgroups: Groupings = {}

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        yield from super().check(protocol)
        yield from check_groupings("subgroups", self.subgroups, protocol)


class Regression(EffectComparison):
    adjust_for: Names = []
    missing_covariates: Literal["leave_out", "mean", "regression", "multiple"] = "leave_out"

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        yield from super().check(protocol)
        yield from check_covariates(("adjust_for",), self.adjust_for, protocol)

    def check_clusters(self, protocol: Protocol) -> Iterator[Problem]:
        yield from super().check_clusters(protocol)
        if SITE in self.adjust_for:
            yield Problem(("adjust_for",), "cannot hold the site, which decides the arm; remove it")
        if self.missing_covariates == "multiple":
            yield Problem(("missing_covariates",), "cannot be `multiple` when sites are randomised; use `mean`")
