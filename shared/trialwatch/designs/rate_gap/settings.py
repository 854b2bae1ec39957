"""The keys of `rate_gap`, and the faults that lie between them."""

from collections.abc import Iterator
from fractions import Fraction
from typing import Literal

from trialwatch.protocol.fields import Count, Label, Name, Proportion
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import Problem, not_among
from trialwatch.rules.monitors import CaseSettings

HIGHER, LOWER = "higher", "lower"


class GapSettings(CaseSettings):
    fixed = ("endpoint", HIGHER, LOWER, "population", "count")

    kind: Literal["rate_gap"]
    endpoint: Name
    higher: Label
    lower: Label
    gap: Proportion
    min_per_arm: Count
    count: Literal["at_window_end", "when_known"] = "at_window_end"

    @property
    def compares(self) -> tuple[str, ...]:
        return (self.endpoint,)

    @property
    def exact_gap(self) -> Fraction:
        """The gap as it was written. In binary, 8/10 - 6/10 would be above 0.2."""
        return Fraction(str(self.gap))

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        yield from super().check(protocol)
        yield from protocol.check_endpoint_use("endpoint", self.endpoint, "binary")
        for key, arm in ((HIGHER, self.higher), (LOWER, self.lower)):
            if arm not in protocol.arms:
                yield Problem((key,), not_among(arm, "an arm", protocol.arms))
        if self.higher == self.lower:
            yield Problem((LOWER,), "should be another arm than `higher`")
        if self.gap == 1:
            yield Problem(("gap",), "can never be passed; write one percentage point as 0.01")
