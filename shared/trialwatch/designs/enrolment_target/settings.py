"""The keys of `enrolment_target`, and the faults that lie between them."""

from collections.abc import Iterator
from typing import Literal

from trialwatch.designs.count.settings import ConditionSettings
from trialwatch.protocol.fields import Count
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import Problem


class TargetSettings(ConditionSettings):
    kind: Literal["enrolment_target"]
    min_participants: Count = 1

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        yield from super().check(protocol)
        if self.action == "hold":
            yield Problem(("action",), "does not apply, because reaching the target closes enrolment; remove it")
        if self.scope == "population":
            yield Problem(("scope",), "does not apply, because the target closes the whole trial; remove it")
        most = protocol.max_participants
        if most is None:
            yield Problem(("at_least",), "may never be reached; give the protocol a `max_participants` as well")
        for key, size in (("at_least", self.at_least), ("min_participants", self.min_participants)):
            if most is not None and size > most:
                yield Problem((key,), f"is above the protocol's `max_participants` of {most}; lower it, or raise that")
