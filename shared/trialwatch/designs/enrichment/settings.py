"""The keys of `enrichment`, and the faults that lie between them."""

from collections.abc import Iterator
from statistics import NormalDist
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from trialwatch.protocol.fields import Name, Probability, distinct
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import Problem, not_among
from trialwatch.rules.look_settings import MultistageSettings, TwoArmSettings
from trialwatch.stats.enrichment import detectable_theta

ALL = "all"
Bound = Annotated[float, Field(gt=0, le=40)]


class EnrichmentSettings(TwoArmSettings, MultistageSettings):
    fixed = (*MultistageSettings.fixed, "subgroups")
    endpoint_type = "ordinal"
    test_keys = ("efficacy", "final", "tie_correction")

    kind: Literal["enrichment"]
    subgroups: Annotated[list[Name], Field(min_length=1, max_length=20), AfterValidator(distinct)]
    efficacy: Bound
    futility: Annotated[float, Field(ge=-40)]
    final: Bound
    alpha: Probability | None = None
    power: Probability | None = None
    theta: Annotated[float, Field(gt=0, lt=0.5)] | None = None
    tie_correction: bool = True

    @property
    def one_sided_alpha(self) -> float:
        """That of one test at the final boundary. The interim analyses only add to it."""
        return NormalDist().cdf(-self.final)

    def theta_without(self, outside: int) -> float:
        """The effect that futility is judged against, when this many of the planned size are outside the test."""
        if self.alpha is None or self.power is None:
            assert self.theta
            return self.theta
        return detectable_theta(max(self.looks[-1] - outside, 1), alpha=self.alpha, power=self.power)

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        yield from super().check(protocol)
        for index, name in enumerate(self.subgroups):
            if name == ALL:
                yield Problem(("subgroups", index), f"{ALL} is the whole trial, which is always tested; remove it")
            elif name not in protocol.populations:
                yield Problem(("subgroups", index), not_among(name, "a population", protocol.populations))
        if self.futility > 0:
            yield Problem(("futility",), f"is a lower bound, and cannot be positive; did you mean {-self.futility:g}?")
        for key, value in (("alpha", self.alpha), ("power", self.power)):
            if value is None and self.theta is None:
                yield Problem((key,), "is required: give `alpha` and `power`, or a fixed `theta`")
            elif value is not None and self.theta is not None:
                yield Problem((key,), "does not go with a fixed `theta`; remove one or the other")
        if self.alpha and self.power and self.power <= self.alpha:
            yield Problem(("power",), "should be above `alpha`; check whether the two are swapped")
        if self.retired:
            yield Problem(
                ("retired",), "would lift any restriction that the DSMB has confirmed; leave the rule in force"
            )
        if self.decided_by != "dsmb":
            yield Problem(("decided_by",), "should be dsmb, because a subgroup is chosen on unblinded results")
