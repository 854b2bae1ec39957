"""A non-inferiority margin. It says how much worse the treated may do; the endpoint's `better` says which way."""

from collections.abc import Iterator
from math import log
from typing import Annotated, Literal, cast

from pydantic import Field

from trialwatch.protocol.fields import Model
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import Problem
from trialwatch.protocol.variables import Endpoint

Scale = Literal["difference", "ratio", "hazard_ratio"]
Size = Annotated[float, Field(ge=-1e12, le=1e12)]

# By type of endpoint and key, what the margin is a limit on.
_MEASURES = {
    "binary": {"difference": "risk_difference", "ratio": "risk_ratio"},
    "number": {"difference": "mean_difference"},
    "time_to_event": {"hazard_ratio": "hazard_ratio"},
}
_LARGEST_RATIO = 20


class Margin(Model):
    difference: Size | None = Field(default=None, description="How much worse a rate or a mean may be. It is positive.")
    ratio: Size | None = Field(default=None, description="The worst tolerable rate, as a multiple of the control's.")
    hazard_ratio: Size | None = Field(default=None, description="The worst tolerable hazard, likewise.")

    @property
    def written(self) -> dict[str, float]:
        return self.model_dump(exclude_none=True)

    @property
    def key(self) -> Scale:
        return cast(Scale, next(iter(self.written)))

    @property
    def size(self) -> float:
        return self.written[self.key]

    def measure(self, endpoint: Endpoint) -> str:
        return _MEASURES[endpoint.type][self.key]

    def limit(self, endpoint: Endpoint) -> float:
        """The effect that is to be ruled out: treated less control, or treated over control."""
        return self.size if self.difference is None or more_is_worse(endpoint) else -self.size

    def null(self, endpoint: Endpoint) -> float:
        """The limit on the scale of estimation, which for a ratio is that of its logarithm."""
        return log(self.size) if self.difference is None else self.limit(endpoint)

    def in_words(self, endpoint: Endpoint, name: str, treated: str, control: str) -> str:
        """A sentence that no reader can take the wrong way round."""
        side = "higher" if more_is_worse(endpoint) else "lower"
        what = {"binary": "rate", "number": "mean", "time_to_event": "hazard"}[endpoint.type]
        if self.difference is None:
            amount = f"{100 * abs(self.size - 1):.6g}%"
        elif endpoint.type == "binary":
            amount = f"{100 * self.size:.6g} percentage points"
        else:
            amount = " ".join(filter(None, [f"{self.size:.10g}", endpoint.unit]))
        ratio = f" (a ratio of {self.size:g})" if self.difference is None else ""
        return (
            f"To be non-inferior, the {what} of {name} on {treated} may be at most {amount} {side} "
            f"than on {control}{ratio}."
        )

    def for_readers(self, protocol: Protocol, endpoint: str, treated: str, control: str) -> str:
        """With the protocol's labels in place of its names."""
        names = protocol.names.in_sentence
        return self.in_words(
            protocol.endpoints[endpoint], names.endpoint(endpoint), *map(names.arm, (treated, control))
        )

    def check(self, endpoint: Endpoint) -> Iterator[Problem]:
        keys = _MEASURES.get(endpoint.type, {})
        choices = " or ".join(f"`{key}`" for key in keys)
        if not keys:
            yield Problem((), f"has no scale on type {endpoint.type}; derive a binary endpoint, and test that")
        elif len(self.written) != 1:
            yield Problem((), f"should give one margin; for type {endpoint.type}, that is {choices}")
        elif self.key not in keys:
            yield Problem((self.key,), f"is the wrong scale for type {endpoint.type}; give {choices}")
        elif fault := self._fault_in_ratio(endpoint) if self.difference is None else self._fault_in_gap(endpoint):
            yield Problem((self.key,), fault)

    def _fault_in_gap(self, endpoint: Endpoint) -> str | None:
        low, high = endpoint.range or (None, None)
        if self.size <= 0:
            return "is how much worse is tolerated, whichever way that is; write it as a number above 0"
        if endpoint.type == "binary" and self.size >= 1:
            return f"is a difference in proportions; for {self.size:g} percentage points, write {self.size / 100:g}"
        if low is not None and high is not None and self.size >= high - low:
            return f"spans the endpoint's whole range, {endpoint.range_in_words}; give it in the endpoint's unit"
        return None

    def _fault_in_ratio(self, endpoint: Endpoint) -> str | None:
        if not 1 / _LARGEST_RATIO <= self.size <= _LARGEST_RATIO:
            return f"should be a ratio from {1 / _LARGEST_RATIO:g} to {_LARGEST_RATIO}, such as 0.8 or 1.25"
        if endpoint.better is None or (self.size > 1 if more_is_worse(endpoint) else self.size < 1):
            return None
        side = "above" if more_is_worse(endpoint) else "below"
        advice = "for superiority, remove the margin" if self.size == 1 else f"did you mean {1 / self.size:.3g}?"
        return f"is treated over control, and with `better: {endpoint.better}` a worse ratio is {side} 1; {advice}"


def more_is_worse(endpoint: Endpoint) -> bool:
    """Of a rate, a mean or a hazard."""
    return endpoint.better in ("lower", "longer")
