"""Designs that decide at scheduled looks: interim analyses, and the final one."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Literal

from pydantic import AfterValidator, Field, PlainValidator, TypeAdapter

from trialwatch.protocol import limits
from trialwatch.protocol.fields import Count, Label, Model, Name
from trialwatch.protocol.model import Protocol, RuleSettings, ScopedSettings
from trialwatch.protocol.problems import Problem, not_among
from trialwatch.protocol.roles import UNBLINDED

TREATED, CONTROL = "treated", "control"


def _increasing(sizes: list[int]) -> list[int]:
    if any(later <= earlier for earlier, later in pairwise(sizes)):
        raise ValueError("should increase: each look gives the total number of participants so far")
    return sizes


Sizes = Annotated[list[Count], Field(min_length=1), AfterValidator(_increasing)]
_SIZES = TypeAdapter(Sizes)


class Every(Model):
    first: Count
    every: Count


class With(Model):
    rule: Name = Field(alias="with")


def _schedule(content: Any) -> list[int] | Every | With:
    if isinstance(content, dict):
        return With.model_validate(content) if "with" in content else Every.model_validate(content)
    return _SIZES.validate_python(content)


Schedule = Annotated[list[int] | Every | With, PlainValidator(_schedule, json_schema_input_type=Sizes | Every | With)]


class LookSettings(ScopedSettings):
    fixed: ClassVar[tuple[str, ...]] = ("endpoint", "treated", "control", "population", "count")

    endpoint: Name
    treated: Label | None = None
    control: Label | None = None
    count: Literal["at_window_end", "when_known"] = "at_window_end"
    looks: Schedule

    def size_after(self, reached: int) -> int | None:
        """The first planned size beyond `reached`."""
        if isinstance(self.looks, Every):
            first, every = self.looks.first, self.looks.every
            return first + every * max(0, (reached - first) // every + 1)
        return None if isinstance(self.looks, With) else next((size for size in self.looks if size > reached), None)

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        yield from super().check(protocol)
        if self.treated is None and len(protocol.arms) > 1:
            yield Problem((TREATED,), f"is required; use one of: {', '.join(protocol.arms)}")
        for key, arm in ((TREATED, self.treated), (CONTROL, self.control)):
            if arm is not None and arm not in protocol.arms:
                yield Problem((key,), not_among(arm, "an arm", protocol.arms))
        if self.control is not None and self.treated in (None, self.control):
            yield Problem((CONTROL,), "should be another arm than `treated`")
        if isinstance(self.looks, With):
            leaders = [name for name, rule in protocol.rules.items() if _sets_own_looks(rule)]
            if self.looks.rule not in leaders:
                yield Problem(("looks", "with"), not_among(self.looks.rule, "a rule with planned looks", leaders))


def _sets_own_looks(rule: RuleSettings) -> bool:
    return isinstance(rule, LookSettings) and not isinstance(rule.looks, With)


class EfficacySettings(LookSettings):
    audience = UNBLINDED

    data_cut: Literal["automatic", "signed"] = "automatic"


class MultistageSettings(EfficacySettings):
    treated: Label
    control: Label
    looks: Annotated[Sizes, Field(max_length=limits.BOUNDARY_LOOKS)]

    def check_endpoint(self, protocol: Protocol, wanted: str) -> Iterator[Problem]:
        endpoint = protocol.endpoints.get(self.endpoint)
        if endpoint is None:
            yield from protocol.check_endpoint_use("endpoint", self.endpoint, wanted)
        elif endpoint.type != wanted:
            yield Problem(("endpoint",), f"{self.endpoint} is {endpoint.type}; name an endpoint of type {wanted}")
        elif endpoint.better is None:
            yield Problem(("endpoint",), f"add `better: higher` or `better: lower` to {self.endpoint}")
