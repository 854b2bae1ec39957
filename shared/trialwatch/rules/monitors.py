"""Designs that are tried after every event."""

from collections.abc import Iterator
from typing import Literal

from trialwatch.protocol.model import Protocol, ScopedSettings
from trialwatch.protocol.problems import Problem
from trialwatch.protocol.roles import UNBLINDED

TRIGGERED = "triggered"


class TriggerSettings(ScopedSettings):
    audience = UNBLINDED  # a trigger can count any outcome in one arm

    @property
    def within(self) -> str:
        return f" in {self.population}" if self.population else ""


class CaseSettings(TriggerSettings):
    """A trigger that goes on watching once it has fired."""

    further_cases: Literal["hold", "notify"] | None = None

    @property
    def holds_again(self) -> bool:
        return (self.further_cases or self.action) == "hold"

    @property
    def afterwards(self) -> str:
        return f"Each further case alerts{', and holds enrolment again' if self.holds_again else ''}."

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        yield from super().check(protocol)
        if self.further_cases == "hold" and self.action != "hold":
            yield Problem(("further_cases",), "cannot hold when the rule itself does not; add `action: hold`")

    def open_questions(self) -> Iterator[Problem]:
        if self.action == "hold" and self.further_cases is None:
            question = "after a review, should a further case hold enrolment again? As written, it will"
            yield Problem(
                ("action",), f"{question}; add `further_cases: hold`, or `further_cases: notify` to alert only"
            )
