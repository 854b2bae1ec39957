"""A small simulated factorial trial: aspirin or none, by two doses of heparin or none."""

from support.trials import Events, efficacy, two_arms

RANDOMISATIONS = {
    "heparin": {"arms": ["low", "medium", "no heparin"], "ratio": [1, 1, 2], "pooled": {"heparin": ["low", "medium"]}},
    "aspirin": {"arms": ["aspirin", "no aspirin"]},
}
ASPIRIN = {"treated": "aspirin", "control": "no aspirin"}
HEPARIN = {"treated": "heparin", "control": "no heparin"}
# Of each cell: how many did well, and how many there are.
TABLE = {
    "aspirin + low": (7, 10),
    "aspirin + medium": (5, 10),
    "aspirin + no heparin": (6, 20),
    "no aspirin + low": (2, 10),
    "no aspirin + medium": (3, 10),
    "no aspirin + no heparin": (9, 20),
}


def factorial(endpoints=None, heparin=None, **rules):
    protocol = two_arms(endpoints, **rules)
    del protocol["arms"]
    return protocol | {"randomisations": RANDOMISATIONS | {"heparin": RANDOMISATIONS["heparin"] | (heparin or {})}}


def both_tested(looks, **changes):
    rules = {"aspirin": efficacy(looks, **ASPIRIN, **changes), "heparin": efficacy(looks, **HEPARIN, **changes)}
    return factorial() | {"rules": rules}


def tabled(events=None, endpoint="well"):
    events = Events() if events is None else events
    for cell, counts in TABLE.items():
        events.group(cell, endpoint, *counts)
    return events
