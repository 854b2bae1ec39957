"""Outcomes that are still pending, by the approximated likelihood of TITE-BOIN12 (Zhou et al., 2022)."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import fsum


@dataclass(frozen=True, slots=True)
class PartialOutcome:
    """One outcome: known, or None after this share of its window."""

    event: bool | None
    elapsed: float = 1.0

    @property
    def weight(self) -> float:
        return min(max(self.elapsed, 0.0), 1.0) if self.event is None else 1.0


@dataclass(frozen=True, slots=True)
class Imputation:
    events: int
    effective_n: float

    def chance(self, outcome: PartialOutcome) -> float:
        """The chance of the event, given none so far and an onset that is uniform over the window."""
        if outcome.event is not None:
            return float(outcome.event)
        rate = self.events / self.effective_n if self.effective_n else 0.0
        return rate * (1 - outcome.weight) / (1 - rate * outcome.weight)


def impute(outcomes: Sequence[PartialOutcome]) -> Imputation:
    return Imputation(sum(bool(outcome.event) for outcome in outcomes), fsum(outcome.weight for outcome in outcomes))
