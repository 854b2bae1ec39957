"""The keys that say what is compared, among whom, and by which test."""

from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from trialwatch.protocol.fields import Model, Name, Probability, Scalar, distinct
from trialwatch.protocol.margins import Margin
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import Problem, not_among
from trialwatch.protocol.variables import Endpoint

Test = Literal[
    "pooled_z",
    "fisher",
    "cmh",
    "mann_whitney",
    "proportional_odds",
    "van_elteren",
    "means",
    "log_rank",
    "ancova",
    "farrington_manning",
    "miettinen_nurminen",
    "cox",
    "clustered",
]
Strata = Annotated[list[Name], Field(max_length=10), AfterValidator(distinct)]
Merges = list[Annotated[list[Scalar], Field(min_length=2)]]

SITE = "site"

# By type of endpoint. The first is the default.
_UNSTRATIFIED: dict[str, tuple[Test, ...]] = {
    "binary": ("pooled_z", "fisher", "clustered"),
    "ordinal": ("mann_whitney", "proportional_odds"),
    "number": ("means", "ancova", "clustered"),
    "time_to_event": ("log_rank",),
}
_STRATIFIED: dict[str, tuple[Test, ...]] = {
    "binary": ("cmh",),
    "ordinal": ("van_elteren",),
    "number": ("ancova",),
    "time_to_event": ("log_rank",),
}
# The form that a test takes against a margin, where that has another name. Either may be written.
_AGAINST_MARGIN: dict[Test, Test] = {"pooled_z": "farrington_manning", "cmh": "miettinen_nurminen", "log_rank": "cox"}
_MOST_COLUMNS = 30  # of covariates: a participant adds to a sum for each pair of them


class TwoArmAnalysis(Model):
    name: Name
    endpoint: Name
    test: Test | None = None
    strata: Strata = []
    adjust_for: Strata = []
    noninferiority: Margin | None = None
    merge: Merges = []
    population: Name | None = None
    arms: Literal["as_randomised", "as_treated", "per_protocol"] = "as_randomised"
    observed_only: bool = False
    safety: bool = False

    def test_for(self, endpoint: Endpoint) -> Test:
        test = self.test or ("ancova" if self.adjust_for else self._tests_for(endpoint)[0])
        return _AGAINST_MARGIN.get(test, test) if self.noninferiority else test

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        yield from protocol.check_population("population", self.population)
        factors = [*(name for name, field in protocol.baseline.items() if field.type != "number"), SITE]
        for factor in self.strata:
            if factor not in factors:
                yield Problem(("strata",), not_among(factor, "the site or a baseline field with levels", factors))
        endpoint = protocol.endpoints.get(self.endpoint)
        if endpoint is None:
            yield Problem(("endpoint",), not_among(self.endpoint, "an endpoint", protocol.endpoints))
            return
        if endpoint.better is None:
            choices = " or ".join(f"`better: {direction}`" for direction in endpoint.directions)
            yield Problem(("endpoint",), f"add {choices} to {self.endpoint}")
        if self.test == "clustered" and not protocol.clusters:
            yield Problem(("test",), "is for a trial that randomises sites; add `clusters: {by: site}`")
        elif self.test in _AGAINST_MARGIN.values() and not self.noninferiority:
            yield Problem(("test",), "is a test against a margin; add `noninferiority`, or remove it")
        elif self.test == "fisher" and self.noninferiority:
            yield Problem(("test",), "cannot test a margin; remove it, to use Farrington and Manning's test")
        elif self.test not in (None, *(tests := self._tests_for(endpoint))):
            what = f"a test of type {endpoint.type} {'with' if self.strata else 'without'} `strata`"
            yield Problem(("test",), not_among(self.test, what, tests))
        yield from self._check_merges(endpoint)
        yield from self._check_covariates(endpoint, protocol)
        if self.noninferiority:
            yield from (problem.under("noninferiority") for problem in self.noninferiority.check(endpoint))

    def check_clusters(self, protocol: Protocol) -> Iterator[Problem]:
        endpoint = protocol.endpoints.get(self.endpoint)
        if endpoint and "clustered" not in _UNSTRATIFIED[endpoint.type]:
            advice = "test a number or a binary endpoint, which can be derived with `from` and `where`"
            yield Problem(("endpoint",), f"is {endpoint.type}, which has no test that allows for clusters; {advice}")
        elif self.test != "clustered":
            yield Problem(("test",), "must allow for the sites being randomised; write `test: clustered`")
        for key in ("strata", "adjust_for"):
            if getattr(self, key):
                yield Problem((key,), "does not go with clusters at a look; adjust in a planned analysis instead")
        if self.arms == "as_treated":
            yield Problem(("arms",), "would split a site between the arms; use per_protocol")
        if self.noninferiority and self.noninferiority.ratio is not None:
            yield Problem(("noninferiority", "ratio"), "cannot be tested between clusters; give a `difference`")

    def _tests_for(self, endpoint: Endpoint) -> tuple[Test, ...]:
        tests = (_STRATIFIED if self.strata else _UNSTRATIFIED)[endpoint.type]
        return (*tests, *(_AGAINST_MARGIN[it] for it in tests if self.noninferiority and it in _AGAINST_MARGIN))

    def _check_covariates(self, endpoint: Endpoint, protocol: Protocol) -> Iterator[Problem]:
        if not self.adjust_for:
            if self.test == "ancova" and not self.strata and endpoint.type == "number":
                yield Problem(("test",), "has nothing to adjust for; add `adjust_for` or `strata`")
            return
        if endpoint.type != "number" or self.test == "means":
            yield Problem(("adjust_for",), "is for `test: ancova`, of a number; other tests adjust by `strata`")
        columns = 0
        for name in self.adjust_for:
            if field := protocol.baseline.get(name):
                columns += len(field.levels) - 1 if field.levels else 1
            elif name == SITE:
                yield Problem(("adjust_for",), "cannot hold the site; list it in `strata`, which adjusts for it too")
            else:
                yield Problem(("adjust_for",), not_among(name, "a baseline field", protocol.baseline))
        if columns > _MOST_COLUMNS:
            advice = "move a field with many levels to `strata`"
            yield Problem(("adjust_for",), f"makes {columns} terms, and the most is {_MOST_COLUMNS}; {advice}")

    def _check_merges(self, endpoint: Endpoint) -> Iterator[Problem]:
        if any(self.merge) and endpoint.type != "ordinal":
            yield Problem(("merge",), "applies only to an ordinal endpoint; remove it")
        elif not endpoint.can_merge(self.merge):
            yield Problem(("merge",), "should list neighbouring levels in order, each once, as in [[5, 6]]")


class FinalTest(Model):
    """The attached analysis that meets the last bound in place of the rule's own test."""

    analysis: Name
    fallback: Name | None = None
    assumption_level: Probability = 0.05

    @property
    def names(self) -> dict[str, str]:
        return {"analysis": self.analysis} | ({"fallback": self.fallback} if self.fallback else {})
