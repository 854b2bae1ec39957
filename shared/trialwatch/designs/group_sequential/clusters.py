"""The test for a trial that randomises sites. Its data are kept by site, as if each were a stratum."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import ndtri

from trialwatch.designs.group_sequential.data import ARMS, OFF_SITES_ARM, AnalysisData, ArmData
from trialwatch.protocol.clusters import FEWEST_SITES, unsound_clusters
from trialwatch.protocol.model import Protocol
from trialwatch.rules import Look
from trialwatch.stats.cluster_robust import clustered_difference, intracluster_correlation
from trialwatch.stats.contrast import Contrast, NotTestable
from trialwatch.stats.crossing import Running, StageBounds, chance_of_upper_exit
from trialwatch.stats.means import z_of_t

SITE_SIZES = "site_sizes"

_LEAST_OVERLAP = 0.8  # of the squared correlation between two looks that the bounds assume


def between_clusters(data: AnalysisData, protocol: Protocol, *, binary: bool) -> tuple[Contrast, dict[str, Any]]:
    if OFF_SITES_ARM in data.notes:
        raise NotTestable("some participants are not on the arm that the protocol gives their site")
    arms_at: dict[str | None, set[str]] = {}
    for arm, sample in zip(ARMS, data.overall, strict=True):
        for datum, _ in sample.outcomes:
            arms_at.setdefault(datum.stratum or None, set()).add(arm)
    # The arms are named by their sides here, and have already been held against the protocol's.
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
    by_site = ((it.outcomes[0][0].stratum, it.n) for site in data.strata for it in site if it.outcomes)
    details[SITE_SIZES] = dict(sorted(by_site))
    return Contrast(float(z_of_t(difference / se, df)), difference, se), details


def lenient_bound(values: Mapping[str, Any], earlier: Sequence[Look], stages: Sequence[StageBounds]) -> str | None:
    """Bounds by the share of participants are safe unless the looks are less correlated than that share implies.

    That happens when the newer data come in larger clusters. It is judged as if all variation lay between sites.
    """
    if not (now := values.get(SITE_SIZES)) or values["bound"] is None:
        return None
    for then in (look.values[SITE_SIZES] for look in earlier if SITE_SIZES in look.values):
        first, second = (np.array([it.get(site, 0) for site in sorted(then | now)], np.float64) for it in (then, now))
        overlap = (first @ second) ** 2 / (first @ first * (second @ second))
        if overlap < _LEAST_OVERLAP * first.sum() / second.sum():
            with_this, without = (chance_of_upper_exit(Running.start(0), it) for it in (stages, stages[:-1]))
            return (
                "The newer outcomes come from larger sites than the earlier ones, so this bound may be too lenient. "
                f"A bound of {-ndtri(max(with_this - without, 1e-15)):.3f} holds alpha whatever the sites' sizes."
            )
    return None


def _sums(sample: ArmData, *, binary: bool) -> tuple[float, float, float]:
    """The number, the total, and the sum of squares about the mean."""
    if not sample.n:
        return 0, 0, 0
    if binary:
        return sample.n, sample.events, sample.events * (1 - sample.events / sample.n)
    moments = sample.moments
    return sample.n, float(moments.total), float(moments.squares - moments.total * moments.mean)
