"""What stands in for a value that is still missing when its window has ended."""

from collections.abc import Callable, Iterator, Sequence

from trialwatch.protocol.fields import Model, Name, Scalar
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import Problem
from trialwatch.protocol.variables import Condition, Endpoint


class ImputedValue(Model):
    value: Scalar
    when: dict[Name, Condition] = {}

    def check(self, endpoint: Endpoint, protocol: Protocol) -> Iterator[Problem]:
        if fault := endpoint.fault_in(self.value):
            yield Problem(("value",), fault)
        yield from protocol.check_outcome_conditions("when", self.when)


def impute(
    endpoint: str, choices: Sequence[ImputedValue], value_of: Callable[[str], Scalar | None], protocol: Protocol
) -> Scalar | None:
    """The first choice whose conditions the participant's other values meet."""
    for choice in choices:
        if all(condition.holds(value_of(other)) for other, condition in choice.when.items()):
            return protocol.value_of(endpoint, choice.value)
    return None
