"""The chance that a sequence of z statistics crosses its bounds (Armitage, McPherson and Rowe, 1969).

The score S = Z√t has independent normal increments, so the density of the trials still running can be carried
from one look to the next by quadrature.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import ceil, inf, pi, sqrt

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

Floats = NDArray[np.float64]

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_REACH = 12  # standard deviations; the mass beyond is under 1e-32
_PANEL = 1.5  # panel width in standard deviations of the smaller neighbouring increment
_BLOCK = 256


@dataclass(frozen=True, slots=True)
class Running:
    """The trials that have crossed nothing by `information`: probability `masses` at sorted `scores`."""

    information: float
    drift: float
    scores: Floats
    masses: Floats
    lead: float = 0.0  # how far the starting score lay above its expectation

    @classmethod
    def start(cls, drift: float = 0.0, *, information: float = 0.0, z: float = 0.0) -> "Running":
        score = z * sqrt(information)
        return cls(information, drift, np.array([score]), np.ones(1), score - drift * information)

    def above(self, information: float, bound: float) -> float:
        """The chance of reaching the next look, at `information`, with z at or above `bound`."""
        return float(self.masses @ ndtr(self._distance(information, bound)))

    def below(self, information: float, bound: float) -> float:
        return float(self.masses @ ndtr(-self._distance(information, bound)))

    def past(self, information: float, lower: float, upper: float, following: float) -> "Running":
        """Those still running after a look at `information`. The grid is as fine as the `following` look needs."""
        step, spread = self._step(information), sqrt(information)
        centre = self.drift * information + self.lead
        low, high = max(lower * spread, centre - _REACH * spread), min(upper * spread, centre + _REACH * spread)
        if high <= low:
            return Running(information, self.drift, np.empty(0), np.empty(0), self.lead)
        panels = ceil((high - low) / (_PANEL * sqrt(min(step, _increment(information, following)))))
        half = (high - low) / panels / 2
        scores = ((low + half * (2 * np.arange(panels) + 1))[:, None] + half * _NODES).ravel()
        masses = np.tile(half * _WEIGHTS, panels) * self._density(scores, step)
        return Running(information, self.drift, scores, masses, self.lead)

    def under(self, drift: float) -> "Running":
        """The same trials, from information 0, weighted by their likelihood ratio. Good for a nearby drift only."""
        shift = drift - self.drift
        ratios = np.exp(shift * (self.scores - (drift + self.drift) / 2 * self.information))
        return Running(self.information, drift, self.scores, self.masses * ratios)

    def _density(self, scores: Floats, step: float) -> Floats:
        # Close looks need thousands of nodes, of which only the near ones contribute: work in bands.
        sd, means = sqrt(step), self.scores + self.drift * step
        density = np.empty_like(scores)
        for start in range(0, len(scores), _BLOCK):
            block = scores[start : start + _BLOCK]
            near = slice(*np.searchsorted(means, [block[0] - _REACH * sd, block[-1] + _REACH * sd]))
            gaps = (block[:, None] - means[near]) / sd
            density[start : start + _BLOCK] = np.exp(-0.5 * gaps * gaps) @ self.masses[near]
        return density / (sd * sqrt(2 * pi))

    def _distance(self, information: float, bound: float) -> Floats:
        step = self._step(information)
        return (self.scores + (self.drift * step - bound * sqrt(information))) / sqrt(step)

    def _step(self, information: float) -> float:
        return _increment(self.information, information)


@dataclass(frozen=True, slots=True)
class StageBounds:
    """A look at which a trial goes on only while z lies between the bounds."""

    information: float
    lower: float
    upper: float


def arrivals(running: Running, stages: Sequence[StageBounds]) -> list[Running]:
    """The trials that reach each stage."""
    reaching = [running]
    for stage, following in pairwise(stages):
        reaching.append(reaching[-1].past(stage.information, stage.lower, stage.upper, following.information))
    return reaching


def upper_exits(reaching: Iterable[Running], stages: Sequence[StageBounds]) -> float:
    pairs = zip(reaching, stages, strict=True)
    return min(1.0, sum(running.above(stage.information, stage.upper) for running, stage in pairs))


def chance_of_upper_exit(running: Running, stages: Sequence[StageBounds]) -> float:
    """The chance that the first bound to be crossed at these stages is an upper one."""
    return upper_exits(arrivals(running, stages), stages)


def mirrored(bound: float, sided: int) -> float:
    """The lower bound that goes with an upper one."""
    return -bound if sided == 2 else -inf


def running_after(fractions: Sequence[float], bounds: Sequence[float], sided: int) -> Running:
    """Under no effect, those that reach the last of `fractions`, given `bounds` at all the looks before it."""
    running = Running.start()
    for fraction, following, bound in zip(fractions[:-1], fractions[1:], bounds, strict=True):
        running = running.past(fraction, mirrored(bound, sided), bound, following)
    return running


def alpha_spent(fractions: Sequence[float], bounds: Sequence[float], sided: int) -> list[float]:
    """The cumulative chance, under no effect, of having crossed by each look; both sides together."""
    running, total, spent = Running.start(), 0.0, []
    for look, (fraction, bound) in enumerate(zip(fractions, bounds, strict=True), 1):
        total += sided * running.above(fraction, bound)
        spent.append(total)
        if look < len(fractions):
            running = running.past(fraction, mirrored(bound, sided), bound, fractions[look])
    return spent


def _increment(earlier: float, later: float) -> float:
    if later <= earlier:
        raise ValueError(f"information must increase from look to look, but {later:g} follows {earlier:g}")
    return later - earlier
