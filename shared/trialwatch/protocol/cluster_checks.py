"""What a cluster-randomised protocol needs, and what it rules out."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from trialwatch.protocol.allocation import SITE, AllocationSettings
from trialwatch.protocol.clusters import FEWEST_SITES, Clusters
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import Problem, not_among
from trialwatch.protocol.variables import BaselineField

_METHODS = ("simple", "blocks", "minimisation")


def check_clusters(protocol: Protocol) -> Iterator[Problem]:
    if protocol.clusters is None:
        for code, site in protocol.sites.items():
            for key in sorted(site.model_fields_set & {"arm", "characteristics"}):
                yield Problem(("sites", code, key), "is for a cluster-randomised trial; add `clusters: {by: site}`")
        return
    if len(protocol.arms) < 2:
        yield Problem(("clusters",), "needs two or more `arms`; remove it")
        return
    if protocol.randomisations:
        yield Problem(("randomisations",), "do not go with `clusters`; list the combinations as `arms` instead")
        return
    if SITE in protocol.baseline:
        yield Problem(("baseline", SITE), "would be mistaken for the cluster; give the field another name")
    yield from _check_sites(protocol.clusters, protocol)
    if protocol.allocation:
        yield from _check_allocation(protocol.allocation, protocol)
    elif protocol.clusters.factors:
        yield Problem(("clusters", "factors"), "are balanced only by an `allocation` section; add one, or remove them")
    for name, rule in protocol.rules.items():
        yield from (it.under("rules", name) for it in rule.check_clusters(protocol))
        if rule.sets_weights:
            yield Problem(("rules", name, "kind"), "adapts each participant's chances, but sites are randomised")
    for name, analysis in protocol.analyses.items():
        yield from (it.under("analyses", name) for it in analysis.check_clusters(protocol))


def among_sites(protocol: Protocol) -> Protocol:
    """The trial as the randomiser sees it: each site is one participant, with its factors' levels as baseline."""
    assert protocol.clusters
    assert protocol.allocation
    factors = protocol.clusters.factors
    unbanded = {name: it.model_copy(update={"starts": [], "above": []}) for name, it in factors.items()}
    allocation = protocol.allocation.model_copy(update={"factors": unbanded} if factors else {})
    baseline = dict.fromkeys(factors, BaselineField.model_construct(type="category"))
    return protocol.model_copy(update={"allocation": allocation, "baseline": baseline, "clusters": None})


def check_cluster_amendment(old: Protocol, new: Protocol) -> Iterator[Problem]:
    for key in ("clusters", "arms", "allocation") if old.clusters else ("clusters",):
        if getattr(new, key) != getattr(old, key):
            yield Problem((key,), "cannot be amended, because it says how sites are randomised; put it back")


def too_few_sites(protocol: Protocol, arms: tuple[str, ...]) -> str | None:
    """Whether the protocol's own list leaves one of these arms short, however the undrawn sites fall."""
    fixed = Counter(site.arm for site in protocol.sites.values())
    if not protocol.sites or sum(max(0, FEWEST_SITES - fixed[arm]) for arm in arms) <= fixed[None]:
        return None
    return f"needs at least {FEWEST_SITES} clusters on each arm, and `sites` lists too few; list them all"


def _check_sites(clusters: Clusters, protocol: Protocol) -> Iterator[Problem]:
    if clusters.factors and not protocol.sites:
        yield Problem(("clusters", "factors"), "need `sites`, each with its `characteristics`; add them")
    if SITE in clusters.factors:
        yield Problem(("clusters", "factors", SITE), "is what is randomised, so it cannot be balanced; remove it")
    for code, site in protocol.sites.items():
        if site.arm and protocol.is_double_blind:
            yield Problem(("sites", code, "arm"), "would be read by the blinded; load the arms as a code list")
        elif site.arm and site.arm not in protocol.arms:
            yield Problem(("sites", code, "arm"), not_among(site.arm, "an arm", protocol.arms))
        for name, factor in clusters.factors.items():
            path, value = ("sites", code, "characteristics"), site.characteristics.get(name)
            if value is None:
                yield Problem(path, f"needs {name}, which is among the `factors` of `clusters`")
            elif factor.banded and isinstance(value, str | bool):
                yield Problem((*path, name), "should be a number, as its factor is cut into bands")
            elif not factor.banded and not isinstance(value, str | bool):
                yield Problem((*path, name), "is a number; cut its factor into bands, as in {from: [200]}")


def _check_allocation(allocation: AllocationSettings, protocol: Protocol) -> Iterator[Problem]:
    if allocation.method not in _METHODS:
        yield Problem(("allocation", "method"), not_among(allocation.method, "a method for sites", _METHODS))
    elif "factors" in allocation.model_fields_set:
        yield Problem(("allocation", "factors"), "describe participants; give the sites' own under `clusters`")
    else:
        seen = among_sites(protocol)
        assert seen.allocation
        for problem in seen.allocation.check(protocol.arms, seen.baseline):
            section = "clusters" if problem.path[:1] == ("factors",) else "allocation"
            yield replace(problem, path=(section, *problem.path))
