"""One look's cut-offs, and what they make of a split. The live rule, the tables and the simulator share them."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np

from trialwatch.stats.case_split import CaseSplit


@dataclass(frozen=True, slots=True)
class Stage:
    size: int
    efficacy: float | None
    predictive_futility: float | None
    final_size: int
    final_efficacy: float

    @property
    def is_final(self) -> bool:
        return self.size == self.final_size

    def p_success(self, model: CaseSplit, vaccine: Any, cases: int) -> Any:
        return model.p_success(vaccine, cases, size=self.final_size, cutoff=self.final_efficacy)

    def verdicts(self, model: CaseSplit, vaccine: Any, cases: int) -> Any:
        verdict: Any = "no_difference" if self.is_final else "continue"
        if self.predictive_futility:
            verdict = np.where(self.p_success(model, vaccine, cases) < self.predictive_futility, "futility", verdict)
        return np.where(model.p_better(vaccine, cases) > (self.efficacy or np.inf), "benefit", verdict)

    def bounds(self, model: CaseSplit, cases: int) -> tuple[int | None, int | None]:
        """In vaccine cases: the most that show benefit, and the fewest that show futility."""
        fewest = bisect_left(range(cases + 1), True, key=lambda it: self.verdicts(model, it, cases) == "futility")
        return model.most_for_benefit(cases, self.efficacy), fewest if fewest <= cases else None


def false_benefit(model: CaseSplit, looks: Sequence[tuple[int, float | None]]) -> float:
    """The exact type I error of looks at these sizes and cut-offs, if futility is never obeyed."""
    sizes = list(accumulate((size for size, _ in looks), max))
    bounds = [model.most_for_benefit(size, cutoff) for size, (_, cutoff) in zip(sizes, looks, strict=True)]
    return sum(model.exits(model.min_efficacy, sizes, bounds).high)
