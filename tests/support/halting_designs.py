"""Small protocols with halting rules, to check and to simulate."""

from support.trials import dose_finding, two_arms

SEVERE = {"adverse_event": {"grade": {"at_least": 3}}}


def halting(**keys):
    criteria = {} if keys.keys() & {"adverse_event", "laboratory"} else SEVERE
    return {"kind": "halting", "notify": ["dsmb"]} | criteria | keys


def with_arms(size=10, **rules):
    return two_arms() | {"max_participants": size, "rules": rules}


def with_doses(size=9, *, derived=False, **rules):
    protocol = dose_finding(3, max_participants=size)
    protocol["rules"] |= rules
    if derived:
        protocol["endpoints"]["dlt"] = {"type": "binary", "window": "28d"} | SEVERE
    return protocol
