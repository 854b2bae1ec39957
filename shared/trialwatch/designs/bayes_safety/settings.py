"""The keys of `bayes_safety`, and the faults that lie between them."""

from collections.abc import Iterator
from datetime import timedelta
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from trialwatch.designs.bayes_normal.settings import NormalSettings
from trialwatch.protocol.fields import Probability, Proportion
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import Problem
from trialwatch.protocol.roles import SEES_SAFETY
from trialwatch.rules.look_settings import ArmSettings, Schedule


class SafetySettings(ArmSettings):
    audience = SEES_SAFETY
    endpoint_type = "binary"

    # Not keys of this kind:
    min_follow_up: ClassVar[float] = 1  # type: ignore[misc]
    follow_up_wait: ClassVar[timedelta] = timedelta(0)  # type: ignore[misc]
    data_cut: ClassVar[Literal["automatic"]] = "automatic"  # type: ignore[misc]  # harm does not wait for cleaning

    kind: Literal["bayes_safety"]
    looks: Schedule
    prior: Annotated[list[Annotated[float, Field(ge=1e-3, le=1e6)]], Field(min_length=2, max_length=2)]
    limit: Probability
    margin: Proportion | None = None
    cutoff: Probability
    last_look: Literal["act", "report"] = "act"

    @property
    def harms(self) -> tuple[str, ...]:
        return (self.endpoint,)

    def mirrors(self, leader: NormalSettings) -> bool:
        """Whether the rule that this one follows adjusts for the very event that this one counts, in the same arms."""
        same_arms = self.treated == leader.treated and self.control in (None, leader.control)
        return same_arms and leader.adjust_for == self.endpoint

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        yield from super().check(protocol)
        if self.endpoint in protocol.endpoints and protocol.endpoints[self.endpoint].better == "higher":
            advice = "To stop for benefit or futility, use the kind bayes_binary"
            yield Problem(("endpoint",), f"{self.endpoint} is a good outcome; this rule counts harms. {advice}")
        if (self.control is None) != (self.margin is None):
            missing = "margin" if self.margin is None else "control"
            yield Problem((missing,), "is required: give `control` and `margin` for two steps, or neither for one")
        leader = protocol.rules.get(self.follows) if self.follows else None
        if leader and leader.retired and not self.retired:
            yield Problem(("looks", "with"), "names a retired rule, which takes no looks; retire this rule too")
