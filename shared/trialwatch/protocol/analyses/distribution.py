"""The unadjusted distribution of a score in each arm."""

from collections.abc import Iterator
from datetime import timedelta
from itertools import pairwise
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from trialwatch.protocol.fields import Duration, Name, distinct
from trialwatch.protocol.model import AnalysisSettings, Protocol
from trialwatch.protocol.problems import Problem, not_among


class Distribution(AnalysisSettings):
    """`endpoint` is the last visit, after any `earlier` ones; or else it is measured at each of the `visits`."""

    kind: Literal["distribution"]
    endpoint: Name
    baseline: Name | None = Field(default=None, description="The baseline field that has the same score.")
    earlier: Annotated[list[Name], Field(max_length=14), AfterValidator(distinct)] = []
    visits: Annotated[list[Duration], Field(max_length=15)] = []
    due_with: Name | None = Field(default=None, description="The endpoint whose window says who is still awaited.")
    later_deaths: Name | None = Field(default=None, description="An endpoint whose yes is also a death.")

    def check_clusters(self, protocol: Protocol) -> Iterator[Problem]:
        """It tests nothing, and gives no interval."""
        return iter(())

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        yield from super().check(protocol)
        named = [("endpoint", self.endpoint), *(("earlier", name) for name in self.earlier)]
        if faults := [it for key, name in named for it in protocol.check_endpoint_use(key, name, "number")]:
            yield from faults
            return
        if self.later_deaths:
            yield from self._check_later_deaths(self.later_deaths, protocol)
        endpoint = protocol.endpoints[self.endpoint]
        others = [("earlier", name, protocol.endpoints[name].scored_by) for name in self.earlier]
        numbers = {name: it for name, it in protocol.baseline.items() if it.type == "number"}
        if self.baseline in numbers:
            others.append(("baseline", self.baseline, numbers[self.baseline].scored_by))
        elif self.baseline:
            yield Problem(("baseline",), not_among(self.baseline, "a baseline field that is a number", numbers))
        for key, name, scored_by in others:
            if scored_by != endpoint.scored_by:
                yield Problem((key,), f"{name} is not scored as {self.endpoint} is; give it an analysis of its own")
        if self.endpoint in self.earlier:
            yield Problem(("earlier",), f"should list the visits before {self.endpoint}, and not that one")
        if self.due_with and self.due_with not in protocol.endpoints:
            yield Problem(("due_with",), not_among(self.due_with, "an endpoint", protocol.endpoints))
        elif self.due_with and (endpoint.window or self.visits):
            yield Problem(("due_with",), f"does not apply, as {self.endpoint} has times of its own; remove it")
        yield from self._check_visits(repeated=bool(endpoint.repeated)) if self.visits else ()

    def _check_later_deaths(self, name: str, protocol: Protocol) -> Iterator[Problem]:
        yield from protocol.check_endpoint_use("later_deaths", name, "binary", "time_to_event")
        if name in protocol.composites:
            yield Problem(("later_deaths",), "would count every event of a composite as a death; name the component")

    def _check_visits(self, *, repeated: bool) -> Iterator[Problem]:
        if self.earlier:
            yield Problem(("visits",), "do not go with `earlier`; give one of them")
        if any(later <= earlier for earlier, later in pairwise([timedelta(0), *self.visits])):
            yield Problem(("visits",), "should be times since enrolment, in order, as in [30d, 90d]")
        if not repeated:
            yield Problem(("visits",), f"need several values of {self.endpoint}; give it `repeated: latest`")
