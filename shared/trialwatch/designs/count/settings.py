"""The keys of `count`, and the faults that lie between them."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Literal

from pydantic import Field

from trialwatch.protocol.clauses import Clause
from trialwatch.protocol.fields import Count, Label
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import Problem, not_among
from trialwatch.rules.monitors import CaseSettings, MonitorSettings


class ConditionSettings(MonitorSettings):
    fixed = ("arm", "population", "when")

    arm: Label | None = None
    when: Annotated[list[Clause], Field(min_length=1, max_length=20)]
    at_least: Count

    @property
    def whom(self) -> str:
        on = f" on {self.arm}" if self.arm else ""
        return f"Participants{on}{self.within} for whom {' and '.join(map(str, self.when))}"

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        yield from super().check(protocol)
        if self.arm is not None and self.arm not in protocol.arms:
            yield Problem(("arm",), not_among(self.arm, "an arm", protocol.arms))
        for index, clause in enumerate(self.when):
            yield from (problem.under("when", index) for problem in clause.check(protocol))


class CountSettings(ConditionSettings, CaseSettings):
    kind: Literal["count"]

    @property
    def tripwires(self) -> Sequence[Clause]:
        return self.when
