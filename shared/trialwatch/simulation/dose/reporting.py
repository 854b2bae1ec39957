"""What a site would report for a simulated toxicity or response, and by when."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

from trialwatch.protocol.calendar import day_of, start_of
from trialwatch.protocol.fields import Scalar
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import InvalidInput
from trialwatch.simulation.dose.scenario import dose_rule
from trialwatch.simulation.timing import START


@dataclass(frozen=True, slots=True)
class Assessment:
    """How one of the rule's endpoints comes to be known."""

    source: str  # the endpoint that is reported
    window: int  # in seconds; 1 if there is none, so that an outcome always follows its enrolment
    prompt: bool  # an event is final as soon as it happens, and not only when the window ends
    midnight: int | None = None  # the last before time 0, if follow-up is counted in calendar days


class Reporting:
    """The rule's endpoints may be derived, even both from one source, so each outcome needs a value to stand for it."""

    def __init__(self, protocol: Protocol) -> None:
        rule = dose_rule(protocol)
        self._protocol, self._names = protocol, [name for name in (rule.toxicity, rule.efficacy) if name]
        self._values = {
            outcomes: [self._value(protocol.source_of(name), outcomes) for name in self._names]
            for outcomes in product((False, True), repeat=len(self._names))
        }
        self.assessments = [self._assessment(index) for index in range(len(self._names))]  # toxicity, then efficacy

    def values(self, toxicity: bool, efficacy: bool) -> list[Scalar]:
        """One for each of `assessments`."""
        return self._values[(toxicity, efficacy)[: len(self._names)]]

    def _assessment(self, index: int) -> Assessment:
        sources = [self._protocol.source_of(name) for name in self._names]
        endpoint = self._protocol.measured[sources[index]]
        event = self.values(True, True)[index]
        window = max(round(endpoint.window.total_seconds()), 1) if endpoint.window else 1
        prompt = len(set(sources)) == len(sources) and endpoint.final_at_once(event)
        zone = self._protocol.zone
        midnight = round((start_of(day_of(START, zone), zone) - START).total_seconds())
        return Assessment(sources[index], window, prompt, midnight if endpoint.window and endpoint.in_days else None)

    def _value(self, source: str, outcomes: Sequence[bool]) -> Scalar:
        protocol = self._protocol
        wanted = {
            name: it for name, it in zip(self._names, outcomes, strict=True) if protocol.source_of(name) == source
        }
        for value in self._candidates(source):
            if all(protocol.value_of(name, value) == it for name, it in wanted.items()):
                return value
        meaning = " and ".join(name if it else f"no {name}" for name, it in wanted.items())
        raise InvalidInput(
            f"no value of {source} means {meaning}, and a simulated participant may have any pair of outcomes; "
            "to simulate the design, declare them as two binary endpoints"
        )

    def _candidates(self, source: str) -> Sequence[Scalar]:
        endpoint = self._protocol.measured[source]
        if endpoint.yes_or_no:
            return False, True
        if endpoint.levels:
            return endpoint.levels
        conditions = [it.where for it in self._protocol.endpoints.values() if it.source == source and it.where]
        bounds = [it for each in conditions for it in (each.above, each.at_least, each.at_most, each.below)]
        listed = [float(it) for each in conditions for it in each.one_of or ()]
        edges = [it for it in bounds if it is not None] + listed
        return [*((low + high) / 2 for low, high in product(edges, edges)), min(edges) - 1, max(edges) + 1]
