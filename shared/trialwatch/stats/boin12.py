"""BOIN12: dose finding on toxicity and efficacy together (Lin et al., 2020). Doses count from 1."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

from trialwatch.stats.beta import UNIFORM, Beta
from trialwatch.stats.boin import TIE, chance_above, interval_for, lowest_of_best, nearest_to_target

Case = Literal["A", "B", "C", "explore", "no_data"]


@dataclass(frozen=True, slots=True)
class Utilities:
    """The worth of each joint outcome, from 0 to 100."""

    efficacy_only: float
    both: float
    neither: float
    toxicity_only: float

    def expected(self, toxicity: float, efficacy: float) -> float:
        """The mean utility at these independent chances, scaled to lie between 0 and 1."""
        if_toxic = efficacy * self.both + (1 - efficacy) * self.toxicity_only
        if_not = efficacy * self.efficacy_only + (1 - efficacy) * self.neither
        return (toxicity * if_toxic + (1 - toxicity) * if_not) / 100

    @property
    def additive(self) -> bool:
        """Whether the two totals fix the utility, however the outcomes are paired."""
        return abs(self.both + self.neither - self.efficacy_only - self.toxicity_only) < TIE


@dataclass(frozen=True, slots=True)
class DoseCounts:
    """What is known at one dose. Each count has its own denominator, since not everyone is evaluable for both."""

    n: int = 0
    quasi_events: float = 0
    toxicities: int = 0
    toxicity_n: float = 0
    responses: int = 0
    efficacy_n: float = 0

    @property
    def tried(self) -> bool:
        return self.n > 0 or self.toxicity_n > 0

    @property
    def toxicity_rate(self) -> float:
        return self.toxicities / self.toxicity_n if self.toxicity_n else 0.0

    @property
    def utility(self) -> Beta:
        return UNIFORM.after(self.quasi_events, self.n)


@dataclass(frozen=True, slots=True)
class NextDose:
    """The next dose (None: stop), the row of the decision table that gave it, and the doses it was compared with."""

    dose: int | None
    case: Case
    candidates: list[int]
    tied: bool


@dataclass(frozen=True, slots=True)
class Boin12Selection:
    mtd: int | None
    obd: int | None


@dataclass(frozen=True, slots=True)
class Boin12Model:
    toxicity_limit: float
    efficacy_limit: float
    toxicity_cutoff: float
    efficacy_cutoff: float
    utilities: Utilities
    n_star: int
    explore_at: int | None

    @property
    def benchmark(self) -> float:
        return (1 + self.utilities.expected(self.toxicity_limit, self.efficacy_limit)) / 2

    def evidence(self, n: int, toxicities: int, responses: int, both: int) -> DoseCounts:
        """The evidence from complete outcomes; `toxicities` and `responses` include those with `both`."""
        cells = {(1, 1): both, (1, 0): toxicities - both, (0, 1): responses - both}
        cells[0, 0] = n - sum(cells.values())
        quasi_events = sum(count * self.utilities.expected(*cell) for cell, count in cells.items())
        return DoseCounts(n, quasi_events, toxicities, n, responses, n)

    def desirability(self, dose: DoseCounts) -> float:
        return dose.utility.above(self.benchmark)

    def too_toxic(self, toxicities: int, n: float) -> bool:
        return n > 0 and chance_above(self.toxicity_limit, toxicities, n) >= self.toxicity_cutoff

    def futile(self, responses: int, n: float) -> bool:
        return n > 0 and UNIFORM.after(responses, n).below(self.efficacy_limit) >= self.efficacy_cutoff

    def highest_safe(self, doses: Sequence[DoseCounts]) -> int:
        """The dose below the lowest that is too toxic; 0 if that is dose 1."""
        toxic = (below for below, dose in enumerate(doses) if self.too_toxic(dose.toxicities, dose.toxicity_n))
        return next(toxic, len(doses))

    def admissible(self, doses: Sequence[DoseCounts]) -> list[int]:
        safe = doses[: self.highest_safe(doses)]
        return [level for level, dose in enumerate(safe, 1) if not self.futile(dose.responses, dose.efficacy_n)]

    def next_dose(self, doses: Sequence[DoseCounts], current: int) -> NextDose:
        here, interval, admissible = doses[current - 1], interval_for(self.toxicity_limit), self.admissible(doses)
        lower, higher = current - 1, current + 1

        def first_of(case: Case, *levels: int) -> NextDose:
            candidates = [level for level in levels if level in admissible]
            return NextDose(next(iter(candidates), None), case, candidates, tied=False)

        def best_of(case: Case, *levels: int) -> NextDose:
            scores = {level: self.desirability(doses[level - 1]) for level in levels if level in admissible}
            best = [level for level, score in scores.items() if score >= max(scores.values()) - TIE]
            return NextDose(max(best, default=None), case, list(scores), tied=len(best) > 1)

        if not here.tried:
            return first_of("no_data", current, lower)
        if here.toxicity_rate >= interval.deescalate:
            return first_of("C", lower, current)
        well_studied = self.explore_at is not None and here.n >= self.explore_at
        if well_studied and higher in admissible and not doses[higher - 1].tried:
            return first_of("explore", higher)
        if here.toxicity_rate > interval.escalate and here.n >= self.n_star:
            return best_of("B", lower, current)
        return best_of("A", lower, current, higher)

    def select(self, doses: Sequence[DoseCounts]) -> Boin12Selection:
        """The maximum tolerated dose, and the optimal biological dose at or below it."""
        safe = {level: dose for level, dose in enumerate(doses[: self.highest_safe(doses)], 1) if dose.toxicity_n}
        if not safe:
            return Boin12Selection(None, None)
        rates, sizes = [dose.toxicity_rate for dose in safe.values()], [dose.toxicity_n for dose in safe.values()]
        mtd = nearest_to_target(list(safe), rates, sizes, self.toxicity_limit)
        means = {level: safe[level].utility.mean for level in self.admissible(doses) if level in safe and level <= mtd}
        return Boin12Selection(mtd, lowest_of_best(means))

    def rank_scores(self, sizes: Iterable[int]) -> dict[tuple[int, int, int], int | None]:
        """The rank-based desirability score of every (n, toxicities, responses); None where it is eliminated."""
        if not self.utilities.additive:
            raise ValueError("scores by totals need additive utilities")
        cells = [(n, toxic, responded) for n in sizes for toxic in range(n + 1) for responded in range(n + 1)]
        scores = {
            (n, toxic, responded): self.desirability(self.evidence(n, toxic, responded, min(toxic, responded)))
            for n, toxic, responded in cells
            if not self.too_toxic(toxic, n) and not self.futile(responded, n)
        }
        ranked = sorted(scores.values())
        return {cell: 1 + bisect_left(ranked, scores[cell] - 1e-12) if cell in scores else None for cell in cells}
