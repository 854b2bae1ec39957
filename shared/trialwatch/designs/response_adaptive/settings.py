"""The keys of `response_adaptive`, and what it cannot be used with."""

from collections.abc import Iterator
from datetime import timedelta
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from trialwatch.protocol.fields import Count, Label, Probability
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import Problem, not_among
from trialwatch.rules.look_settings import Every, LookSettings

_FEWEST_FOR_A_MEAN = 3


class AdaptiveSettings(LookSettings):
    sets_weights = True

    kind: Literal["response_adaptive"]
    burn_in: Count
    update_every: Count
    floor: Annotated[Probability, Field(ge=0.001)]
    power: Annotated[float, Field(gt=0, le=2)] = 0.5
    control: Label | None = None
    control_share: Annotated[Probability, Field(ge=0.001)] | None = None
    min_per_arm: Count = 5
    # With a parameter below 0.1, a posterior can lie closer to 0 or 1 than the quadrature resolves.
    prior: Annotated[list[Annotated[float, Field(ge=0.1, le=1e4)]], Field(min_length=2, max_length=2)] = [1, 1]

    # Not keys of this kind:
    min_follow_up: ClassVar[float] = 1  # type: ignore[misc]
    follow_up_wait: ClassVar[timedelta] = timedelta(0)  # type: ignore[misc]

    @property
    def looks(self) -> Every:
        return Every(first=self.burn_in, every=self.update_every)

    def contenders(self, protocol: Protocol) -> list[str]:
        return [arm for arm in protocol.arms if arm != self.control]

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        yield from super().check(protocol)
        if self.population:
            yield Problem(("population",), "cannot be given, because the weights apply to everyone; remove it")
        for key in ("announce",) * bool(self.announce) + ("action",) * (self.action == "hold"):
            yield Problem((key,), "does not apply, because a change of weights must tell a site nothing; remove it")
        if not self.retired:
            yield from self._check_allocation(protocol)

    def check_endpoint(self, protocol: Protocol) -> Iterator[Problem]:
        if self.counts_events(protocol):
            return  # which is refused for any design that cannot analyse one
        if problems := list(protocol.check_endpoint_use("endpoint", self.endpoint, "binary", "number")):
            yield from problems
            return
        endpoint = protocol.endpoints[self.endpoint]
        if endpoint.better is None:
            yield Problem(("endpoint",), f"add `better: higher` or `better: lower` to {self.endpoint}")
        if endpoint.type == "number" and "prior" in self.model_fields_set:
            yield Problem(("prior",), "applies only to a binary endpoint; a mean has a flat prior, so remove it")
        if endpoint.type == "number" and self.min_per_arm < _FEWEST_FOR_A_MEAN:
            yield Problem(("min_per_arm",), f"should be at least {_FEWEST_FOR_A_MEAN} for a mean")

    def check_arms(self, protocol: Protocol) -> Iterator[Problem]:
        contenders, left = len(self.contenders(protocol)), 1 - (self.control_share or 0)
        if (self.control is None) != (self.control_share is None):
            yield Problem(("control" if self.control else "control_share",), "needs both `control` and `control_share`")
        elif self.control is not None and self.control not in protocol.arms:
            yield Problem(("control",), not_among(self.control, "an arm", protocol.arms))
        elif contenders < 2 and self.control:
            why = "leaves one arm to take all the rest, so nothing would adapt"
            yield Problem(("control_share",), f"{why}; remove it and `control`, and let `floor` protect both arms")
        elif contenders < 2:
            yield Problem(("kind",), "needs at least two arms")
        elif round(self.floor * contenders - left, 9) >= 0 and not self.retired:
            advice = f"keep it below {left / contenders:.4g}"
            yield Problem(("floor",), f"leaves nothing to adapt among {contenders} arms; {advice}")

    def _check_allocation(self, protocol: Protocol) -> Iterator[Problem]:
        if protocol.allocation is None:
            yield Problem(("kind",), "needs trialwatch to draw the arms; add `allocation: {method: simple}`")
        elif (method := protocol.allocation.method) != "simple":
            why = f"{method} would pull the arms back to a fixed ratio"
            yield Problem(("kind",), f"needs `allocation: {{method: simple}}`, because {why}")
        active = {name: it for name, it in protocol.rules.items() if not it.retired and it is not self}
        for name, other in active.items():
            if other.sets_weights:
                yield Problem(("kind",), f"cannot set the weights, because rule {name} does; keep one of the two")
            elif isinstance(other, LookSettings) and protocol.rules.get(other.follows or "") is self:
                why = f"its updates end with enrolment, so rule {name} would miss the last outcomes"
                yield Problem(("kind",), f"cannot be followed, because {why}; give that rule looks of its own")
            elif other.kind == "multi_arm" and (control := getattr(other, "control", None)) != self.control:
                why = f"the looks of rule {name} count those on {control}, whose share must not depend on results"
                yield Problem(("control",), f"should be {control}, with a `control_share`, because {why}")
