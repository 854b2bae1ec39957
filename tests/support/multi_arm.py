"""Simulated trials of several arms against one control."""

from support.fold import Fold

OBRIEN_FLEMING = {"family": "spending_obrien_fleming", "alpha": 0.025, "sided": 1}
POCOCK = {"family": "spending_pocock", "alpha": 0.05, "sided": 2}


def several_arms(well=None, arms=("a", "b"), **changes):
    rule = {"kind": "multi_arm", "endpoint": "well", "treated": list(arms), "control": "usual", "notify": ["dsmb"]}
    return {
        "id": "trial",
        "title": "Simulated trial",
        "arms": [*arms, "usual"],
        "baseline": {"age": {"type": "number"}, "frail": {"type": "binary"}},
        "endpoints": {"well": well or {"type": "binary", "better": "higher"}},
        "rules": {"rule": rule | {"looks": [30, 60, 90], "boundary": POCOCK} | changes},
    }


def with_arm_added(protocol, arm, **changes):
    rule = protocol["rules"]["rule"]
    added = {"added": [*rule.get("added", ()), arm]}
    return protocol | {"arms": [*protocol["arms"], arm], "rules": {"rule": rule | added | changes}}


def stage(fold: Fold, n=30, **well):
    """So many of `n` do well on each arm, in the order given. Returns the latest look."""
    for arm, count in well.items():
        fold.events.group(arm, "well", count, n)
    looks = fold.looks
    fold.events.day += 10
    return looks[-1] if looks else None
