"""Small simulated cluster-randomised trials."""

from support.fold import Fold
from support.trials import efficacy, two_arms

# By site: events, and participants.
ON_DRUG = {"A": (9, 12), "B": (14, 25), "C": (6, 8), "D": (19, 30), "E": (13, 15)}
ON_PLACEBO = {"F": (3, 14), "G": (13, 22), "H": (2, 10), "I": (15, 34), "J": (8, 12), "K": (4, 18)}
SIZE = 200


def by_site(rules=None, **more):
    return two_arms(**rules or {}) | {"clusters": {"by": "site"}} | more


def clustered(looks=(SIZE,), **changes):
    return efficacy(list(looks), test="clustered") | changes


def enrolled(protocol, on_drug=ON_DRUG, on_placebo=ON_PLACEBO):
    fold = Fold(protocol)
    for arm, sites in (("drug", on_drug), ("placebo", on_placebo)):
        for site, (events, n) in sites.items():
            fold.events.group(arm, "well", events, n, **({"site": site} if site else {}))
    return fold
