"""A recommendation and the sponsor's answer, as they are asked for."""

from typing import Literal

from pydantic import Field

from trialwatch.protocol.actions import Action, Levels
from trialwatch.protocol.fields import Count, Label, Model, Name, Prose

Advice = Literal[
    "continue",
    "resume",
    "hold",
    "stop",
    "close",
    "close_population",
    "close_arm",
    "stop_randomisation",
    "end_rule",
    "override",
    "set_cohort_size",
    "expand",
]


class Recommendation(Model):
    advice: Advice
    reason: Prose = Field(description="The sponsor reads this, so it should give away as little as it can.")
    minutes: Prose = Field(description="The closed minutes, or where they are filed. The sponsor never sees them.")
    rule: Name | None = Field(default=None, description="The rule that this answers.")
    dose: Count | None = Field(default=None, description="For `override`: the dose to give next.")
    doses: Levels | None = Field(default=None, description="For `expand`: the levels that the committee chooses.")
    size: Count | None = Field(default=None, description="For `set_cohort_size`.")
    population: Name | None = Field(default=None, description="For `close_population`.")
    arm: Label | None = Field(
        default=None, description="For `close_arm` and `stop_randomisation`. The sponsor is told which."
    )

    @property
    def action(self) -> Action | None:
        """What is put in force if the sponsor accepts."""
        return None if self.advice == "continue" else self.as_action(self.advice)

    def as_action(self, verb: str) -> Action:
        content = {"action": verb, "resume": verb == "override" or bool(self.doses) or None}
        return Action.model_validate(content | self.model_dump(exclude={"advice", "minutes"}))


class SponsorDecision(Model):
    accept: bool
    reason: Prose
    minutes: Prose | None = Field(default=None, description="The open minutes, or where they are filed.")
