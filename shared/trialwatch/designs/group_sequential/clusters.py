"""The test for a trial that randomises sites. Its data are kept by site, as if each were a stratum."""

from typing import Any

import numpy as np

from trialwatch.designs.group_sequential.data import ARMS, AnalysisData, ArmData
from trialwatch.protocol.clusters import FEWEST_SITES, unsound_clusters
from trialwatch.protocol.model import Protocol
from trialwatch.stats.cluster_robust import clustered_difference, intracluster_correlation
from trialwatch.stats.contrast import Contrast, NotTestable
from trialwatch.stats.means import z_of_t


def between_clusters(data: AnalysisData, protocol: Protocol, *, binary: bool) -> tuple[Contrast, dict[str, Any]]:
    arms_at: dict[str | None, set[str]] = {}
    for arm, sample in zip(ARMS, data.overall, strict=True):
        for datum, _ in sample.outcomes:
            arms_at.setdefault(datum.stratum or None, set()).add(arm)
    # The arms are named by their sides here, so the status alone holds them against the protocol's.
    listed = {code: site.model_copy(update={"arm": None}) for code, site in protocol.sites.items()}
    if faults := list(unsound_clusters(arms_at, listed)):
        raise NotTestable(", and ".join(faults))
    sums = np.array([[_sums(sample, binary=binary) for sample in site] for site in data.strata])
    sizes, totals, within = sums.T
    clusters = dict(zip(ARMS, (sizes > 0).sum(axis=1).tolist(), strict=True))
    if (fewest := min(clusters.values())) < FEWEST_SITES:
        raise NotTestable(f"the test needs outcomes from {FEWEST_SITES} sites on each arm, and one arm has {fewest}")
    difference, se, df = map(float, clustered_difference(sizes, totals, binary=binary))
    if np.isnan(se):
        raise NotTestable("the outcome does not vary between the sites of either arm")
    icc = intracluster_correlation(sizes, totals, float(within.sum()))
    details = {"t": difference / se, "df": df, "clusters": clusters, "icc": icc}
    return Contrast(float(z_of_t(difference / se, df)), difference, se), details


def _sums(sample: ArmData, *, binary: bool) -> tuple[float, float, float]:
    """The number, the total, and the sum of squares about the mean."""
    if not sample.n:
        return 0, 0, 0
    if binary:
        return sample.n, sample.events, sample.events * (1 - sample.events / sample.n)
    moments = sample.moments
    return sample.n, float(moments.total), float(moments.squares - moments.total * moments.mean)
