"""How far the members of each cluster share a group, beyond what chance would give."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from scipy import special


@dataclass(frozen=True, slots=True)
class Clustering:
    strength: float  # about 0 when groups are drawn one member at a time, and 1 when every cluster has one group
    p: float


def clustering(clusters: Sequence[Mapping[str, int]]) -> Clustering:
    """Pearson's test of independence, from each cluster's positive counts by group.

    `strength` is the statistic's excess over its degrees of freedom, as a share of the most that it could be.
    """
    totals = Counter[str]()
    for cluster in clusters:
        totals.update(cluster)
    n, df = totals.total(), (len(clusters) - 1) * (len(totals) - 1)
    most = n * (min(len(clusters), len(totals)) - 1)
    if not clusters or df == 0 or most <= df:
        return Clustering(0, 1)
    squares = sum(count**2 / (totals[group] * sum(it.values())) for it in clusters for group, count in it.items())
    statistic = max(n * (squares - 1), 0)
    return Clustering((statistic - df) / (most - df), float(special.chdtrc(df, statistic)))
