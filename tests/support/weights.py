"""Small simulated trials with response-adaptive allocation."""

from support.trials import two_arms

ARMS = ["placebo", "low", "middle", "high"]


def weighing(**changes):
    rule = {"kind": "response_adaptive", "endpoint": "well", "burn_in": 80, "update_every": 20, "floor": 0.05}
    return rule | {"control": "placebo", "control_share": 0.4, "notify": ["dsmb"]} | changes


def adaptive(rule=None, endpoints=None, **rules):
    protocol = two_arms({"score": {"type": "number", "better": "higher"}} | (endpoints or {}), **rules)
    protocol["rules"]["rule"] = rule or weighing()
    return protocol | {"arms": ARMS, "allocation": {"method": "simple"}}
