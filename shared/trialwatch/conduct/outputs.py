"""What the fold concludes. The caller logs these; nothing here does I/O."""

from dataclasses import dataclass, field
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from trialwatch.conduct.effect_wording import LoggedEffect, in_words
from trialwatch.protocol.fields import Instant
from trialwatch.protocol.roles import Role

Urgency = Literal["routine", "urgent"]


class Decision(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    id: str
    rule: str
    kind: str
    kind_version: str = Field(default="1", description="The version of that kind of rule.")
    look: int | None = Field(description="Counts from 1; null for a warning between looks.")
    final: bool | None = Field(
        default=None, description="Whether it is the final analysis; null without scheduled looks, and before 0.5.0."
    )
    n: int
    verdict: str
    fired: bool = Field(description="Someone must be told.")
    holds: bool = Field(description="This decision put enrolment on hold.")
    provisional: bool = Field(default=False, description="It decides nothing until the data cut is signed.")
    values: dict[str, Any]
    reason: str
    effects: list[LoggedEffect] = Field(default=[], description="What it did to the trial, each named by `effect`.")
    caused_by: str | None = Field(description="The id of the event that led to it; null if a person or a date did.")
    supersedes: str | None
    corrections: list[str] = Field(default=[], description="The software's corrections that called for it, if any did.")
    inputs: dict[str, Any]
    thresholds: dict[str, Any]
    at: Instant = Field(description="Trial time.")
    protocol_version: int
    software_version: str

    @property
    def effects_in_words(self) -> list[str]:
        return [in_words(effect) for effect in self.effects]


@dataclass(frozen=True, slots=True)
class Finding:
    """Something irregular, logged under its own kind."""

    kind: Literal["conflict", "deviation", "late_report", "failure", "allocation_withdrawn"]
    message: str
    participant: str | None = None
    rule: str | None = None
    caused_by: str | None = None


@dataclass(frozen=True, slots=True)
class Notice:
    """A call to alert the members in these roles. The summary is for their eyes, and never leaves in a message."""

    topic: str
    urgency: Urgency
    roles: tuple[Role, ...]
    summary: str
    about: dict[str, Any] = field(default_factory=dict)
    participant: str | None = None
    site: str | None = None
    must_reach_someone: bool = True
    decision: str | None = None  # the id of the decision that called for it; never shown


Output = Decision | Finding | Notice
