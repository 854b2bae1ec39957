"""The keys that say how a missing outcome is filled in."""

from collections.abc import Iterator
from typing import Literal

from pydantic import Field

from trialwatch.protocol.allocation import SITE
from trialwatch.protocol.analyses.comparative.factors import Names
from trialwatch.protocol.fields import Model, Name, Scalar
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import Problem, not_among
from trialwatch.protocol.variables import Condition

Extreme = Literal["worst", "best", "worst_best", "best_worst"]  # of a pair, the first is for the treated
Modelled = Literal["regression", "hot_deck", "multiple"]

MODELLED = ("regression", "hot_deck", "multiple")
_KEY_OF = {"value": "value", "carry_forward": "from"} | dict.fromkeys(MODELLED, "using")


class Step(Model):
    """It fills what the steps before it left, for those who meet `when`."""

    method: Literal["value", "carry_forward", "mean"] | Extreme | Modelled = "value"
    value: Scalar | None = None
    when: dict[Name, Condition] = {}
    earlier: Names = Field(default=[], alias="from")
    using: Names = []

    def check(self, source: str, protocol: Protocol) -> Iterator[Problem]:
        """`source` is the reported endpoint, which is what is imputed."""
        endpoint = protocol.endpoints[source]
        for key, given in (("value", self.value is not None), ("from", self.earlier), ("using", self.using)):
            if given and key != _KEY_OF.get(self.method):
                yield Problem((key,), f"does not apply to {self.method}; remove it")
            elif not given and key != "using" and key == _KEY_OF.get(self.method):
                yield Problem((key,), f"is required for method {self.method}; add it, or name another `method`")
        if self.value is not None and (fault := endpoint.fault_in(self.value)):
            yield Problem(("value",), fault)
        if self.method.startswith(("worst", "best")) and endpoint.better is None:
            yield Problem(("method",), f"needs to know which is worst; add `better` to {source}")
        if self.method == "mean" and endpoint.type != "number":
            yield Problem(("method",), f"needs a number, but {source} is {endpoint.type}; name another method")
        yield from protocol.check_outcome_conditions("when", self.when)
        for name in self.earlier:
            if (other := protocol.measured.get(name) or protocol.baseline.get(name)) is None:
                known = [*protocol.measured, *protocol.baseline]
                yield Problem(("from",), not_among(name, "a reported endpoint or a baseline field", known))
            elif other.levels != endpoint.levels or (not other.levels and other.type != endpoint.type):
                yield Problem(("from",), f"{name} is not on the scale of {source}; give both the same type and levels")
        others = [name for name in protocol.endpoints if protocol.source_of(name) != source]
        for name in self.using:
            if name not in (known := [*protocol.baseline, SITE, *others]):
                yield Problem(("using",), not_among(name, "the site, a baseline field or another endpoint", known))
