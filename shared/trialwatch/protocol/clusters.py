"""The protocol's `clusters` section: sites are randomised, and everyone at a site has its arm."""

from collections.abc import Collection, Iterator, Mapping
from itertools import combinations
from typing import Literal

from pydantic import Field

from trialwatch.protocol.allocation import Factor
from trialwatch.protocol.fields import Model, Name
from trialwatch.protocol.problems import quoted, some_quoted
from trialwatch.protocol.sites import Site, resemble, spelt_alike

FEWEST_SITES = 4  # on each arm, for a test (Hayes and Moulton, Cluster Randomised Trials)

_NAMED = 5


class Clusters(Model):
    by: Literal["site"]
    factors: dict[Name, Factor] = Field(default={}, description="The sites' characteristics that are kept in balance.")

    def levels_of(self, site: Site) -> dict[str, str]:
        known = site.characteristics
        return {name: factor.level_of(known[name]) for name, factor in self.factors.items() if name in known}


def unsound_clusters(arms_at: Mapping[str | None, Collection[str]], listed: Mapping[str, Site]) -> Iterator[str]:
    """Why these sites, with the arms of their participants, cannot be analysed as the clusters that were randomised."""
    if None in arms_at:
        yield "some participants have no site, and so belong to no cluster"
    sites = {site: set(arms) for site, arms in arms_at.items() if site}
    if mixed := sorted(site for site, arms in sites.items() if len(arms) > 1):
        yield f"some sites have participants on more than one arm ({some_quoted(mixed, _NAMED)})"
    assigned = {code: {site.arm} for code, site in listed.items() if site.arm}
    if wrong := sorted(site for site, arms in sites.items() if len(arms) == 1 and assigned.get(site, arms) != arms):
        yield f"some sites are not on the arm that the protocol gives them ({some_quoted(wrong, _NAMED)})"
    if listed and (unlisted := sorted(sites.keys() - listed.keys())):
        yield (
            f"some participants are at sites that the protocol does not list ({some_quoted(unlisted, _NAMED)}; "
            "correct their site, or list it by amendment)"
        )
    for names in [] if listed else spelt_alike(sites):
        said = " and ".join(map(quoted, names))
        yield f"the sites {said} may be one cluster (use one spelling, or list every site in the protocol)"


def doubtful_names(sites: Collection[str], listed: Collection[str]) -> str | None:
    """With no list to go by, a likeness of names is too weak a ground to withhold a result."""
    pairs = [] if listed else [it for it in combinations(sorted(sites), 2) if resemble(*it)]
    if not pairs:
        return None
    said = "; ".join(" and ".join(map(quoted, it)) for it in pairs[:_NAMED]) + "; and more" * (len(pairs) > _NAMED)
    return (
        f"Some sites with like names count as separate clusters: {said}. If they are one site, the comparison is "
        "wrong until the enrolments are corrected. If not, list every site in the protocol."
    )


def without_outcomes(sites: Collection[str]) -> str:
    return f"No outcome is counted from {some_quoted(sorted(sites), _NAMED)}, where participants were enrolled."
