"""Conditions on what has been measured on a participant, at one visit or across two."""

from collections.abc import Callable, Iterator, Mapping
from decimal import Decimal
from typing import Protocol

from trialwatch.protocol.fields import Model, Name, Scalar
from trialwatch.protocol.problems import Problem, not_among
from trialwatch.protocol.variables import Condition, Variable


class Variables(Protocol):
    """As much of a trial's protocol as a clause is checked against."""

    @property
    def endpoints(self) -> Mapping[str, Variable]: ...

    @property
    def baseline(self) -> Mapping[str, Variable]: ...


class Measure(Model):
    """An endpoint or a baseline field."""

    endpoint: Name | None = None
    baseline: Name | None = None

    @property
    def name(self) -> str:
        return self.endpoint or f"baseline {self.baseline}"

    def variable(self, protocol: Variables) -> Variable:
        return protocol.endpoints[self.endpoint] if self.endpoint else protocol.baseline[self.baseline or ""]

    def check_names(self, protocol: Variables) -> Iterator[Problem]:
        if (self.endpoint is None) == (self.baseline is None):
            yield Problem(("endpoint",), "give either `endpoint` or `baseline`, and not both")
        elif self.endpoint and self.endpoint not in protocol.endpoints:
            yield Problem(("endpoint",), not_among(self.endpoint, "an endpoint", protocol.endpoints))
        elif self.baseline and self.baseline not in protocol.baseline:
            yield Problem(("baseline",), not_among(self.baseline, "a baseline field", protocol.baseline))


class Clause(Measure):
    """A condition on a measure or, with `minus`, on how far it has moved from another."""

    minus: Measure | None = None
    where: Condition

    @property
    def endpoints(self) -> set[str]:
        return {measure.endpoint for measure in (self, self.minus) if measure and measure.endpoint}

    def holds(self, read: Callable[[Measure], Scalar | None]) -> bool:
        value = read(self)
        if self.minus is None or value is None:
            return self.where.holds(value)
        earlier = read(self.minus)
        # In decimal, as the numbers were written: 0.3 - 0.1 is 0.2, which in binary it is not.
        return earlier is not None and self.where.holds(float(Decimal(str(value)) - Decimal(str(earlier))))

    def holds_for(self, outcomes: Mapping[str, Scalar], baseline: Mapping[str, Scalar | None]) -> bool:
        return self.holds(lambda it: outcomes.get(it.endpoint) if it.endpoint else baseline.get(it.baseline or ""))

    def check(self, protocol: Variables) -> Iterator[Problem]:
        problems = list(self.check_names(protocol))
        if self.minus:
            problems += [problem.under("minus") for problem in self.minus.check_names(protocol)]
        if problems:
            yield from problems
            return
        for measure in (self, self.minus) if self.minus else ():
            if not measure.variable(protocol).numeric:
                yield Problem(("minus",), f"needs numbers, and {measure.name} has none; compare two numeric measures")
        tested = Variable(type="number") if self.minus else self.variable(protocol)
        yield from (problem.under("where") for problem in self.where.check(tested))

    def __str__(self) -> str:
        tests = (
            f"{test.replace('_', ' ')} {', '.join(map(_shown, bound if isinstance(bound, list) else [bound]))}"
            for test, bound in self.where.model_dump(exclude_none=True).items()
        )
        return f"{self.name}{f' minus {self.minus.name}' if self.minus else ''} is {' and '.join(tests)}"


def _shown(value: Scalar) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return value if isinstance(value, str) else f"{value:.15g}"
