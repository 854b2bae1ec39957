"""The test for a trial that randomises sites. Its data are kept by site, as if each were a stratum."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from trialwatch.designs.group_sequential.data import ARMS, OFF_SITES_ARM, AnalysisData, ArmData
from trialwatch.designs.group_sequential.schedule import BoundSchedule, LookBounds
from trialwatch.protocol.clusters import FEWEST_SITES, doubtful_names, unsound_clusters, without_outcomes
from trialwatch.protocol.model import Protocol
from trialwatch.rules import Look
from trialwatch.stats.cluster_robust import clustered_difference, intracluster_correlation
from trialwatch.stats.contrast import Contrast, NotTestable
from trialwatch.stats.crossing import Floats
from trialwatch.stats.means import z_of_t

SITE_SIZES, WITHOUT_OUTCOMES = "site_sizes", "sites_without_outcomes"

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


def site_values(values: Mapping[str, Any], look: Look, arms: tuple[str, str]) -> dict[str, Any]:
    """The sites that have participants but no part in this test, if there are any."""
    missing = {
        side: [site for site, has in look.site_arms.items() if arm in has and site not in values[SITE_SIZES]]
        for side, arm in zip(ARMS, arms, strict=True)
        if SITE_SIZES in values
    }
    return {WITHOUT_OUTCOMES: missing} if any(missing.values()) else {}


def site_remarks(values: Mapping[str, Any], protocol: Protocol) -> list[str]:
    missing = [site for sites in values.get(WITHOUT_OUTCOMES, {}).values() for site in sites]
    doubt = doubtful_names(values.get(SITE_SIZES, ()), protocol.sites)
    return [it for it in (missing and without_outcomes(missing), doubt) if it]


def overlap_too_little(then: Floats, now: Floats) -> Any:
    """Bounds by the share of participants are safe unless the looks are less correlated than that share implies.

    That happens when the newer data come in larger clusters. It is judged as if all variation lay between sites.
    Arrays are the sizes at two looks, [..., site].
    """
    with np.errstate(all="ignore"):
        overlap = (then * now).sum(axis=-1) ** 2 / ((then**2).sum(axis=-1) * (now**2).sum(axis=-1))
        return overlap < _LEAST_OVERLAP * then.sum(axis=-1) / now.sum(axis=-1)


def needs_safe_bounds(values: Mapping[str, Any], earlier: Sequence[Look]) -> bool:
    if not (now := values.get(SITE_SIZES)):
        return False
    return any(
        overlap_too_little(*(np.array([it.get(site, 0) for site in sorted(then | now)], float) for it in (then, now)))
        for then in (look.values[SITE_SIZES] for look in earlier if SITE_SIZES in look.values)
    )


def safe_bounds(before: BoundSchedule, look: LookBounds) -> LookBounds:
    """Alone, each is crossed no oftener than the alpha that this look adds, however the looks are correlated."""

    def safe(schedule: BoundSchedule, bound: float | None) -> float | None:
        if bound is None or not (earlier := schedule.stages_before(look.size)):
            return bound
        design, stage = schedule.design, replace(look, bound=bound).stage(schedule.settings.planned_size)
        added = (design.alpha_spent([*earlier, stage]) - design.alpha_spent(earlier)) / design.sided
        return max(bound, float(-ndtri(max(added, 1e-15))))

    return replace(look, bound=safe(before, look.bound), whole_bound=safe(before.with_whole_alpha, look.whole_bound))


def _sums(sample: ArmData, *, binary: bool) -> tuple[float, float, float]:
    """The number, the total, and the sum of squares about the mean."""
    if not sample.n:
        return 0, 0, 0
    if binary:
        return sample.n, sample.events, sample.events * (1 - sample.events / sample.n)
    moments = sample.moments
    return sample.n, float(moments.total), float(moments.squares - moments.total * moments.mean)
