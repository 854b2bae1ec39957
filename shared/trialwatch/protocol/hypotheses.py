"""Several hypotheses that share one alpha: a graph (Bretz and others, 2009), of which a fixed sequence is one."""

from collections.abc import Callable, Collection, Iterator
from fractions import Fraction
from functools import cached_property
from itertools import combinations, pairwise
from typing import Annotated

from pydantic import AfterValidator, Field

from trialwatch.protocol.fields import Model, Name, distinct
from trialwatch.protocol.problems import Path, Problem, not_among

MOST_HYPOTHESES = 8  # the shares are worked out for every set of rejections

Weights = dict[Name, Annotated[float, Field(ge=0)]]


class Hypotheses(Model):
    """Each is a rule. It holds a share of `alpha`, and passes that along its edges when it is rejected."""

    alpha: Annotated[float, Field(gt=0, lt=0.5)]
    sided: Annotated[int, Field(ge=1, le=2)]
    sequence: Annotated[list[Name], AfterValidator(distinct)] = Field(
        default=[], description="The rules in order. Each gets all of alpha once those before it are rejected."
    )
    weights: Weights = Field(default={}, description="By rule, its share of alpha at the start.")
    edges: dict[Name, Weights] = Field(default={}, description="By rule, how its share is divided once it is rejected.")

    @cached_property
    def rules(self) -> list[str]:
        """In an order that does not depend on how a mapping was written."""
        return self.sequence or sorted(self.weights, key=lambda name: (-self.weights[name], name))

    @cached_property
    def passes(self) -> dict[str, dict[str, float]]:
        return {giver: {taker: 1.0} for giver, taker in pairwise(self.sequence)} or self.edges

    def share_of(self, rule: str, rejected: Collection[str] = ()) -> float:
        """What it holds once these others have been rejected, in whatever order."""
        return float(self._after(frozenset(rejected) - {rule})[0][rule])

    def shares_open_to(self, rule: str) -> dict[frozenset[str], float]:
        """For each set of other hypotheses that might be rejected, the smallest sets first."""
        others = [name for name in self.rules if name != rule]
        sets = (frozenset(it) for size in range(len(others) + 1) for it in combinations(others, size))
        return {rejected: self.share_of(rule, rejected) for rejected in sets}

    def rejected_without(self, rule: str, rejects_at: Callable[[str, float], bool]) -> list[str]:
        """The others that are rejected with no alpha from this rule, so that no two rest only on each other."""
        rejected: list[str] = []
        while True:
            shares = {it: self.share_of(it, rejected) for it in self.rules if it != rule and it not in rejected}
            if not (further := [name for name, share in shares.items() if share and rejects_at(name, share)]):
                return rejected
            rejected += further

    def alpha_at(self, share: float) -> float:
        return float(_exactly(self.alpha) * _exactly(share))

    def level(self, share: float) -> str:
        return (
            f"a {'one' if self.sided == 1 else 'two'}-sided alpha of {self.alpha * share:.4g}" if share else "no alpha"
        )

    def check(self, rules: Collection[str]) -> Iterator[Problem]:
        if bool(self.sequence) == bool(self.weights) or (self.sequence and self.edges):
            yield Problem((), "give either `sequence`, or `weights` with `edges`")
            return
        key = "sequence" if self.sequence else "weights"
        if not 2 <= len(self.rules) <= MOST_HYPOTHESES:
            yield Problem((key,), f"should name from 2 to {MOST_HYPOTHESES} rules")
            return
        problems = [Problem(self.path_of(it), not_among(it, "a rule", rules)) for it in self.rules if it not in rules]
        problems += [*_check_total(("weights",), self.weights), *self._check_edges()]
        yield from problems or self._check_reach()

    def path_of(self, rule: str) -> Path:
        return ("sequence", self.sequence.index(rule)) if self.sequence else ("weights", rule)

    def _check_edges(self) -> Iterator[Problem]:
        for giver, takers in self.edges.items():
            if giver not in self.weights:
                yield Problem(("edges", giver), not_among(giver, "a rule in `weights`", self.weights))
            for taker in takers:
                if taker == giver:
                    yield Problem(("edges", giver, taker), "passes alpha from a rule to itself; remove it")
                elif taker not in self.weights:
                    yield Problem(("edges", giver, taker), not_among(taker, "a rule in `weights`", self.weights))
            yield from _check_total(("edges", giver), takers)

    def _check_reach(self) -> Iterator[Problem]:
        for name in self.rules:
            if not self.share_of(name, self.rules):
                yield Problem(
                    self.path_of(name), "can never hold any alpha; give it a weight, or an edge that leads to it"
                )

    @cached_property
    def _graphs(self) -> dict[frozenset[str], "_Graph"]:
        first = self.weights or {self.sequence[0]: 1.0}
        weights = {name: _exactly(first.get(name, 0)) for name in self.rules}
        edges = {(a, b): _exactly(self.passes.get(a, {}).get(b, 0)) for a in self.rules for b in self.rules if a != b}
        return {frozenset(): (weights, edges)}

    def _after(self, rejected: frozenset[str]) -> "_Graph":
        if rejected not in self._graphs:
            last = max(rejected)
            self._graphs[rejected] = _without(last, *self._after(rejected - {last}))
        return self._graphs[rejected]


_Graph = tuple[dict[str, Fraction], dict[tuple[str, str], Fraction]]


def _without(gone: str, weights: dict[str, Fraction], edges: dict[tuple[str, str], Fraction]) -> _Graph:
    """One step of Bretz and others' algorithm. In fractions, so that no order of rejections rounds differently."""

    def edge(giver: str, taker: str) -> Fraction:
        kept = 1 - edges[giver, gone] * edges[gone, giver]
        return (edges[giver, taker] + edges[giver, gone] * edges[gone, taker]) / kept if kept else Fraction(0)

    left = {name: weight + weights[gone] * edges[gone, name] for name, weight in weights.items() if name != gone}
    return left, {pair: edge(*pair) for pair in edges if gone not in pair}


def _exactly(weight: float) -> Fraction:
    return Fraction(str(weight))


def _check_total(path: Path, weights: dict[str, float]) -> Iterator[Problem]:
    if (total := sum(map(_exactly, weights.values()))) > 1:
        yield Problem(path, f"add up to {float(total):.15g}, which would spend more than alpha; keep them to 1 in all")
