"""The test between clusters, for many trials at once."""

from itertools import combinations

import numpy as np

from trialwatch.designs.group_sequential.clusters import overlap_too_little
from trialwatch.protocol.clusters import FEWEST_SITES
from trialwatch.simulation.comparative.allocation import Array
from trialwatch.stats.cluster_robust import ClusteredDifference, clustered_difference


def need_safe_bounds(counts_at: Array, site: Array, at: Array, tested: Array) -> Array:
    """[trial, look], as are `at` and `tested`."""
    shape = len(site), int(site.max()) + 1
    cell = site + shape[1] * np.arange(len(site))[:, None]
    counted = (cell[counts_at <= it[:, None]] for it in at.T)
    sizes = [np.bincount(it, None, np.prod(shape)).reshape(shape).astype(float) for it in counted]
    needed = np.zeros(at.shape, bool)
    for then, now in combinations(range(len(sizes)), 2):
        needed[:, now] |= tested[:, then] & tested[:, now] & overlap_too_little(sizes[then], sizes[now])
    return needed


def between_clusters(among: Array, site: Array, control: Array, values: Array, *, binary: bool) -> ClusteredDifference:
    """Arrays are [trial, participant]. The error is NaN where there is no test."""
    shape = len(among), 2, int(site.max()) + 1
    cell = np.ravel_multi_index((np.nonzero(among)[0], control[among].astype(np.intp), site[among]), shape)
    sizes, totals = (
        np.bincount(cell, it, np.prod(shape)).reshape(shape).astype(float) for it in (None, values[among].astype(float))
    )
    found = clustered_difference(sizes, totals, binary=binary)
    enough = (sizes > 0).sum(axis=2).min(axis=1) >= FEWEST_SITES
    return found._replace(se=np.where(enough, found.se, np.nan))
