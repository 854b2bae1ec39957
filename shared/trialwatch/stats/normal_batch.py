"""The posterior of `normal_model`, for many data sets at once.

Each data set is reduced to a 4 by 4 matrix of cross products for each size of cluster, so a point of the grid costs
the same however many were observed. The grid starts where a data set's weight begins, and ends once a bound shows
that no more is to come. Cross products lose digits that a QR factorisation keeps, so a data set that is close to
singular is handed to `normal_model`.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from trialwatch.stats.normal_model import Array, Observation, Prior, probability_first_is_lower

ACCURACY = 1e-5  # the two forms agree more closely than this

_PAIRS = list(combinations_with_replacement(range(4), 2))  # of the columns: second mean, flag, difference, and y
_NEGLIGIBLE = 17.0  # how far a log weight may lie below the largest
_POINTS_AT_ONCE = 6
_SETS_AT_ONCE = 1024
_LEAST_PIVOT = 1e-7  # as a share of the entry that it began as
_RIDGE = 1e-9


@dataclass(frozen=True, slots=True)
class DataSets:
    """A row for each data set, and a column for each observation. Clusters are numbered from 0."""

    included: NDArray[np.bool_]
    y: Array
    in_first: NDArray[np.bool_]
    cluster: NDArray[np.integer]
    flagged: NDArray[np.bool_]

    def __getitem__(self, rows: slice) -> "DataSets":
        return DataSets(self.included[rows], self.y[rows], self.in_first[rows], self.cluster[rows], self.flagged[rows])

    def observations(self, row: int) -> list[Observation]:
        columns = (it[row, self.included[row]].tolist() for it in (self.y, self.in_first, self.cluster, self.flagged))
        return list(map(Observation, *columns))


def probabilities_first_is_lower(data: DataSets, prior: Prior) -> Array:
    """For each data set, Pr(the first sample's mean < the second's)."""
    found = np.empty(len(data.y))
    for start in range(0, len(found), _SETS_AT_ONCE):
        rows = slice(start, start + _SETS_AT_ONCE)
        with np.errstate(all="ignore"):  # whatever goes wrong ends as NaN
            found[rows] = _Models(data[rows], prior).integrate()
    for row in np.flatnonzero(np.isnan(found)).tolist():
        found[row] = probability_first_is_lower(data.observations(row), prior)
    return found


class _Models:
    """Block 0 holds the departures from the clusters' means, and each other block the clusters of one size."""

    def __init__(self, data: DataSets, prior: Prior) -> None:
        self.prior, self.n = prior, data.included.sum(axis=1)
        sets, clusters = len(self.n), int(data.cluster.max(initial=0)) + 1
        row = np.repeat(np.arange(sets), self.n)
        y, in_first, flagged = data.y[data.included], data.in_first[data.included], data.flagged[data.included]
        expected = np.where(in_first, prior.first.mean, prior.second.mean) + flagged * prior.flag.mean
        columns: list[NDArray[Any]] = [np.ones(len(y)), flagged, in_first, y - prior.cluster.mean - expected]

        cell = row * clusters + data.cluster[data.included]
        members = np.bincount(cell, minlength=sets * clusters)
        means = [np.bincount(cell, column, len(members)) / members for column in columns]
        departures = [column - mean[cell] for column, mean in zip(columns, means, strict=True)]

        occupied = np.flatnonzero(members)
        members, means = members[occupied], [mean[occupied] for mean in means]
        sizes = np.append(0, np.flatnonzero(np.bincount(members)))
        block = occupied // clusters * len(sizes) + np.searchsorted(sizes, members)

        def by_block(weights: Array) -> Array:
            return np.bincount(block, weights, sets * len(sizes)).reshape(sets, -1).astype(float)

        self.added_variance = sizes * prior.cluster.sd**2
        self.dimensions = by_block(np.ones(len(block)))
        self.dimensions[:, 0] = self.n - self.dimensions.sum(axis=1)
        self.products = np.stack([by_block(members * means[i] * means[j]) for i, j in _PAIRS], axis=1)
        for pair, (i, j) in enumerate(_PAIRS):
            self.products[:, pair, 0] = np.bincount(row, departures[i] * departures[j], sets)

    def integrate(self) -> Array:
        curvature = self.prior.variance_shape + self.n / 2
        step = np.minimum(0.8 / np.sqrt(curvature), 0.4)
        start = np.log((self.prior.variance_rate + self._unexplained() / 2) / curvature)  # no peak lies below this
        start -= np.minimum(np.sqrt(2 * _NEGLIGIBLE / curvature), np.log(2 + 2 * _NEGLIGIBLE / curvature))

        peak, total, favourable = np.full(len(step), -np.inf), np.zeros(len(step)), np.zeros(len(step))
        rows, points = np.arange(len(step)), np.arange(_POINTS_AT_ONCE)
        while len(rows):
            log_weights, probabilities, ceiling = self._given(rows, start[rows, None] + step[rows, None] * points)
            highest = np.maximum(peak[rows], log_weights.max(axis=1))
            weights, fading = np.exp(log_weights - highest[:, None]), np.exp(peak[rows] - highest)
            total[rows] = total[rows] * fading + weights.sum(axis=1)
            favourable[rows] = favourable[rows] * fading + (weights * probabilities).sum(axis=1)
            peak[rows] = highest
            rows, points = rows[ceiling > highest - _NEGLIGIBLE], points + _POINTS_AT_ONCE
        return favourable / total

    def _unexplained(self) -> Array:
        """The residual sum of squares when every effect is free."""
        within = {(i, j): self.products[:, pair, 0] + _RIDGE * (i == j < 3) for pair, (i, j) in enumerate(_PAIRS)}
        return np.maximum(_eliminated(within)[3, 3], 0)

    def _given(self, rows: NDArray[np.intp], log_variances: Array) -> tuple[Array, Array, Array]:
        """At each point the log weight and the probability, and a ceiling on all log weights beyond the last point."""
        prior, error_variances = self.prior, np.exp(log_variances)
        variances = error_variances[:, None, :] + self.added_variance[:, None]
        sums = np.ascontiguousarray((self.products[rows] @ (1 / variances)).swapaxes(0, 1))
        precision = dict(zip(_PAIRS, sums, strict=True))
        for pair in (0, 0), (0, 2), (2, 2):
            precision[pair] += prior.first.sd**-2
        precision[0, 0] += prior.second.sd**-2
        precision[1, 1] += prior.flag.sd**-2

        left = _eliminated(precision)
        misfit = prior.variance_rate / error_variances + left[3, 3] / 2
        log_determinant = (self.dimensions[rows, None] @ np.log(variances))[:, 0]
        log_determinant += np.log(left[0, 0] * left[1, 1] * left[2, 2])
        log_weights = -prior.variance_shape * log_variances - log_determinant / 2 - misfit
        for i in 1, 2, 3:
            log_weights[left[i, i] < _LEAST_PIVOT * precision[i, i]] = np.nan
        z = (left[2, 3] + left[2, 2] * (prior.first.mean - prior.second.mean)) / np.sqrt(left[2, 2])

        # Further on, the misfit shrinks no faster than 1 / variance, and the rest falls with at least this slope.
        slope = prior.variance_shape + np.maximum(self.dimensions[rows, 0] - 2, 0) / 2
        ratio = np.maximum(misfit[:, -1] / slope, 1)
        return log_weights, special.ndtr(-z), log_weights[:, -1] + slope * (ratio - 1 - np.log(ratio))


def _eliminated(upper: dict[tuple[int, int], Array]) -> dict[tuple[int, int], Array]:
    """Gaussian elimination of symmetric matrices, given by the entries of their upper triangles."""
    left = dict(upper)
    for i, j in _PAIRS:
        for pivot in range(i):
            left[i, j] = left[i, j] - left[pivot, i] * left[pivot, j] / left[pivot, pivot]
    return left
