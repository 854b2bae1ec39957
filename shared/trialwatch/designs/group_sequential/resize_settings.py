"""The key `resize`: a change of the final size that is planned, on results by arm or on pooled data."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from trialwatch.protocol.fields import Count, Model, Probability
from trialwatch.protocol.problems import Problem
from trialwatch.protocol.variables import Endpoint
from trialwatch.stats.combination import power_on_trend, size_for_power

FEWEST_TO_POOL = 10


class PromisingZone(Model):
    """The conditional powers, under the trend and at the planned size, between which a larger size is proposed."""

    at_least: Probability
    below: Probability
    target: Probability | None = None  # the conditional power to restore, if not `below`

    @property
    def aim(self) -> float:
        return self.target or self.below

    def check(self) -> Iterator[Problem]:
        if self.below <= self.at_least:
            yield Problem(("below",), "should be above `at_least`")
        if self.aim < self.below:
            yield Problem(("target",), "should be at least `below`, or the size would not rise across the zone")


class BlindedReview(Model):
    """What the planned size assumed of both arms together."""

    at: Annotated[int, Field(ge=FEWEST_TO_POOL)]
    sd: Annotated[float, Field(gt=0)] | None = None
    rate: Probability | None = None
    effect: Literal["difference", "ratio"] | None = None  # which stays as planned when the rate does not

    def factor(self, pooled: Any) -> Any:
        """By how much the size must grow to keep its power, given the pooled standard deviation or rate."""
        if self.rate is None:
            return (pooled / self.sd) ** 2
        if self.effect == "difference":
            return pooled * (1 - pooled) / (self.rate * (1 - self.rate))
        return (1 - pooled) / np.maximum(pooled, 1e-9) * self.rate / (1 - self.rate)

    def check(self, endpoint: Endpoint) -> Iterator[Problem]:
        if endpoint.type not in ("binary", "number"):
            why = "its looks count events, so they keep their power" if endpoint.type != "ordinal" else "it is ordinal"
            yield Problem((), f"needs a binary endpoint or a number, and here {why}; remove it")
            return
        needed = ("sd",) if endpoint.type == "number" else ("rate", "effect")
        for key in ("sd", "rate", "effect"):
            if (key in needed) == (getattr(self, key) is None):
                fault = "is required" if key in needed else "does not apply"
                yield Problem((key,), f"{fault} for an endpoint of type {endpoint.type}; give {' and '.join(needed)}")


class Resize(Model):
    at_most: Count
    step: Count = 1  # the size rises by whole multiples of this, or to `at_most`
    enrol: Count | None = None  # the limit of enrolment at the planned size; `max_participants` is that at `at_most`
    promising_zone: PromisingZone | None = None
    blinded: BlindedReview | None = None

    def rounded(self, wanted: Any, planned: int) -> Any:
        """Up to a step, and never below the planned size."""
        steps = np.ceil(np.round(np.clip(wanted - planned, 0, self.at_most) / self.step, 9))
        return np.minimum(planned + steps * self.step, self.at_most).astype(int)

    def proposed(self, z: Any, size: Any, planned: int, bound: Any) -> Any:
        """At the last interim look; the planned size outside the zone. `bound` is the final one. It takes arrays."""
        zone = self.promising_zone
        assert zone
        power = power_on_trend(z, size / planned, bound)
        promising = (z > 0) & (zone.at_least <= power) & (power < zone.below)
        wanted = size_for_power(np.where(promising, z, 1), size, size / planned, bound, zone.aim)
        return self.rounded(np.where(promising, wanted, planned), planned)

    def places(self, size: Any, planned: int, most: int) -> Any:
        """How many may be enrolled when the final analysis is at this size."""
        first = min(self.enrol or most * planned / self.at_most, most)
        return np.ceil(np.round(np.interp(size, [planned, self.at_most], [first, most]), 9)).astype(int)

    def check(self, looks: list[int], endpoint: Endpoint, most: int | None) -> Iterator[Problem]:
        if (self.promising_zone is None) == (self.blinded is None):
            yield Problem((), "needs one of `promising_zone` and `blinded`")
        if self.at_most <= looks[-1]:
            yield Problem(("at_most",), f"should be above the planned size, {looks[-1]}")
        if most is None or most < self.at_most:
            limit = f"a `max_participants` of {self.at_most} or more, which is the limit of enrolment at that size"
            yield Problem(("at_most",), f"needs the protocol to have {limit}")
        elif self.enrol and not looks[-1] <= self.enrol <= most:
            yield Problem(("enrol",), f"should be from the planned size, {looks[-1]}, to `max_participants`, {most}")
        if self.promising_zone:
            yield from (problem.under("promising_zone") for problem in self.promising_zone.check())
            if len(looks) < 2:
                yield Problem(("promising_zone",), "needs an interim analysis; add one to `looks`")
        if self.blinded:
            yield from (problem.under("blinded") for problem in self.blinded.check(endpoint))
            if self.blinded.at >= looks[0]:
                yield Problem(("blinded", "at"), f"should come before any test by arm, the first being at {looks[0]}")
