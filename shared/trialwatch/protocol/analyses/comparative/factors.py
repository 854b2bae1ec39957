"""The keys that divide participants into strata or subgroups."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated

from pydantic import AfterValidator, Field

from trialwatch.protocol.allocation import SITE
from trialwatch.protocol.fields import Count, Label, Model, Name, distinct
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import Problem, not_among

Names = Annotated[list[Name], Field(max_length=50), AfterValidator(distinct)]
Cuts = Annotated[list[float], Field(max_length=50), AfterValidator(distinct)]


class Grouping(Model):
    """The site or a baseline field, cut into bands as in `allocation`; or, under any name, a list of populations."""

    starts: Cuts = Field(default=[], alias="from")
    above: Cuts = []
    populations: Names = []

    def check(self, name: str, protocol: Protocol) -> Iterator[Problem]:
        banded, field = bool(self.starts or self.above), protocol.baseline.get(name)
        if self.populations:
            for population in self.populations:
                yield from protocol.check_population("populations", population)
            if banded or len(self.populations) < 2:
                yield Problem(("populations",), "should list at least two, with neither `from` nor `above`")
        elif field is None and name != SITE:
            yield from check_covariates((), [name], protocol)
        elif banded and not (field and field.type == "number"):
            yield Problem((), "is not a number, so it cannot be cut into bands; write {}")
        elif field and field.type == "number" and not banded:
            yield Problem((), "is a number; cut it into bands, as in {from: [60, 70]}")


Groupings = Annotated[dict[Name, Grouping], Field(max_length=50)]


class SmallSites(Model):
    """Sites with few participants are merged within their regions. Those in no region are merged with each other."""

    fewer_than: Count
    regions: dict[Label, list[Label]] = {}

    def check(self) -> Iterator[Problem]:
        sites = [site for region in self.regions.values() for site in region]
        if len(set(sites)) < len(sites):
            yield Problem(("regions",), "lists a site twice; put each in one region")


def check_groupings(key: str, groupings: Mapping[str, Grouping], protocol: Protocol) -> Iterator[Problem]:
    for name, grouping in groupings.items():
        yield from (problem.under(key, name) for problem in grouping.check(name, protocol))


def check_covariates(path: tuple[str, ...], names: Iterable[str], protocol: Protocol) -> Iterator[Problem]:
    known = [*protocol.baseline, SITE]
    return (Problem(path, not_among(it, "the site or a baseline field", known)) for it in names if it not in known)
