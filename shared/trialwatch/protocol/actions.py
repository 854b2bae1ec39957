"""What people ask of a running trial."""

from collections.abc import Iterator
from typing import Literal

from pydantic import Field

from trialwatch.protocol.events import Baseline
from trialwatch.protocol.fields import Count, Instant, Label, Model, Name, Prose
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import Problem, not_among
from trialwatch.protocol.roles import Role

Verb = Literal["hold", "resume", "stop", "close", "override", "cancel_allocation", "advance_clock"]

_NEEDS: dict[Verb, str] = {"override": "dose", "cancel_allocation": "participant", "advance_clock": "to"}
_ANSWERS_A_RULE: tuple[Verb, ...] = ("hold", "resume", "stop", "override")


class Action(Model):
    action: Verb
    reason: Prose
    rule: Name | None = Field(default=None, description="The rule that this answers; needed for `override`.")
    dose: Count | None = Field(default=None, description="For `override`: the dose to give next.")
    participant: Label | None = Field(default=None, description="For `cancel_allocation`.")
    to: Instant | None = Field(default=None, description="For `advance_clock`: the new trial time.")

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        for verb, key in _NEEDS.items():
            if (verb == self.action) != (getattr(self, key) is not None):
                yield Problem((key,), f"is required for {verb}, and for no other action")
        if self.rule is not None and self.rule not in protocol.rules:
            yield Problem(("rule",), not_among(self.rule, "a rule", protocol.rules))
        if self.rule is not None and self.action not in _ANSWERS_A_RULE:
            yield Problem(("rule",), f"does not apply to {self.action}; remove it")
        if self.rule is None and self.action == "override":
            yield Problem(("rule",), "is required for override; name the dose rule")
        if self.action == "advance_clock" and protocol.clock != "occurred":
            yield Problem(("action",), "advance_clock needs `clock: occurred`; this trial follows the real clock")

    def permitted_roles(self, protocol: Protocol) -> set[Role]:
        deciders: set[Role] = {rule.decided_by for rule in protocol.rules.values()} or {"dsmb"}
        match self.action:
            case "resume" | "stop" | "override" if self.rule:
                return {protocol.rules[self.rule].decided_by}
            case "hold" | "resume":
                return {"dsmb", "safety_monitor", "sponsor"}
            case "stop" | "override":
                return deciders
            case "close":
                return deciders | {"sponsor"}
            case "cancel_allocation":
                return {"site", "edc", "data_manager"}
            case "advance_clock":
                return {"data_manager", "statistician"}


class AllocationRequest(Model):
    participant: Label
    site: Label | None = None
    baseline: Baseline = {}
