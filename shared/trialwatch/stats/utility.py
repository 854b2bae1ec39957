"""The posterior of a dose's utility, response rate less a multiple of toxicity rate, and the chance that it is best.

Each rate's exact probability is gathered into the cells of one grid, and the two are convolved. Working from
distribution functions copes with a density that is infinite at 0 or 1, as under Jeffreys' prior.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import ceil

import numpy as np
from numpy.typing import NDArray
from scipy import special

from trialwatch.stats.beta import Beta

CELLS = 2000


@dataclass(frozen=True, slots=True)
class Utility:
    response: Beta
    toxicity: Beta
    toxicity_weight: float

    @property
    def mean(self) -> float:
        return self.response.mean - self.toxicity_weight * self.toxicity.mean

    def quantile(self, probability: float) -> float:
        return _quantile(self, probability)


def chances_of_being_best(utilities: Sequence[Utility]) -> list[float]:
    """For independent utilities with one toxicity weight, the probability that each is the highest."""
    if not utilities:
        return []
    masses = np.array([_masses(utility) for utility in utilities])
    beaten = np.cumsum(masses, axis=1) - masses / 2  # a rival in the same cell is as likely to be below as above
    chances = np.array([(own * np.delete(beaten, index, 0).prod(axis=0)).sum() for index, own in enumerate(masses)])
    return [float(chance) for chance in chances / chances.sum()]


def cell_width(toxicity_weight: float) -> float:
    return (1 + toxicity_weight) / CELLS


@lru_cache(maxsize=8192)  # simulated trials meet the same counts again and again
def _quantile(utility: Utility, probability: float) -> float:
    masses, step = _masses(utility), cell_width(utility.toxicity_weight)
    upper_edges = (np.arange(len(masses)) + 0.5 - ceil(utility.toxicity_weight / step)) * step
    return float(np.interp(probability, np.cumsum(masses), upper_edges))


@lru_cache(maxsize=256)  # most doses have not changed since the look before
def _masses(utility: Utility) -> NDArray[np.float64]:
    step = cell_width(utility.toxicity_weight)
    benefit, cost = cell_masses(utility.response, 1, step), cell_masses(utility.toxicity, utility.toxicity_weight, step)
    return np.convolve(benefit, cost[::-1]).astype(np.float64)


def cell_masses(rate: Beta, scale: float, step: float) -> NDArray[np.float64]:
    """The probability that `scale` times the rate rounds to 0, 1, 2 and so on steps."""
    edges = np.minimum((np.arange(ceil(scale / step)) + 0.5) * step / scale, 1)
    return np.maximum(np.diff(special.betainc(rate.a, rate.b, edges), prepend=0, append=1), 0, dtype=np.float64)
