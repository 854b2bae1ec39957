"""Small simulated protocols for enrichment, the normal model and the triggers."""

from support.reference import book
from support.trials import safety, two_arms

ARMS = {"treated": "drug", "control": "placebo"}


def enriching(**changes):
    rule = {"kind": "enrichment", "endpoint": "mrs", **ARMS, "subgroups": ["oldest", "old"], "notify": ["dsmb"]}
    rule |= {"looks": [40, 60, 80], "efficacy": 2.604, "futility": -1.897, "final": 2.772, "alpha": 0.025, "power": 0.9}
    protocol = two_arms({"mrs": {"type": "ordinal", "levels": [*range(7)], "better": "lower"}}, rule=rule | changes)
    protocol["populations"]["oldest"] = {"age": {"above": 90}}
    return protocol


def normal(**changes):
    """FOCAS's two rules on a shorter schedule."""
    rule = {"kind": "bayes_normal", "endpoint": "change", **ARMS, "adjust_for": "sae", "looks": [4, 8, 12]}
    rule |= {"prior": book("focas_posterior")["priors"]["fitted"], "efficacy": 0.81, "futility": 0.15}
    harm = safety(endpoint="sae", control=None, margin=None, prior=[0.08, 0.92], limit=0.08, cutoff=0.8)
    harm |= {"looks": {"with": "rule"}, "last_look": "report", "action": "hold"}
    endpoints = {"change": {"type": "number", "better": "lower"}, "sae": {"type": "binary"}}
    return two_arms(endpoints, rule=rule | {"notify": ["dsmb"]} | changes, harm=harm)


def counting(**changes):
    when = [{"endpoint": "bleed", "where": {"one_of": [True]}}]
    return {"kind": "count", "arm": "drug", "when": when, "at_least": 2, "notify": ["dsmb"]} | changes


def target(**changes):
    return counting(kind="enrolment_target", min_participants=4) | changes


def gap(**changes):
    rule = {"kind": "rate_gap", "endpoint": "bleed", "higher": "placebo", "lower": "drug", "notify": ["dsmb"]}
    return rule | {"gap": 0.2, "min_per_arm": 10} | changes
