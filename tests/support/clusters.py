"""Small simulated cluster-randomised trials."""

from support.fold import Fold
from support.trials import efficacy, two_arms

# By site: events, and participants.
ON_DRUG = {"A": (9, 12), "B": (14, 25), "C": (6, 8), "D": (19, 30), "E": (13, 15)}
ON_PLACEBO = {"F": (3, 14), "G": (13, 22), "H": (2, 10), "I": (15, 34), "J": (8, 12), "K": (4, 18)}
SIZE = 200


def by_site(rules=None, **more):
    return (
        two_arms({"score": {"type": "number", "better": "higher"}}, **rules or {}) | {"clusters": {"by": "site"}} | more
    )


def clustered(looks=(SIZE,), **changes):
    return efficacy(list(looks), test="clustered") | changes


def scored(protocol):
    """The same sites, with an age and a score for everyone."""
    fold = Fold(protocol)
    for number, (site, (events, n)) in enumerate((ON_DRUG | ON_PLACEBO).items(), 1):
        for place in range(n):
            index, well = fold.events.people, place < events
            age = 40 + index * 7 % 31
            who = fold.events.enrol(arm="drug" if site in ON_DRUG else "placebo", site=site, baseline={"age": age})
            fold.events.outcome(who, "well", well)
            fold.events.outcome(who, "score", 10 * well + index * 3 % 7 + number % 3 + age / 10)
    return fold


def enrolled(protocol, on_drug=ON_DRUG, on_placebo=ON_PLACEBO):
    fold = Fold(protocol)
    for arm, sites in (("drug", on_drug), ("placebo", on_placebo)):
        for site, (events, n) in sites.items():
            fold.events.group(arm, "well", events, n, **({"site": site} if site else {}))
    return fold
