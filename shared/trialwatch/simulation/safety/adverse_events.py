"""The adverse events of a scenario: who has each term, how badly, and what it is put down to."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import timedelta
from itertools import accumulate, pairwise
from typing import Annotated, Any, TypeVar

from pydantic import BeforeValidator, Field

from trialwatch.protocol.criteria.conditions import Criterion
from trialwatch.protocol.fields import Duration, Label, Proportion
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import Problem
from trialwatch.simulation.departures import Risk, check_groups
from trialwatch.simulation.shares import check_total

MOST_TERMS = 1000
_FATAL = 5

T = TypeVar("T")


def _shares_by_grade(written: object) -> object:
    if isinstance(written, list):
        return written
    if type(written) is not int or not 1 <= written <= _FATAL:
        raise ValueError("should be a grade from 1 to 5, or the share of each from grade 1, as in [0.6, 0.3, 0.1]")
    return only_grade(written)


def only_grade(grade: int) -> list[float]:
    return [0.0] * (grade - 1) + [1.0]


Grades = Annotated[list[Proportion], Field(min_length=1, max_length=_FATAL), BeforeValidator(_shares_by_grade)]
Relations = Annotated[dict[Label, Proportion], BeforeValidator(lambda it: {it: 1} if isinstance(it, str) else it)]
YesOrShare = Annotated[Proportion, BeforeValidator(lambda it: float(it) if isinstance(it, bool) else it)]


class AdverseEventModel(Risk):
    term: Label | None = None  # if not the entry's own name, so that two entries can have one term
    organ_class: Label | None = None
    after: Duration = timedelta(0)  # the earliest onset
    grade: Grades = []
    serious: YesOrShare = 0
    criteria: Annotated[list[Criterion], Field(min_length=1)] | None = None  # of those that are serious
    relation: Relations = {}
    # For a background of many terms, of which the k-th has the rate divided by k ** skew:
    terms: Annotated[int, Field(ge=1, le=MOST_TERMS)] = 1
    organ_classes: Annotated[int, Field(ge=1, le=MOST_TERMS)] | None = None
    skew: Annotated[float, Field(ge=0, le=10)] = 0

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        yield from check_groups(self.arms, protocol)
        for key, shares in ("grade", self.grade), ("relation", list(self.relation.values())):
            yield from check_total(key, shares) if shares else ()
        if self.after > self.within:
            yield Problem(("after",), "is later than `within`, which also counts from enrolment")
        if self.criteria and not self.serious:
            yield Problem(("criteria",), "say why an event is serious, and none is; add `serious`")
        if self.organ_class and self.organ_classes:
            yield Problem(("organ_classes",), "contradicts `organ_class`; give one of them")
        if self.terms == 1:
            for key in sorted(self.model_fields_set & {"organ_classes", "skew"}):
                yield Problem((key,), "has no effect on one term; add `terms`, or remove this")

    @property
    def varies(self) -> bool:
        """Whether two events of one term can differ in more than their dates."""
        return any(0 < share < 1 for share in (*self.grade, self.serious, *self.relation.values()))

    @property
    def can_be_fatal(self) -> bool:
        return any(self.grade[_FATAL - 1 :]) or "death" in (self.criteria or ())

    @property
    def serious_share(self) -> float:
        """A death is serious whatever its box says."""
        return max(self.serious, self.grade[-1] / sum(self.grade) if len(self.grade) == _FATAL else 0)

    def particulars(self, gravity: float, cause: float) -> dict[str, Any]:
        """Given two uniform draws. One settles both grade and seriousness, so the serious are of the highest grades."""
        serious = bool(gravity >= 1 - self.serious)
        return {
            "grade": _chosen(enumerate(self.grade, 1), gravity),
            "serious": serious,
            "criteria": self.criteria if serious else None,
            "relation": _chosen(self.relation.items(), cause),
        }

    def possibilities(self) -> Iterator[dict[str, Any]]:
        """All that `particulars` can give."""
        for gravity in _between([1 - self.serious, *_edges(self.grade)]):
            for cause in _between(_edges(self.relation.values())):
                yield self.particulars(gravity, cause)


@dataclass(frozen=True, slots=True, eq=False)
class Term:
    """One that a participant has at most once."""

    name: str
    organ_class: str | None
    model: AdverseEventModel
    scale: float = 1

    def rate_on(self, group: str) -> float:
        return self.scale * self.model.arms.get(group, self.model.rate)


def terms_of(entries: Mapping[str, AdverseEventModel]) -> Iterator[Term]:
    for key, model in entries.items():
        name = model.term or key
        if model.terms == 1:
            yield Term(name, model.organ_class, model)
            continue
        for index in range(model.terms):
            in_turn = model.organ_classes and f"{name} class {index % model.organ_classes + 1}"
            yield Term(f"{name} {index + 1}", in_turn or model.organ_class, model, (index + 1) ** -model.skew)


def _edges(shares: Iterable[float]) -> list[float]:
    """Where each share ends along the unit interval. Shares that were rounded are scaled to fill it."""
    ends = list(accumulate(shares))
    return [end / ends[-1] for end in ends]


def _chosen(shares: Iterable[tuple[T, float]], luck: float) -> T | None:
    choices = dict(shares)
    return next((it for it, edge in zip(choices, _edges(choices.values()), strict=True) if luck < edge), None)


def _between(edges: Iterable[float]) -> list[float]:
    ends = sorted({0, 1, *(round(edge, 9) for edge in edges)})
    return [(low + high) / 2 for low, high in pairwise(ends)]
