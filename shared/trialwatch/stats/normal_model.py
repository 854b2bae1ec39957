"""The posterior of a difference in means, under the normal model of Park, Fullerton and Elm (2019).

    y = effect of the cluster + mean of the sample + effect of a flag + error

Given the error variance the model is linear and normal, so one QR factorisation solves it. The variance is then
integrated out on a grid. Nothing is drawn at random.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from math import log, sqrt

import numpy as np
from numpy.typing import NDArray
from scipy import special

Array = NDArray[np.float64]

_FIRST_STEP = 0.25  # in the logarithm of the variance
_NEGLIGIBLE = 50.0  # how far a log weight may lie below the largest before its part of the grid is dropped


@dataclass(frozen=True, slots=True)
class Normal:
    mean: float
    sd: float


@dataclass(frozen=True, slots=True)
class Prior:
    """Independent priors. That of the error variance is inverse gamma."""

    first: Normal
    second: Normal
    cluster: Normal
    flag: Normal
    variance_shape: float
    variance_rate: float


@dataclass(frozen=True, slots=True)
class Observation:
    y: float
    in_first: bool
    cluster: Hashable
    flagged: bool


def probability_first_is_lower(observations: Sequence[Observation], prior: Prior) -> float:
    """Pr(the first sample's mean < the second's), given the observations. With none, it is the prior's."""
    model = _Model(observations, prior)
    curvature = prior.variance_shape + len(observations) / 2  # no peak of the log weight is much sharper than this
    step = _FIRST_STEP
    grid = np.arange(*model.log_variance_range(), step, dtype=np.float64)
    log_weights, probabilities = model.given(grid)
    while step > 0.5 / sqrt(curvature):
        kept = grid[log_weights >= log_weights.max() - _NEGLIGIBLE - curvature * step**2]
        step /= 2
        grid = np.concatenate([kept - step / 2, kept + step / 2])
        log_weights, probabilities = model.given(grid)
    return min(float(special.softmax(log_weights) @ probabilities), 1.0)


class _Model:
    """The data as a least-squares problem, with the columns: second mean, flag, difference in means, and y.

    Departures from a cluster's mean have the error variance. The scaled mean of a cluster of m has that plus m times
    the clusters' variance. Rows that share a variance are reduced to four, so the work on the grid stays small.
    """

    def __init__(self, observations: Sequence[Observation], prior: Prior) -> None:
        self.prior, self.n = prior, len(observations)
        rows = np.array([(1, it.flagged, it.in_first, self._surprise(it)) for it in observations], float).reshape(-1, 4)
        self.sum_of_squares = float(rows[:, 3] @ rows[:, 3])

        numbers: defaultdict[Hashable, int] = defaultdict(lambda: len(numbers))
        cluster = np.array([numbers[it.cluster] for it in observations], int)
        sizes, totals = np.bincount(cluster), np.zeros((len(numbers), 4))
        np.add.at(totals, cluster, rows)
        means = totals / sizes[:, None]

        clusters_of_size = Counter(sizes.tolist())
        blocks = [rows - means[cluster], *(sqrt(size) * means[sizes == size] for size in clusters_of_size)]
        self.dimensions = np.array([self.n - len(sizes), *clusters_of_size.values()])
        self.added_variance = np.array([0, *clusters_of_size]) * prior.cluster.sd**2
        self.blocks = np.array([_triangle(np.vstack([block, np.zeros((4, 4))])) for block in blocks])

        sds = np.array([[prior.second.sd], [prior.flag.sd], [prior.first.sd]])
        self.prior_rows = np.array([[1, 0, 0, 0], [0, 1, 0, 0], [1, 0, 1, 0]]) / sds

    def log_variance_range(self) -> tuple[float, float]:
        """Limits beyond which the posterior has no weight, whatever the scale of the data."""
        prior = self.prior
        spread = sum(it.sd**2 for it in (prior.first, prior.second, prior.cluster, prior.flag))
        lowest_peak = prior.variance_rate / (prior.variance_shape + self.n / 2)
        highest_peak = (prior.variance_rate + self.sum_of_squares / 2) / prior.variance_shape
        return log(lowest_peak) - 5, log(highest_peak + self.n * spread) + _NEGLIGIBLE

    def given(self, log_variances: Array) -> tuple[Array, Array]:
        """For each error variance, its log posterior weight and the probability that the first mean is lower."""
        prior, points = self.prior, len(log_variances)
        variances = np.exp(log_variances)[:, None] + self.added_variance
        data_rows = (self.blocks / np.sqrt(variances)[:, :, None, None]).reshape(points, -1, 4)
        prior_rows = np.broadcast_to(self.prior_rows, (points, 3, 4))
        r = _triangle(np.concatenate([data_rows, prior_rows], axis=1))
        diagonal = np.diagonal(r, axis1=1, axis2=2)
        log_weights = (
            -prior.variance_shape * log_variances
            - prior.variance_rate * np.exp(-log_variances)
            - np.log(variances) @ self.dimensions / 2
            - np.log(np.abs(diagonal[:, :3]).clip(min=1e-300)).sum(axis=1)
            - diagonal[:, 3] ** 2 / 2
        )
        # The difference has mean r[2, 3] / r[2, 2] beyond its prior mean, and standard deviation 1 / |r[2, 2]|.
        z = np.sign(r[:, 2, 2]) * r[:, 2, 3] + np.abs(r[:, 2, 2]) * (prior.first.mean - prior.second.mean)
        return log_weights, special.ndtr(-z)

    def _surprise(self, it: Observation) -> float:
        prior = self.prior
        sample = prior.first if it.in_first else prior.second
        return it.y - prior.cluster.mean - sample.mean - it.flagged * prior.flag.mean


def _triangle(rows: Array) -> Array:
    """R of the QR factorisation, for one matrix or for a stack of them."""
    return np.asarray(np.linalg.qr(rows, mode="r"), dtype=np.float64)
