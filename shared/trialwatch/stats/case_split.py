"""A vaccine's efficacy, from how the cases split between the arms.

Given the number of cases, the vaccine's count is binomial. Its chance, the share, has a beta prior.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import betainc, betaln, gammaln

from trialwatch.stats.beta import Beta
from trialwatch.stats.binomial_paths import Exits, exits

Floats = NDArray[np.float64]


@dataclass(frozen=True, slots=True)
class CaseSplit:
    """Counts may be arrays that broadcast with `ratio`."""

    prior: Beta
    min_efficacy: float
    ratio: Any  # the vaccine's follow-up over the control's

    def share_at(self, efficacy: float) -> Any:
        odds = self.ratio * (1 - efficacy)
        return odds / (1 + odds)

    def efficacy_at(self, share: float) -> float:
        return float(1 - share / (self.ratio * max(1 - share, 1e-12)))

    def estimate(self, vaccine: int, cases: int) -> float | None:
        """One less the ratio of the rates, which has no value until the control has a case."""
        return self.efficacy_at(vaccine / cases) if vaccine < cases else None

    def interval(self, vaccine: int, cases: int) -> list[float]:
        """The central 95% credible interval of efficacy."""
        return [self.efficacy_at(self.prior.after(vaccine, cases).quantile(it)) for it in (0.975, 0.025)]

    def p_better(self, vaccine: Any, cases: Any) -> Floats:
        """The posterior probability that efficacy is above `min_efficacy`."""
        a, b = self.prior.a + vaccine, self.prior.b + cases - vaccine
        return np.asarray(betainc(a, b, self.share_at(self.min_efficacy)))

    def p_success(self, vaccine: Any, cases: int, *, size: int, cutoff: float) -> Floats:
        """The beta-binomial chance that `p_better` is above `cutoff` at `size` cases, if the ratio stays as it is."""
        to_come = max(size - cases, 0)
        more = np.arange(to_come + 1).reshape(-1, *[1] * np.ndim(vaccine))
        a, b = self.prior.a + vaccine, self.prior.b + cases - vaccine
        ways = gammaln(to_come + 1) - gammaln(more + 1) - gammaln(to_come - more + 1)
        chances = np.exp(ways + betaln(a + more, b + to_come - more) - betaln(a, b))
        passes = self.p_better(vaccine + more, cases + to_come) > cutoff
        return np.asarray(np.minimum((chances * passes).sum(axis=0), 1))

    def most_for_benefit(self, cases: int, cutoff: float | None) -> int | None:
        """The most vaccine cases that pass the cut-off, if any number does."""
        passing = 0 if cutoff is None else np.count_nonzero(self.p_better(np.arange(cases + 1), cases) > cutoff)
        return int(passing) - 1 if passing else None

    def exits(
        self, efficacy: float, sizes: Sequence[int], benefit: Sequence[int | None], futility: Sequence[int | None] = ()
    ) -> Exits:
        """The bounds are in vaccine cases. `high` is benefit and `low` futility, as it counts the control's cases."""
        at_least, at_most = (
            [None if bound is None else size - bound for size, bound in zip(sizes, bounds, strict=False)]
            for bounds in (benefit, futility)
        )
        return exits(sizes, 1 - self.share_at(efficacy), at_most=at_most, at_least=at_least)
