"""Bounds for the largest z of several arms against one control (Dunnett, 1955; Magirr, Jaki and Whitehead, 2012).

Given the control's path, the arms are independent. So the control's increments are integrated on a lattice, and along
each path an arm's density is carried from look to look, as for two arms. Nothing is sampled.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import ceil, inf, log, pi, sqrt

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq
from scipy.special import chdtri, ndtr, ndtri

from trialwatch.stats.boundaries import HAYBITTLE_PETO_INTERIM, Boundary, spent_by
from trialwatch.stats.crossing import Floats

# The paths multiply with each look, so a look allows for only so many, itself included. To forget an earlier one counts
# some false findings twice, which errs on the safe side. So does each of the next three limits.
EXACT_LOOKS = 5
_LARGEST_CORRELATION = 0.75
_SMALLEST_STEP = 0.02  # as a share of the information so far
_NEGLIGIBLE = 1e-8  # below this chance arms hardly ever cross together, and Bonferroni's bound is as good

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_PANEL = 4  # in standard deviations of the smaller neighbouring increment
_LOST = 1e-4  # the share of a chance that paths beyond the lattice may hold

Taken = tuple[tuple[float, float], ...]  # the information and the bound of each look so far


@dataclass(frozen=True, slots=True)
class ManyToOne:
    """For each arm, the correlation of its z with that of another arm of its size. Chances are one-sided."""

    correlations: tuple[float, ...]

    @classmethod
    def sharing(cls, control: float, treated: Sequence[float]) -> "ManyToOne":
        """From the allocation ratio."""
        return cls(tuple(share / (share + control) for share in treated))

    def bounds(self, boundary: Boundary, fractions: Sequence[float]) -> list[float]:
        """At each information fraction. The last look spends all that is left."""
        return list(self.ahead(boundary, (), fractions))

    def ahead(self, boundary: Boundary, taken: Taken, fractions: Sequence[float]) -> Iterator[float]:
        """The same for the looks still to come, each solved only when it is asked for."""
        alpha = boundary.alpha / boundary.sided
        if boundary.family in ("obrien_fleming", "pocock", "wang_tsiatis") and len(fractions) > 1:
            delta = {"obrien_fleming": 0.0, "pocock": 0.5}.get(boundary.family, boundary.parameter or 0.0)
            yield from _by_shape(self, taken, tuple(fractions), delta, alpha)
            return
        for at in fractions:
            if at == fractions[-1]:
                bound = self.bound_spending(alpha, taken, at)
            elif boundary.spends:
                bound = self.bound_spending(spent_by(at, boundary.family, alpha, boundary.parameter), taken, at)
            else:
                bound = HAYBITTLE_PETO_INTERIM
            yield bound
            taken = (*taken, (at, bound))

    def spent(self, taken: Taken) -> float:
        """The chance that any arm has crossed at these looks, if none has an effect."""
        return sum(_first_crossing(self, taken[:look], *taken[look]) for look in range(len(taken)))

    def bound_spending(self, alpha: float, taken: Taken, information: float) -> float:
        """The bound of a further look that brings the total to `alpha`; infinite if there is none to spend."""
        return _bound_crossed_with(self, taken, information, alpha - self.spent(taken))

    def bonferroni(self, chance: float) -> float:
        return -float(ndtri(chance / len(self.correlations)))


@lru_cache(maxsize=4096)
def _first_crossing(arms: ManyToOne, taken: Taken, information: float, bound: float) -> float:
    one_arm = float(ndtr(-bound))
    if (any_arm := one_arm * len(arms.correlations)) <= _NEGLIGIBLE * 1.001:
        return any_arm
    return _crossing(arms, taken, information, one_arm)(bound)


@lru_cache(maxsize=4096)
def _bound_crossed_with(arms: ManyToOne, taken: Taken, information: float, chance: float) -> float:
    if chance <= _NEGLIGIBLE:
        return arms.bonferroni(chance) if chance > 0 else inf
    crossing, high = _crossing(arms, taken, information, chance), arms.bonferroni(chance) + 0.01
    low = -float(ndtri(min(chance + arms.spent(taken), 0.999))) - 0.01
    return _solve(crossing, chance, low, high)


@lru_cache(maxsize=256)
def _by_shape(arms: ManyToOne, taken: Taken, ahead: tuple[float, ...], delta: float, alpha: float) -> list[float]:
    shape = [at ** (delta - 0.5) for at in ahead]
    if (left := alpha - arms.spent(taken)) <= _NEGLIGIBLE:
        return [inf] * len(ahead)

    def spent(constant: float) -> float:
        return arms.spent((*taken, *((at, constant * it) for at, it in zip(ahead, shape, strict=True))))

    low, high = -float(ndtri(alpha)) / min(shape), arms.bonferroni(left / len(ahead)) / min(shape)
    constant = _solve(spent, alpha, low - 0.01, high + 0.01)
    return [constant * it for it in shape]


def _solve(chance_at: Callable[[float], float], wanted: float, low: float, high: float) -> float:
    # On the scale of z the function is nearly straight, so few steps are needed.
    def error(bound: float) -> float:
        return float(ndtri(min(max(chance_at(bound), 1e-300), 0.999999)) - ndtri(wanted))

    return float(brentq(error, low, high, xtol=1e-8))


def _crossing(arms: ManyToOne, taken: Taken, information: float, size: float) -> Callable[[float], float]:
    """By its bound, the chance that a look is the first at which any arm crosses. `size` is roughly that chance."""
    looks = _remembered(taken, information)
    steps = np.diff([0, *(at for at, _ in looks), information])
    alike = Counter(min(it, _LARGEST_CORRELATION) for it in arms.correlations)
    reach = sqrt(chdtri(len(steps), size * _LOST))
    spacing = sqrt(1 - max(alike)) * 1.35 / (1 + 0.2 * log(len(arms.correlations)))
    each_side = ceil(reach / spacing) if max(alike) else 0  # independent arms take nothing from the control
    nodes = np.linspace(-spacing * each_side, spacing * each_side, 2 * each_side + 1, dtype=np.float64)
    chances = np.exp(-(nodes**2) / 2) / np.exp(-(nodes**2) / 2).sum()

    weights, radii, running = np.ones(1), np.zeros(1), [_Arm(it, np.zeros(1), np.ones((1, 1))) for it in alike]
    for (at, bound), step, following in zip(looks, steps, steps[1:], strict=False):
        near = [np.flatnonzero(radii + node**2 <= reach**2) for node in nodes]
        running = [arm.past(nodes, near, step, following, -reach * sqrt(at), bound * sqrt(at)) for arm in running]
        weights = np.concatenate([weights[paths] * it for paths, it in zip(near, chances, strict=True)])
        radii = np.concatenate([radii[paths] + it**2 for paths, it in zip(near, nodes, strict=True)])

    below = [arm.masses.sum(axis=1) for arm in running]
    none_so_far = np.prod([it**count for it, count in zip(below, alike.values(), strict=True)], axis=0)

    def chance(bound: float) -> float:
        none = np.ones((len(weights), len(nodes)))
        for arm, count in zip(running, alike.values(), strict=True):
            still = arm.below(nodes, steps[-1], bound * sqrt(information))
            for _ in range(count):
                none *= still
        return float(weights @ (none_so_far - none @ chances))

    return chance


def _remembered(taken: Taken, information: float) -> list[tuple[float, float]]:
    """The latest looks that could be crossed. One that is very close to the next is moved back."""
    looks, following = list[tuple[float, float]](), information
    for at, bound in [look for look in reversed(taken) if ndtr(-look[1]) > _NEGLIGIBLE**1.5][: EXACT_LOOKS - 1]:
        following = min(at, following * (1 - _SMALLEST_STEP))
        looks.insert(0, (following, bound))
    return looks


@dataclass(frozen=True, slots=True)
class _Arm:
    """An arm that has crossed nothing: probability `masses` at `scores`, in a row for each path of the control."""

    correlation: float
    scores: Floats
    masses: Floats

    def past(
        self, nodes: Floats, near: Sequence[NDArray[np.intp]], step: float, following: float, low: float, high: float
    ) -> "_Arm":
        """After a further look. The paths in each of `near` go on by the control's increment in `nodes`."""
        shared, own = sqrt(self.correlation * step), sqrt((1 - self.correlation) * step)
        panels = ceil((high - low) / (_PANEL * sqrt((1 - self.correlation) * min(step, following))))
        half = (high - low) / panels / 2
        scores = ((low + half * (2 * np.arange(panels) + 1))[:, None] + half * _NODES).ravel()
        widths, gaps = np.tile(half * _WEIGHTS, panels) / (own * sqrt(2 * pi)), scores - self.scores[:, None]
        masses = [
            self.masses[paths] @ (np.exp(-0.5 * ((gaps - shared * node) / own) ** 2) * widths)
            for node, paths in zip(nodes, near, strict=True)
        ]
        return _Arm(self.correlation, scores, np.concatenate(masses))

    def below(self, nodes: Floats, step: float, score: float) -> Floats:
        """[path, node]: the chance that it is also below this score at the next look."""
        shared, own = sqrt(self.correlation * step), sqrt((1 - self.correlation) * step)
        return np.asarray(self.masses @ ndtr((score - self.scores[:, None] - shared * nodes) / own))
