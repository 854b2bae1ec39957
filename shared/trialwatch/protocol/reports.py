"""The protocol's `reports` section: the summaries that go out on a schedule."""

from collections.abc import Iterator
from datetime import timedelta
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from trialwatch.protocol.fields import Duration, Model, distinct
from trialwatch.protocol.problems import Problem
from trialwatch.protocol.roles import SEES_OPEN_LABEL, UNBLINDED, Role

SummaryKind = Literal["enrolment", "safety", "site"]

SEES_POOLED: frozenset[Role] = SEES_OPEN_LABEL - {"site"}


class PeriodicReport(Model):
    kind: SummaryKind
    every: Duration
    to: Annotated[list[Role], Field(min_length=1), AfterValidator(distinct)]
    by_arm: bool = Field(default=False, description="For a safety summary.")

    def check(self) -> Iterator[Problem]:
        if self.every < timedelta(days=1):
            yield Problem(("every",), "should be at least 1d")
        if self.by_arm and self.kind != "safety":
            yield Problem(("by_arm",), "applies only to `kind: safety`; remove it")
        elif refused := [role for role in self.to if role not in self._may_read]:
            what = "results by arm" if self.by_arm else "this summary"
            allowed = ", ".join(sorted(self._may_read))
            yield Problem(("to",), f"{' and '.join(refused)} may not see {what}; send it only to {allowed}")

    @property
    def _may_read(self) -> frozenset[Role]:
        return UNBLINDED if self.by_arm else SEES_OPEN_LABEL if self.kind == "site" else SEES_POOLED
