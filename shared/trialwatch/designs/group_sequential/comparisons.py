"""The keys that say what is compared, among whom, and by which test."""

from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from trialwatch.protocol.fields import Model, Name, Probability, Scalar, distinct
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import Problem, not_among
from trialwatch.protocol.variables import Endpoint

Test = Literal["pooled_z", "fisher", "cmh", "mann_whitney", "proportional_odds", "van_elteren", "means", "log_rank"]
Strata = Annotated[list[Name], Field(max_length=10), AfterValidator(distinct)]
Merges = list[Annotated[list[Scalar], Field(min_length=2)]]

SITE = "site"

# By type of endpoint. The first is the default.
_UNSTRATIFIED: dict[str, tuple[Test, ...]] = {
    "binary": ("pooled_z", "fisher"),
    "ordinal": ("mann_whitney", "proportional_odds"),
    "number": ("means",),
    "time_to_event": ("log_rank",),
}
_STRATIFIED: dict[str, tuple[Test, ...]] = {
    "binary": ("cmh",),
    "ordinal": ("van_elteren",),
    "number": (),
    "time_to_event": ("log_rank",),
}


class TwoArmAnalysis(Model):
    name: Name
    endpoint: Name
    test: Test | None = None
    strata: Strata = []
    merge: Merges = []
    population: Name | None = None
    arms: Literal["as_randomised", "as_treated", "per_protocol"] = "as_randomised"
    observed_only: bool = False
    safety: bool = False

    def test_for(self, endpoint: Endpoint) -> Test:
        return self.test or self._tests_for(endpoint)[0]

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
        if not (tests := self._tests_for(endpoint)):
            yield Problem(("strata",), f"do not apply to type {endpoint.type}; remove them")
        elif self.test not in (None, *tests):
            what = f"a test of type {endpoint.type} {'with' if self.strata else 'without'} `strata`"
            yield Problem(("test",), not_among(self.test, what, tests))
        yield from self._check_merges(endpoint)

    def _tests_for(self, endpoint: Endpoint) -> tuple[Test, ...]:
        return (_STRATIFIED if self.strata else _UNSTRATIFIED)[endpoint.type]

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
