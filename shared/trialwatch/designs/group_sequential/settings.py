"""The rule's keys taken together, and the faults that lie between them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from math import inf
from typing import Annotated, Literal, Self

from pydantic import Field

from trialwatch.designs.group_sequential.comparisons import (
    FinalTest,
    Merges,
    Strata,
    Test,
    TwoArmAnalysis,
)
from trialwatch.designs.group_sequential.resize_settings import Resize
from trialwatch.designs.group_sequential.words import NONINFERIOR
from trialwatch.protocol import limits
from trialwatch.protocol.cluster_checks import too_few_sites
from trialwatch.protocol.fields import Label, Name
from trialwatch.protocol.hypotheses import Hypotheses
from trialwatch.protocol.margins import Margin
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import Problem, not_among
from trialwatch.rules.boundaries import SMALLEST_STEP, BoundarySettings, FutilitySettings, check_shared_bounds
from trialwatch.rules.claims import Claim
from trialwatch.rules.imputation import ImputedValue
from trialwatch.rules.look_settings import EfficacySettings, Sizes, TwoArmSettings
from trialwatch.stats.crossing import alpha_spent
from trialwatch.stats.sequential_design import Design

OWN = ""  # the name of the rule's own comparison, which no attached analysis can have
PER_PROTOCOL = "per protocol"  # nor this one, which repeats it under a margin


class SequentialSettings(TwoArmSettings, EfficacySettings):
    fixed = (
        *EfficacySettings.fixed,
        "test",
        "strata",
        "adjust_for",
        "noninferiority",
        "merge",
        "impute",
        "analyses",
        "final",
    )
    test_keys = ("boundary", "final")
    weighs_stages = True

    kind: Literal["group_sequential"]
    treated: Label
    control: Label
    test: Test | None = None
    strata: Strata = []
    adjust_for: Strata = []
    noninferiority: Margin | None = None
    merge: Merges = []
    looks: Annotated[Sizes, Field(max_length=limits.BOUNDARY_LOOKS)]
    safety_looks: Sizes | None = None
    boundary: BoundarySettings
    futility: FutilitySettings | None = None
    design_drift: Annotated[float, Field(gt=0, le=40)] | None = None
    impute: dict[Name, Annotated[list[ImputedValue], Field(min_length=1)]] = {}
    analyses: Annotated[list[TwoArmAnalysis], Field(max_length=20)] = []
    final: FinalTest | None = None
    resize: Resize | None = None

    @property
    def planned_size(self) -> int:
        return self.looks[-1]

    @property
    def may_resize(self) -> bool:
        return self.resize is not None

    @property
    def review_at(self) -> int | None:
        """The size at which a blinded review sets the size."""
        return self.resize.blinded.at if self.resize and self.resize.blinded else None

    def why_no_stages(self, protocol: Protocol) -> str | None:
        """Why the data after a look are not independent of those in it, so that no weights would hold alpha."""
        if protocol.clusters:
            return "the stages share their sites"
        source = protocol.endpoints[protocol.source_of(self.endpoint)]
        if source.repeated and (self.count == "when_known" or source.window is None or source.opens != source.closes):
            return "later visits change values that a look has counted"
        return None

    def resized(self, size: int | None) -> Self:
        if self.resize is None or size is None or size == self.planned_size:
            return self
        looks = (
            [-(-it * size // self.planned_size) for it in self.looks] if self.review_at else [*self.looks[:-1], size]
        )
        return self.with_share(self.share).model_copy(update={"looks": looks})

    def places(self, protocol: Protocol, size: int | None = None) -> int | None:
        if self.resize is None or protocol.max_participants is None:
            return None
        return int(self.resize.places(size or self.planned_size, self.planned_size, protocol.max_participants))

    @property
    def binding(self) -> bool:
        return self.futility is not None and self.futility.binding

    @property
    def tests_superiority(self) -> bool:
        """After non-inferiority. Among `hypotheses` its alpha goes to the next, and cannot be spent here as well."""
        return self.share is None

    @property
    def one_sided_alpha(self) -> float:
        boundary = self.boundary
        spent = boundary.alpha or alpha_spent(self.design.fractions, boundary.z or (), boundary.sided)[-1]
        return spent / boundary.sided

    @cached_property
    def design(self) -> Design:
        return Design(
            fractions=tuple(size / self.planned_size for size in self.looks),
            sided=self.boundary.sided,
            efficacy=self.boundary.computed or tuple(self.boundary.z or ()),
            futility=self.futility.bounds if self.futility else None,
            binding=self.binding,
        )

    @cached_property
    def comparisons(self) -> dict[str, TwoArmAnalysis]:
        own = TwoArmAnalysis.model_construct(
            name=OWN,
            endpoint=self.endpoint,
            test=self.test,
            strata=self.strata,
            merge=self.merge,
            adjust_for=self.adjust_for,
            noninferiority=self.noninferiority,
        )
        beside = [own.model_copy(update={"name": PER_PROTOCOL, "arms": "per_protocol"})] if self.noninferiority else []
        return {analysis.name: analysis for analysis in (own, *beside, *self.analyses)}

    def claims(self, protocol: Protocol) -> Sequence[Claim]:
        (superior,), margin = super().claims(protocol), self.noninferiority
        if margin is None:
            return [superior]
        limit = margin.limit(protocol.endpoints[self.endpoint])
        main = replace(superior, verdicts=(NONINFERIOR, "benefit"), scale=margin.key, null=limit)
        return [main] if self.is_among_hypotheses(protocol) else [main, replace(superior, name="superiority")]

    def size_after(self, reached: int) -> int | None:
        sizes = (*self.looks, *(self.safety_looks or ()), self.review_at or 0)
        return min((size for size in sizes if size > reached), default=None)

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        yield from super().check(protocol)
        yield from self.comparisons[OWN].check(protocol)
        for index, analysis in enumerate(self.analyses):
            yield from (problem.under("analyses", index) for problem in analysis.check(protocol))
            if any(earlier.name == analysis.name for earlier in self.analyses[:index]):
                yield Problem(("analyses", index, "name"), "is taken by an earlier analysis; choose another")
        yield from self._check_imputation(protocol)
        yield from self._check_safety_looks()
        yield from self._check_margin()
        yield from (problem.under("resize") for problem in self._check_resize(protocol))
        if self.final:
            yield from (problem.under("final") for problem in self._check_final(self.final, protocol))
        yield from list(self._check_bound_keys()) or self._check_bounds()

    def check_clusters(self, protocol: Protocol) -> Iterator[Problem]:
        yield from self.comparisons[OWN].check_clusters(protocol)
        for index, analysis in enumerate(self.analyses):
            yield from (problem.under("analyses", index) for problem in analysis.check_clusters(protocol))
        if shortage := too_few_sites(protocol, (self.treated, self.control)):
            yield Problem(("test",), shortage)
        # Both need the true information at a look, which turns on the intracluster correlation.
        if self.binding:
            yield Problem(("futility", "binding"), "could inflate alpha when sites are randomised; set it to false")
        if self.resize:
            yield Problem(("resize",), "takes participants as independent, but sites are randomised; remove it")
        if self.design_drift:
            yield Problem(("design_drift",), "is for conditional power, which is not given for clusters; remove it")

    def check_sharing(self, family: Hypotheses) -> Iterator[Problem]:
        yield from check_shared_bounds(self.boundary, self.futility, family)
        if self.resize and self.resize.promising_zone:
            fault = "needs a final boundary that is known, but among `hypotheses` it moves; amend `looks` instead"
            yield Problem(("resize", "promising_zone"), fault)

    def _check_imputation(self, protocol: Protocol) -> Iterator[Problem]:
        imputable = [name for name, it in protocol.measured.items() if it.window and it.type != "time_to_event"]
        for name, choices in self.impute.items():
            if name not in imputable:
                yield Problem(("impute", name), not_among(name, "an endpoint assessed in a window", imputable))
                continue
            for index, choice in enumerate(choices):
                problems = choice.check(protocol.measured[name], protocol)
                yield from (problem.under("impute", name, index) for problem in problems)
                if bool(choice.when) == (index == len(choices) - 1):
                    yield Problem(
                        ("impute", name, index), "give `when` for every value but the last, which is the rest"
                    )

    def _check_safety_looks(self) -> Iterator[Problem]:
        if self.safety_looks is None:
            return
        if self.safety_looks[-1] > self.planned_size or set(self.safety_looks) & set(self.looks):
            yield Problem(("safety_looks",), "should come before the last of `looks`, and repeat none of them")
        if not any(analysis.safety for analysis in self.analyses):
            yield Problem(("safety_looks",), "would show nothing; add one of `analyses` with `safety: true`")

    def _check_resize(self, protocol: Protocol) -> Iterator[Problem]:
        if self.resize and (endpoint := protocol.endpoints.get(self.endpoint)):
            yield from self.resize.check(self.looks, endpoint, protocol.max_participants)
            if self.resize.promising_zone and not protocol.clusters and (why := self.why_no_stages(protocol)):
                yield Problem(("promising_zone",), f"would not hold alpha, as {why}; remove it")
            if sum(getattr(it, "may_resize", False) and not it.retired for it in protocol.rules.values()) > 1:
                yield Problem(
                    (), "sets the limit of enrolment, so only one rule can have it; remove it from the others"
                )

    def _check_margin(self) -> Iterator[Problem]:
        if self.noninferiority and self.boundary.sided == 2:
            yield Problem(("boundary", "sided"), "a margin is tested on one side; set `sided: 1` and halve alpha")
        finals = [self.comparisons.get(name) for name in self.final.names.values()] if self.final else []
        if finals and any(it and it.noninferiority for it in (self.comparisons[OWN], *finals)):
            yield Problem(("final",), "does not go with a margin, which needs one test at every look; remove it")

    def _check_final(self, final: FinalTest, protocol: Protocol) -> Iterator[Problem]:
        attached = {analysis.name: analysis for analysis in self.analyses}
        for key, name in final.names.items():
            if (analysis := attached.get(name)) is None:
                yield Problem((key,), not_among(name, "one of `analyses`", attached))
            elif analysis.population or analysis.arms != "as_randomised":
                yield Problem((key,), "should compare everyone as randomised; remove its `population` and `arms`")
            elif {analysis.endpoint, self.endpoint} <= protocol.endpoints.keys() and (
                protocol.source_of(analysis.endpoint) != (source := protocol.source_of(self.endpoint))
            ):
                yield Problem((key,), f"should analyse {source}, or an endpoint derived from it")
        if final.fallback and final.analysis in attached and attached[final.analysis].test != "proportional_odds":
            yield Problem(("fallback",), "is for when proportional odds fail, which `analysis` does not use; remove it")

    def _check_bound_keys(self) -> Iterator[Problem]:
        yield from (problem.under("boundary") for problem in self.boundary.check(len(self.looks)))
        if self.futility:
            yield from (problem.under("futility") for problem in self.futility.check(len(self.looks), self.boundary))
        if any(later - earlier < SMALLEST_STEP for earlier, later in pairwise(self.design.fractions)):
            yield Problem(("looks",), "two are under 0.01% of the planned size apart; merge them")

    def _check_bounds(self) -> Iterator[Problem]:
        if self.boundary.family == "haybittle_peto" and self.design.planned[-1].upper == inf:
            yield Problem(("boundary",), "interim bounds of 3 already spend more than alpha; take fewer looks")
        elif self.futility and self.boundary.z and alpha_spent(self.design.fractions, self.boundary.z, 1)[-1] >= 0.5:
            yield Problem(("boundary", "z"), "spends an alpha of 0.5 or more; raise the bounds")
        elif self.futility and self.futility.z:
            planned = self.design.planned
            if any(stage.lower >= stage.upper for stage in planned) or planned[-1].upper == inf:
                yield Problem(("futility", "z"), "leaves too few trials running to reach the last look; lower it")
