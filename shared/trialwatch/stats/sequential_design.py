"""A whole group-sequential design: the efficacy and futility bounds still to come, given those already used.

Information is a share of the planned size. In a `Stage` that comes from here, `lower` is the futility bound.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from math import inf

from scipy.optimize import brentq
from scipy.special import ndtri

from trialwatch.stats.boundaries import Boundary, Family, bound_crossed_with, lower_bound_crossed_with, spent_by
from trialwatch.stats.crossing import Running, StageBounds, chance_of_upper_exit, mirrored

Printed = tuple[float, ...]

_LARGEST_DRIFT = 1e4


@dataclass(frozen=True, slots=True)
class BetaSpending:
    family: Family
    beta: float
    parameter: float | None = None


@dataclass(frozen=True, slots=True)
class Design:
    """Futility needs a one-sided test, and binding futility an alpha-spending function."""

    fractions: tuple[float, ...]
    sided: int
    efficacy: Boundary | Printed
    futility: BetaSpending | Printed | None = None
    binding: bool = False

    @property
    def planned(self) -> tuple[StageBounds, ...]:
        return self.ahead((), self.fractions)

    @property
    def drift(self) -> float | None:
        """Under beta spending, the E[Z] at information 1 that makes the two bounds meet at the last planned look."""
        return _meeting_drift(self, self.futility.beta) if isinstance(self.futility, BetaSpending) else None

    @property
    def inflation(self) -> float | None:
        """The planned size over that of a single look with the same errors."""
        if not isinstance(self.futility, BetaSpending):
            return None
        single_look = -float(ndtri(self.alpha_spent(self.planned)) + ndtri(self.futility.beta))
        return (_meeting_drift(self, self.futility.beta) / single_look) ** 2

    def ahead(self, used: Sequence[StageBounds], fractions: Sequence[float]) -> tuple[StageBounds, ...]:
        """The bounds of looks at `fractions`, of which the last is final, whether short or over."""
        on_plan = used and tuple(fractions) == self.fractions[len(used) :] and tuple(used) == self.planned[: len(used)]
        return self.planned[len(used) :] if on_plan else _ahead(self, tuple(used), tuple(fractions))

    def at_share(self, share: float) -> "Design":
        """Its efficacy bounds alone, at this share of its alpha."""
        assert isinstance(self.efficacy, Boundary)
        return Design(self.fractions, self.sided, replace(self.efficacy, alpha=self.efficacy.alpha * share))

    def enforced(self, stages: Sequence[StageBounds]) -> list[StageBounds]:
        """The stages as the type I error sees them: with harm as a lower bound, and futility only if it binds."""
        return [it if self.binding else replace(it, lower=mirrored(it.upper, self.sided)) for it in stages]

    def alpha_spent(self, stages: Sequence[StageBounds]) -> float:
        return self.sided * chance_of_upper_exit(Running.start(), self.enforced(stages))


@lru_cache(maxsize=1024)
def _ahead(design: Design, used: tuple[StageBounds, ...], fractions: tuple[float, ...]) -> tuple[StageBounds, ...]:
    stages = _before_spending_beta(design, used, fractions)
    if design.binding or design.drift is not None:
        stages, _ = _sweep(design, stages, len(used), design.drift or 0.0)
    return tuple(stages[len(used) :])


@lru_cache(maxsize=1024)
def _meeting_drift(design: Design, beta: float) -> float:
    stages = _before_spending_beta(design, (), design.fractions)

    @lru_cache
    def surplus(drift: float) -> float:
        _, missed = _sweep(design, stages, 0, drift)
        return missed - beta

    low, high = 0.0, min(stage.upper for stage in stages) - float(ndtri(beta))
    while surplus(high) > 0 and high < _LARGEST_DRIFT:
        low, high = high, 1.25 * high
    return float(brentq(surplus, low, high, xtol=1e-9))


def _before_spending_beta(design: Design, used: Sequence[StageBounds], fractions: Sequence[float]) -> list[StageBounds]:
    """Every stage, used or to come, with printed futility bounds, and efficacy bounds that ignore futility."""
    reached = used[-1].information if used else 0.0

    def printed(bounds: Printed, otherwise: float) -> list[float]:
        # A look that has passed several planned sizes takes the bound of the last.
        planned = list(zip(design.fractions, bounds, strict=False))[::-1]
        spans = zip([reached, *fractions], fractions[:-1], strict=False)
        return [next((bound for at, bound in planned if start < at <= end), otherwise) for start, end in spans]

    if isinstance(design.efficacy, Boundary):
        everywhere = [*(stage.information for stage in used), *fractions]
        uppers = design.efficacy.bounds_after([stage.upper for stage in used], everywhere)[len(used) :]
    else:
        uppers = [*printed(design.efficacy, inf), design.efficacy[-1]]
    lowers = [*printed(design.futility if isinstance(design.futility, tuple) else (), -inf), -inf]
    return [*used, *map(StageBounds, fractions, lowers, uppers)]


def _sweep(design: Design, stages: Sequence[StageBounds], used: int, drift: float) -> tuple[list[StageBounds], float]:
    """Spend beta, and alpha again if futility binds, look by look. Also gives the type II error at this drift."""
    efficacy, futility = design.efficacy, design.futility
    null, alternative, rejected, missed = Running.start(), Running.start(drift), 0.0, 0.0
    settled, starved = list[StageBounds](), False
    for look, stage in enumerate(stages):
        at, lower, upper, last = stage.information, stage.lower, stage.upper, look == len(stages) - 1
        if look >= used and design.binding and isinstance(efficacy, Boundary):
            due = spent_by(1 if last else at, efficacy.family, efficacy.alpha, efficacy.parameter) - rejected
            # Futility has stopped so many trials that even rejecting all the rest would not spend what is due.
            starved = starved or null.above(at, -inf) <= due
            upper = inf if starved else bound_crossed_with(due, null, at)
        if look >= used and not last and isinstance(futility, BetaSpending):
            due = spent_by(at, futility.family, futility.beta, futility.parameter) - missed
            lower = lower_bound_crossed_with(due, alternative, at, upper)
        settled.append(StageBounds(at, lower, upper))
        missed += 0.0 if starved else alternative.below(at, upper if last else lower)
        if not last:
            alternative = alternative.past(at, lower, upper, stages[look + 1].information)
            if design.binding:
                rejected += null.above(at, upper)
                null = null.past(at, lower, upper, stages[look + 1].information)
    return settled, missed
