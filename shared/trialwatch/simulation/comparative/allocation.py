"""Randomises many trials at once, as `conduct.randomiser` does one.

Callers' arrays have a row for each trial. In here trials lie along the last axis, so each step reads adjacent memory.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from math import lcm
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri, stdtrit

from trialwatch.protocol.allocation import SITE, AllocationSettings, Factor
from trialwatch.protocol.model import Protocol

Array = NDArray[Any]

_ROUNDING = 1e-11  # the live randomiser sums exactly; here, amounts this close in relative terms are equal


@dataclass(frozen=True, slots=True)
class Factors:
    """What the arms are kept alike in: levels counted from 0, and numbers that are not cut into bands."""

    levels: dict[str, Array]
    numbers: dict[str, Array]

    @classmethod
    def of(
        cls, protocol: Protocol, factors: Mapping[str, Factor], baseline: Mapping[str, Array], site: Array
    ) -> "Factors":
        found = cls({}, {})
        for name, factor in factors.items():
            values = site if name == SITE else baseline[name]
            if factor.banded:
                passed = [values >= cut for cut in factor.starts] + [values > cut for cut in factor.above]
                found.levels[name] = np.asarray(np.sum(passed, axis=0, dtype=np.int16))
            elif name != SITE and protocol.baseline[name].type == "number":
                found.numbers[name] = values
            else:
                found.levels[name] = values.astype(np.int32, copy=False)
        return found


def allocate(
    protocol: Protocol, baseline: Mapping[str, Array], site: Array, uniforms: Array, is_open: Array | None = None
) -> Array:
    """Each participant's arm, as an index into `protocol.arms`. Every array is (trials, participants).

    A number field is a float, a binary one 0 or 1, and a category or a site the index of its level. Once arms
    have closed, `is_open` (arms, trials, participants) says where each participant may go.
    """
    if protocol.allocation is None or protocol.allocation.method == "simple":
        if is_open is None:
            return _pick(target_shares(protocol), uniforms)
        shares = target_shares(protocol)[:, None, None] * is_open
        return np.where(
            is_open.all(axis=0), _pick(target_shares(protocol), uniforms), _pick(shares / shares.sum(axis=0), uniforms)
        )
    return np.stack([arm for _, arm in draws(protocol, baseline, site, uniforms, is_open)], axis=1)


def draws(
    protocol: Protocol, baseline: Mapping[str, Array], site: Array, uniforms: Array, is_open: Array | None = None
) -> Iterator[tuple[Array, Array]]:
    """For each participant in turn, the chances (arms, trials) and the arm drawn (trials)."""
    settings = protocol.allocation or AllocationSettings(method="simple")
    factors = Factors.of(protocol, settings.factors, baseline, site)
    method = _METHODS[settings.method](settings, settings.shares(protocol.arms), factors, uniforms.shape)
    for index, draw in enumerate(np.ascontiguousarray(uniforms.T)):
        method.is_open = None if is_open is None else is_open[..., index]
        chances = method.chances(index)
        arm = _pick(chances, draw)
        method.place(arm, draw)
        yield chances, arm


def target_shares(protocol: Protocol) -> Array:
    shares = np.array(protocol.allocation.shares(protocol.arms) if protocol.allocation else [1] * len(protocol.arms))
    shares = np.array(protocol.factorial.shares) if protocol.factorial else shares
    return np.asarray(shares / shares.sum())


def _pick(chances: Array, draw: Array) -> Array:
    """The first arm whose cumulative chance exceeds the draw."""
    arm, reached = np.zeros(draw.shape, np.int8), 0
    for chance in chances[:-1]:
        reached = reached + chance
        arm += draw >= reached
    return arm


def _favouring_lowest(scores: Array, chance: float, is_open: Array | None) -> Array:
    if is_open is not None:
        scores = np.where(is_open, scores, scores.max(axis=0) + 1)
        best = scores == scores.min(axis=0)
        tied, others = best.sum(axis=0), (is_open & ~best).sum(axis=0)
        return np.asarray(
            np.where(best, np.where(others, chance, 1) / tied, (1 - chance) / np.maximum(others, 1) * is_open)
        )
    best, arms = scores == scores.min(axis=0), len(scores)
    tied = best.sum(axis=0)
    each_best = np.array([0, *(chance / n for n in range(1, arms)), 1 / arms])
    each_other = np.array([*((1 - chance) / (arms - n) for n in range(arms)), 0])
    return np.asarray(np.where(best, each_best[tied], each_other[tied]))


class _Counts:
    """How many each arm has, at each level of each factor in each trial."""

    def __init__(self, levels: list[Array], arms: int, shape: tuple[int, ...]) -> None:
        trials, participants = shape
        self.width = max((int(it.max()) + 1 for it in levels), default=1)
        self._levels = np.empty((participants, len(levels), trials), np.min_scalar_type(self.width))
        for factor, values in enumerate(levels):
            self._levels[:, factor] = values.astype(self._levels.dtype).T
        self._first_cells = np.arange(len(levels) * trials).reshape(-1, trials) * self.width
        self._counts = np.zeros((arms, self._first_cells.size * self.width), np.int32)

    def like(self, participant: int) -> Array:
        """(arms, factors, trials): the counts at this participant's levels. `add` then counts them in."""
        self.cells = self._first_cells + self._levels[participant]
        return np.asarray(self._counts.take(self.cells, axis=1))

    def add(self, arm: Array) -> None:
        self._counts.reshape(-1)[self.cells + arm.astype(np.intp) * self._counts.shape[1]] += 1


class _Method(ABC):
    is_open: Array | None = None  # (arms, trials), once any has closed

    def __init__(self, settings: AllocationSettings, shares: list[int], factors: Factors, shape: tuple[int, ...]):
        self._settings, self._shares, self._trials = settings, np.array(shares)[:, None], shape[0]

    @abstractmethod
    def chances(self, participant: int) -> Array: ...

    @abstractmethod
    def place(self, arm: Array, draw: Array) -> None:
        """Count in the participant whose chances were last asked for."""


class _Simple(_Method):
    def chances(self, participant: int) -> Array:
        return np.repeat(self._shares / self._shares.sum(), self._trials, axis=1)

    def place(self, arm: Array, draw: Array) -> None:
        """Nothing is remembered."""


class _Blocks(_Method):
    """Whoever opens a block has the same chances whatever its size.

    So where their draw fell within their arm's stretch is a fresh uniform, and that chooses the size.
    """

    def __init__(self, settings: AllocationSettings, shares: list[int], factors: Factors, shape: tuple[int, ...]):
        super().__init__(settings, shares, factors, shape)
        strata = np.zeros(shape, np.int64)
        for levels in factors.levels.values():
            strata = strata * (int(levels.max()) + 1) + levels
            if strata.max() >= shape[1]:
                strata = _ranks(strata)
        self._taken = _Counts([strata], len(shares), shape)
        self._rounds = np.zeros(self._trials * self._taken.width, np.int32)  # how often the ratio fits in the places
        self._rounds_in = np.array(settings.sizes) // sum(shares)
        self._edges = np.repeat((np.cumsum([0, *shares]) / sum(shares))[:, None], self._trials, axis=1)

    def chances(self, participant: int) -> Array:
        taken = self._taken.like(participant)[:, 0]
        left = self._rounds[self._taken.cells[0]] * self._shares - taken
        shares = self._shares
        if self.is_open is not None:  # a closed arm's places are struck out of every block
            left, shares = left * self.is_open, shares * self.is_open
            self._edges = np.cumsum(np.vstack([0 * shares[0], shares]), axis=0) / shares.sum(axis=0)
        self._opening = ~left.any(axis=0)
        left += self._opening * shares
        return np.asarray(left / left.sum(axis=0))

    def place(self, arm: Array, draw: Array) -> None:
        self._taken.add(arm)
        opening, sizes = np.flatnonzero(self._opening), len(self._rounds_in)
        lower, upper = self._edges[arm[opening], opening], self._edges[arm[opening] + 1, opening]
        size = ((draw[opening] - lower) / (upper - lower) * sizes).astype(int)
        self._rounds[self._taken.cells[0, opening]] += self._rounds_in.take(size, mode="clip")


def _ranks(codes: Array) -> Array:
    """Renumber each trial's strata from 0: there may be far more possible strata than participants."""
    order, ranks = codes.argsort(axis=1), np.zeros_like(codes)
    rises = np.diff(np.take_along_axis(codes, order, axis=1), axis=1) > 0
    np.put_along_axis(ranks, order[:, 1:], rises.cumsum(axis=1), axis=1)
    return ranks


class _Minimisation(_Method):
    def __init__(self, settings: AllocationSettings, shares: list[int], factors: Factors, shape: tuple[int, ...]):
        super().__init__(settings, shares, factors, shape)
        self._counts = _Counts(list(factors.levels.values()), len(shares), shape)
        weights = [Fraction(str(settings.factors[name].weight)) for name in factors.levels]
        whole = [int(weight * lcm(*(it.denominator for it in weights))) for weight in weights]  # so that ties are exact
        self._weights = np.array(whole, np.int64 if sum(whole) * shape[1] < 2**63 else object)[:, None]

    def chances(self, participant: int) -> Array:
        # Joining an arm raises the variance by a constant plus a multiple of that arm's count, so counts rank alike.
        spreads = counts = self._counts.like(participant)
        if self._settings.measure == "range":
            among = np.True_ if self.is_open is None else self.is_open[:, None]
            least = counts.min(axis=0, where=among, initial=np.iinfo(counts.dtype).max)
            behind = (counts == least) & among
            alone_behind = behind & (behind.sum(axis=0) == 1)
            spreads = np.maximum(counts.max(axis=0, where=among, initial=0), counts + 1) - least - alone_behind
        return _favouring_lowest((spreads * self._weights).sum(axis=1), self._settings.p, self.is_open)

    def place(self, arm: Array, draw: Array) -> None:
        self._counts.add(arm)


class _MinimalSufficientBalance(_Method):
    """A vote is +1 for the second arm and -1 for the first. Tests are compared with their critical values."""

    def __init__(self, settings: AllocationSettings, shares: list[int], factors: Factors, shape: tuple[int, ...]):
        super().__init__(settings, shares, factors, shape)
        trials, participants = shape
        self._sizes = np.zeros((2, trials))
        self._counts = _Counts(list(factors.levels.values()), 2, shape)
        self._levels_seen = np.zeros((len(factors.levels), trials), np.intp)
        self._concentration = np.zeros(self._levels_seen.shape)  # over levels, the first arm's count squared over all
        self._critical_chi = np.r_[np.inf, np.inf, chdtri(np.arange(1, self._counts.width), settings.threshold)]
        self._numbers = np.empty((participants, len(factors.numbers), trials))
        for factor, values in enumerate(factors.numbers.values()):
            self._numbers[:, factor] = (values - values[:, :1]).T  # near zero, sums of squares keep their precision
        self._totals = np.zeros((2, *self._numbers.shape[1:]))
        self._squares = np.zeros(self._numbers.shape[1:])

    def chances(self, participant: int) -> Array:
        self._alike, self._values = self._counts.like(participant).astype(float), self._numbers[participant]
        if participant < max(self._settings.burn_in, 4) or not self._settings.threshold:
            return np.full((2, self._trials), 0.5)
        sizes = np.maximum(self._sizes, 1)
        votes = self._categorical_votes(sizes, participant) + self._continuous_votes(sizes, participant)
        lean = np.sign(votes * (sizes.min(axis=0) >= 2)) + 1
        p = self._settings.p
        return np.asarray(np.take([[p, 0.5, 1 - p], [1 - p, 0.5, p]], lean.astype(np.intp), axis=1))

    def _categorical_votes(self, sizes: Array, n: int) -> Any:
        chi_square = (self._concentration - sizes[0] ** 2 / n) * (n * n / (sizes[0] * sizes[1]))
        surplus = self._alike[0] * sizes[1] - self._alike[1] * sizes[0]
        return (np.sign(surplus) * (chi_square > self._critical_chi[self._levels_seen])).sum(axis=0)

    def _continuous_votes(self, sizes: Array, n: int) -> Any:
        first, second = self._totals / sizes[:, None]
        within = self._squares - self._totals[0] * first - self._totals[1] * second
        critical = stdtrit(n - 2, self._settings.threshold / 2) ** 2 / (n - 2) * (n / (sizes[0] * sizes[1]))
        gap, slack = first - second, _ROUNDING * np.sqrt(self._squares)
        differ = (gap * gap > critical * within) & (within > _ROUNDING * self._squares) & (np.abs(gap) > slack)
        above = self._values > np.maximum(first, second) + slack
        below = self._values < np.minimum(first, second) - slack
        return (np.sign(gap) * (differ * (above.view(np.int8) - below.view(np.int8)))).sum(axis=0)

    def place(self, arm: Array, draw: Array) -> None:
        joined = np.array([1.0 - arm, arm])
        first, both = self._alike[0], self._alike[0] + self._alike[1]
        self._concentration += (first + joined[0]) ** 2 / (both + 1) - first**2 / np.maximum(both, 1)
        self._levels_seen += both == 0
        self._counts.add(arm)
        self._sizes += joined
        self._totals += joined[:, None] * self._values
        self._squares += self._values**2


_METHODS: dict[str, type[_Method]] = {
    "simple": _Simple,
    "blocks": _Blocks,
    "minimisation": _Minimisation,
    "minimal_sufficient_balance": _MinimalSufficientBalance,
}
