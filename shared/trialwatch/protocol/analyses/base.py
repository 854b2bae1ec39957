"""What every kind of analysis is told."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Literal

from pydantic import Field

from trialwatch.protocol.fields import Label, Model, Name
from trialwatch.protocol.problems import Problem

if TYPE_CHECKING:
    from trialwatch.protocol.model import Protocol

AnalysisSet = Literal["itt", "safety", "per_protocol"]


class AnalysisSettings(Model):
    kind: str
    title: Label | None = None
    set: AnalysisSet = "itt"
    population: Name | None = None
    at_looks: bool = Field(default=False, description="Also run it on the data cut of every look.")

    def check(self, protocol: "Protocol") -> Iterator[Problem]:
        yield from protocol.check_population("population", self.population)
