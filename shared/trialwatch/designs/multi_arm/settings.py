"""The rule's keys. Each arm is compared as `group_sequential` would compare it, so most are that kind's."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from trialwatch.designs.group_sequential.comparisons import Merges, Strata, Test
from trialwatch.designs.group_sequential.settings import SequentialSettings
from trialwatch.protocol.allocation import Small
from trialwatch.protocol.fields import Label, Name, distinct
from trialwatch.protocol.hypotheses import Hypotheses
from trialwatch.protocol.margins import Margin
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import Problem, not_among
from trialwatch.rules.boundaries import BoundarySettings, FutilitySettings, check_shared_bounds
from trialwatch.rules.claims import Claim
from trialwatch.rules.imputation import ImputedValue
from trialwatch.rules.look_settings import EfficacySettings, Sizes
from trialwatch.stats.many_to_one import EXACT_LOOKS, ManyToOne

MOST_ARMS, MOST_LOOKS = 20, 10
_SMALLEST_STEP = 0.02
_NEVER_CROSSED = 40.0  # the highest bound that can be printed

Arms = Annotated[list[Label], Field(max_length=MOST_ARMS), AfterValidator(distinct)]


@dataclass(frozen=True)
class ArmClaim(Claim):
    def is_made_by(self, verdict: str, values: Mapping[str, Any]) -> bool:
        return values.get("verdicts", {}).get(self.treated) in self.verdicts


class _Pair(SequentialSettings):
    """Its bounds are solved for it, so it holds no share of alpha of its own."""

    passes_alpha_on: bool = False

    @property
    def tests_superiority(self) -> bool:
        return not self.passes_alpha_on

    def is_among_hypotheses(self, protocol: Protocol) -> bool:
        return self.passes_alpha_on


class MultiArmSettings(EfficacySettings):
    fixed = (*(key for key in SequentialSettings.fixed if key != "treated"), "spare_arms")
    test_keys = ("boundary",)

    kind: Literal["multi_arm"]
    treated: Annotated[Arms, Field(min_length=1)]  # type: ignore[assignment]
    control: Label
    added: Arms = []
    spare_arms: Annotated[int, Field(ge=0, le=MOST_ARMS)] = 0
    ratio: dict[Label, Small] | None = None
    test: Test | None = None
    strata: Strata = []
    adjust_for: Strata = []
    noninferiority: Margin | None = None
    merge: Merges = []
    impute: dict[Name, Annotated[list[ImputedValue], Field(min_length=1)]] = {}
    looks: Annotated[Sizes, Field(max_length=MOST_LOOKS)]
    boundary: BoundarySettings
    futility: FutilitySettings | None = None

    @property
    def treated_arms(self) -> tuple[str, ...]:
        return *self.treated, *self.added

    @property
    def paced_by(self) -> str:
        return self.control

    @property
    def fractions(self) -> list[float]:
        return [size / self.looks[-1] for size in self.looks]

    @property
    def alpha_each(self) -> float:
        """The share of alpha for which each arm stands, whether it began with the trial or was added."""
        return 1 / (len(self.treated) + self.spare_arms)

    @property
    def overspending(self) -> float:
        """What alpha is multiplied by, once more arms have been added than alpha was kept for."""
        return max(len(self.treated_arms) * self.alpha_each, 1)

    @property
    def one_sided_alpha(self) -> float:
        if self.boundary.alpha:
            return self.overspending * self.boundary.alpha / self.boundary.sided
        printed = tuple(zip(self.fractions, self.boundary.z or (), strict=True))
        return ManyToOne.sharing(1, [1] * len(self.treated)).spent(printed)

    def arms_counted(self, protocol: Protocol) -> tuple[str, ...]:
        return *self.treated_arms, self.control

    def pair(self, arm: str, bounds: Sequence[float] = ()) -> SequentialSettings:
        """One arm against the control, as a one-sided test with these bounds printed."""
        shared = self.model_fields_set & SequentialSettings.model_fields.keys()
        printed = [min(bound, _NEVER_CROSSED) for bound in bounds or [_NEVER_CROSSED] * len(self.looks)]
        own = {"kind": "group_sequential", "treated": arm, "boundary": BoundarySettings(sided=1, z=printed)}
        keys: dict[str, Any] = {key: getattr(self, key) for key in shared} | own
        return _Pair.model_construct(passes_alpha_on=self.share is not None, **keys)

    def claims(self, protocol: Protocol) -> Sequence[Claim]:
        """Among `hypotheses` a past look is tested again, and a margin is not followed by superiority."""
        rule = self.with_share(1) if self.is_among_hypotheses(protocol) else self
        claims = (ArmClaim(**vars(it)) for arm in self.treated_arms for it in rule.pair(arm).claims(protocol))
        return [replace(it, name=f"{it.treated}:{it.name}" if it.name else it.treated or "") for it in claims]

    def check_arms(self, protocol: Protocol) -> Iterator[Problem]:
        for key, arms in (("treated", self.treated), ("added", self.added), ("control", [self.control])):
            yield from (
                Problem((key,), not_among(it, "an arm", protocol.arms)) for it in arms if it not in protocol.arms
            )
        if self.control in self.treated_arms:
            yield Problem(("control",), "should be another arm than those that are compared with it")
        if both := [arm for arm in self.added if arm in self.treated]:
            yield Problem(("added",), f"{both[0]} is in `treated` already; name it once")

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        if problems := [*self.check_arms(protocol), *self._check_ratio(protocol), *self._check_bound_keys()]:
            yield from problems
            return
        yield from self.pair(self.treated[0]).model_copy(update={"futility": None}).check(protocol)
        yield from self._check_bounds(protocol)

    def check_sharing(self, family: Hypotheses) -> Iterator[Problem]:
        yield from check_shared_bounds(self.boundary, self.futility, family)
        if self.added or self.spare_arms:
            why = "cannot be used among `hypotheses`, as the rule may have passed its alpha on before an arm is added"
            yield Problem(("added" if self.added else "spare_arms",), why)

    def arms_in(self, protocol: Protocol) -> ManyToOne:
        """How the z of the arms in `treated` go together."""
        if self.why_independent(protocol):
            return ManyToOne((0.0,) * len(self.treated))
        shares = self.shares_in(protocol)
        return ManyToOne.sharing(shares[self.control], [shares[arm] for arm in self.treated])

    def shares_in(self, protocol: Protocol) -> Mapping[str, int]:
        if protocol.allocation and len(shares := protocol.allocation.shares(protocol.arms)) == len(protocol.arms):
            return dict(zip(protocol.arms, shares, strict=True))
        return dict.fromkeys(protocol.arms, 1) | (self.ratio or {})

    def why_independent(self, protocol: Protocol) -> str | None:
        """Why the ratio does not give the correlation. To take it as none is then on the safe side."""
        if any(rule.sets_weights and not rule.retired for rule in protocol.rules.values()):
            return "allocation adapts to the outcomes"
        return "the arms' variances differ at a margin" if self.noninferiority else None

    def planned_bounds(self, protocol: Protocol, share: float = 1) -> list[float]:
        """Of the arms in `treated`, with this share of the rule's alpha."""
        if boundary := self.boundary.computed:
            at_level = replace(boundary, alpha=boundary.alpha * share * len(self.treated) * self.alpha_each)
            return self.arms_in(protocol).bounds(at_level, self.fractions)
        return list(self.boundary.z or ())

    def _check_ratio(self, protocol: Protocol) -> Iterator[Problem]:
        if self.ratio is None:
            return
        if protocol.allocation:
            yield Problem(
                ("ratio",), "is for a trial that is randomised elsewhere; `allocation` gives it, so remove it"
            )
        elif self.ratio.keys() != set(arms := self.arms_counted(protocol)):
            yield Problem(("ratio",), f"should give one number for each of: {', '.join(arms)}")

    def _check_bound_keys(self) -> Iterator[Problem]:
        boundary, looks = self.boundary, len(self.looks)
        yield from (problem.under("boundary") for problem in boundary.check(looks))
        if self.noninferiority and boundary.sided == 2:
            yield Problem(("boundary", "sided"), "a margin is tested on one side; set `sided: 1` and halve alpha")
        spends = boundary.computed is not None and boundary.computed.spends
        if self.futility and self.futility.binding:
            yield Problem(
                ("futility", "binding"), "would not hold the family-wise error if an arm were kept; set it to false"
            )
        elif self.futility:
            one_sided = boundary.model_copy(update={"sided": 1})
            yield from (problem.under("futility") for problem in self.futility.check(looks, one_sided))
        if (self.added or self.spare_arms) and not spends:
            yield Problem(("added" if self.added else "spare_arms",), "needs a spending family in `boundary`")
        if boundary.family and not spends and looks > EXACT_LOOKS:
            yield Problem(("looks",), f"more than {EXACT_LOOKS} need a spending family in `boundary`")
        if any(later - earlier < _SMALLEST_STEP for earlier, later in pairwise(self.fractions)):
            yield Problem(("looks",), "two are under 2% of the planned size apart; merge them")

    def _check_bounds(self, protocol: Protocol) -> Iterator[Problem]:
        bounds = self.planned_bounds(protocol)
        if self.boundary.family == "haybittle_peto" and bounds[-1] > _NEVER_CROSSED:
            yield Problem(("boundary",), "interim bounds of 3 already spend more than alpha; take fewer looks")
        elif self.boundary.z and self.one_sided_alpha >= 0.5:
            yield Problem(("boundary", "z"), "spends an alpha of 0.5 or more; raise the bounds")
        elif self.futility and any(low >= high for low, high in zip(self.futility.z or (), bounds, strict=False)):
            yield Problem(("futility", "z"), "reaches the boundary for benefit; lower it")
