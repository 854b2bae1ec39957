"""The keys of `bayes_normal`, and the faults that lie between them."""

from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import Field

from trialwatch.protocol.fields import Model, Name, Probability
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import Problem
from trialwatch.rules.look_settings import MultistageSettings, TwoArmSettings
from trialwatch.stats.normal_model import Normal, Prior

# Each distinct outcome is a cell of the memory, which is saved at every step.
_MOST_PARTICIPANTS = 2_000

Mean = Annotated[float, Field(ge=-1e9, le=1e9)]
Spread = Annotated[float, Field(ge=1e-6, le=1e9)]


class PriorSettings(Model):
    treated_mean: Mean
    treated_sd: Spread
    control_mean: Mean
    control_sd: Spread
    site_mean: Mean
    site_sd: Spread
    sae_mean: Mean | None = None
    sae_sd: Spread | None = None
    variance_shape: Annotated[float, Field(ge=1e-6, le=1e6)]
    variance_rate: Annotated[float, Field(ge=1e-12, le=1e14)]

    def for_model(self) -> Prior:
        return Prior(
            first=Normal(self.treated_mean, self.treated_sd),
            second=Normal(self.control_mean, self.control_sd),
            cluster=Normal(self.site_mean, self.site_sd),
            flag=Normal(self.sae_mean or 0, self.sae_sd or 1),  # without `adjust_for`, this has no effect
            variance_shape=self.variance_shape,
            variance_rate=self.variance_rate,
        )


class NormalSettings(TwoArmSettings, MultistageSettings):
    fixed = (*MultistageSettings.fixed, "adjust_for", "serious_adverse_events")
    endpoint_type = "number"
    test_keys = ("prior", "efficacy")
    frequentist = False

    kind: Literal["bayes_normal"]
    adjust_for: Name | None = None
    serious_adverse_events: bool = False
    prior: PriorSettings
    efficacy: Probability
    futility: Probability | None = None

    @property
    def one_sided_alpha(self) -> float:
        return 1 - self.efficacy

    @property
    def harms(self) -> tuple[str, ...]:
        return (self.adjust_for,) if self.adjust_for else ()

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        yield from super().check(protocol)
        if self.adjust_for:
            yield from protocol.check_endpoint_use("adjust_for", self.adjust_for, "binary")
            if self.adjust_for in protocol.endpoints and protocol.endpoints[self.adjust_for].better == "higher":
                yield Problem(("adjust_for",), f"{self.adjust_for} is a good outcome; name an adverse event")
        elif self.serious_adverse_events:
            yield Problem(("serious_adverse_events",), "needs `adjust_for`; name the endpoint that they count as")
        for key, value in (("sae_mean", self.prior.sae_mean), ("sae_sd", self.prior.sae_sd)):
            if (value is None) != (self.adjust_for is None):
                advice = "is required with `adjust_for`; state it" if value is None else "needs `adjust_for`; add that"
                yield Problem(("prior", key), advice)
        if self.futility is not None and self.futility >= self.efficacy:
            yield Problem(("futility",), "should be below `efficacy`; check whether the two are swapped")
        if self.looks[-1] > _MOST_PARTICIPANTS:
            yield Problem(("looks",), f"go over this kind's limit of {_MOST_PARTICIPANTS:,}; plan a smaller last look")
