"""Each arm's chance for the next participant, under methods that keep arms alike. Arithmetic on counts is exact."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from math import sqrt
from typing import Literal

from scipy.special import chdtrc, stdtr

Measure = Literal["variance", "range"]


def imbalances(counts: Sequence[Sequence[int]], weights: Sequence[float], measure: Measure) -> list[Fraction]:
    """Pocock and Simon's (1975) G for each arm, from each factor's counts per arm at the newcomer's level."""

    def spread(sizes: list[int]) -> Fraction:
        if measure == "range":
            return Fraction(max(sizes) - min(sizes))
        arms = len(sizes)
        return Fraction(arms * sum(size * size for size in sizes) - sum(sizes) ** 2, arms * (arms - 1))

    def total(joined: int) -> Fraction:
        # Through text, so that weights of 0.1 and 0.2 tie with one of 0.3.
        terms = (
            Fraction(str(weight)) * spread([size + (arm == joined) for arm, size in enumerate(sizes)])
            for sizes, weight in zip(counts, weights, strict=True)
        )
        return sum(terms, Fraction())

    return [total(arm) for arm in range(len(counts[0]))]


def favouring_lowest(scores: Sequence[Fraction], chance: float) -> list[float]:
    """The lowest-scoring arms share `chance`, and the others the rest. If all tie, all are equal."""
    best = [score == min(scores) for score in scores]
    if all(best):
        return [1 / len(best)] * len(best)
    return [chance / sum(best) if is_best else (1 - chance) / (len(best) - sum(best)) for is_best in best]


@dataclass(frozen=True, slots=True)
class Moments:
    n: int = 0
    total: Fraction = Fraction()
    squares: Fraction = Fraction()

    def plus(self, value: float, times: int = 1) -> "Moments":
        exact = Fraction(str(value))
        return Moments(self.n + times, self.total + times * exact, self.squares + times * exact * exact)

    @property
    def mean(self) -> Fraction:
        return self.total / self.n


@dataclass(frozen=True, slots=True)
class Vote:
    """A factor's test of imbalance between two arms, and the arm (0 or 1) to which the newcomer would mend it."""

    p: float | None = None
    arm: int | None = None

    def cast(self, threshold: float) -> int | None:
        return self.arm if self.p is not None and self.p < threshold else None


def continuous_vote(first: Moments, second: Moments, value: float) -> Vote:
    """By the pooled-variance t test. A newcomer between the two means helps neither arm."""
    freedom = first.n + second.n - 2
    if min(first.n, second.n) < 1 or freedom < 1:
        return Vote()
    pooled = sum(arm.squares - arm.total * arm.mean for arm in (first, second)) / freedom
    if not pooled:
        return Vote()
    t = float(first.mean - second.mean) / sqrt(pooled * (Fraction(1, first.n) + Fraction(1, second.n)))
    means, exact = [first.mean, second.mean], Fraction(str(value))
    arm = means.index(min(means)) if exact > max(means) else means.index(max(means)) if exact < min(means) else None
    return Vote(float(2 * stdtr(freedom, -abs(t))), arm)


def categorical_vote(levels: Sequence[Sequence[int]], newcomers: Sequence[int]) -> Vote:
    """By Pearson's chi-square. `levels` has both arms' counts at each level seen, `newcomers` those at theirs."""
    sizes = [sum(level[arm] for level in levels) for arm in (0, 1)]
    if len(levels) < 2 or not all(sizes):
        return Vote()
    expected = ((level[arm], sum(level) * sizes[arm] / sum(sizes)) for level in levels for arm in (0, 1))
    chi_square = sum((seen - mean) ** 2 / mean for seen, mean in expected)
    surplus = newcomers[0] * sizes[1] - newcomers[1] * sizes[0]
    return Vote(float(chdtrc(len(levels) - 1, chi_square)), int(surplus > 0) if surplus else None)


def by_majority(votes: Iterable[int | None], coin: float) -> list[float]:
    """Minimal sufficient balance (Zhao, Hill and Palesch, 2015): the arm with more votes gets the biased coin."""
    cast = list(votes)
    return favouring_lowest([Fraction(-cast.count(arm)) for arm in (0, 1)], coin)
