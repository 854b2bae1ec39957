"""Margins and ANCOVA in simulation: the fast rule decides as the live one, and both hold their error."""

import pytest

from support.arms import assert_agreement
from trialwatch.conduct.loading import load_protocol
from trialwatch.simulation.study import simulate

GOOD, BAD = ({"type": "binary", "better": better} for better in ("higher", "lower"))
SCORE = {"type": "number", "better": "lower"}
SURVIVAL = {"type": "time_to_event", "better": "longer"}
BASELINE = {"before": {"mean": 20, "sd": 4}, "frail": {"rate": 0.5}, "region": {"shares": [0.6, 0.35, 0.05]}}
NORMAL = {"mean": 0, "sd": 3, "effects": {"before": 0.8, "frail": 2}}
ADJUSTED = {"adjust_for": ["before", "region"]}


def design(endpoint, looks, alpha, most=None, **keys):
    rule = {"kind": "group_sequential", "endpoint": "y", "treated": "new", "control": "old", "notify": ["dsmb"]}
    rule |= {"looks": looks, "boundary": {"family": "spending_pocock", "alpha": alpha, "sided": 1}}
    region = {"type": "category", "levels": ["north", "south", "west"]}
    baseline = {"before": {"type": "number"}, "frail": {"type": "binary"}, "region": region}
    content = {"id": "t", "title": "Simulated", "arms": ["new", "old"], "baseline": baseline, "max_participants": most}
    return load_protocol(content | {"endpoints": {"y": endpoint}, "rules": {"r": rule | keys}})


def scenario(truth, participants):
    accrual = {"participants": 1, "per": "1d"}
    return {
        "accrual": accrual,
        "participants": participants,
        "sites": 3,
        "baseline": BASELINE,
        "outcomes": {"y": truth},
    }


def on_new(**keys):
    return {"arms": {"new": keys}}


@pytest.mark.parametrize(
    ("endpoint", "truth", "keys"),
    [
        (GOOD, {"rate": 0.6} | on_new(rate=0.7), {"noninferiority": {"difference": 0.2}}),
        (BAD, {"rate": 0.3}, {"noninferiority": {"ratio": 2}, "strata": ["site"]}),
        (SCORE, NORMAL, {"noninferiority": {"difference": 2}}),
        (SCORE, NORMAL, ADJUSTED | {"noninferiority": {"difference": 2}, "strata": ["frail"]}),
        (SCORE, NORMAL | on_new(mean=-1), ADJUSTED),
        (
            SURVIVAL,
            {"median": "10d", "contact_every": "7d"},
            {"noninferiority": {"hazard_ratio": 2}, "strata": ["frail"]},
        ),
    ],
)
def test_the_fast_rule_decides_as_the_live_one(endpoint, truth, keys):
    protocol = design(endpoint, [15, 30], 0.15, **keys)
    assert assert_agreement(protocol, scenario(truth, 36), trials=3, values=("z", "bound")).total() >= 3


def test_a_superior_trial_counts_towards_the_power_for_non_inferiority():
    protocol, truth = design(GOOD, [200], 0.025, noninferiority={"difference": 0.1}), {"rate": 0.6} | on_new(rate=0.75)
    (found,) = simulate(protocol, {"scenarios": [{"name": "a"} | scenario(truth, 200)]}, trials=200, seed=1).scenarios
    either, superior, fired = (found["rules", "r", it].value for it in ("noninferior", "benefit", "fired"))
    assert 40 < superior < either == fired


@pytest.mark.slow
def test_they_agree_on_superiority_under_binding_futility_when_the_last_look_is_short():
    keys = {"noninferiority": {"difference": 2}, "futility": {"z": [0.5], "binding": True}}
    truth = NORMAL | on_new(mean=-0.5) | {"missing": 0.1}
    seen = assert_agreement(
        design(SCORE | {"window": "5d"}, [15, 30], 0.2, most=30, **keys),
        scenario(truth, 30),
        trials=30,
        values=("z", "bound"),
    )
    assert {"noninferior", "benefit", "futility"} <= {verdict for _, verdict in seen}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("endpoint", "truth", "keys"),
    [
        (GOOD, {"rate": 0.7} | on_new(rate=0.6), {"noninferiority": {"difference": 0.1}}),
        (BAD, {"rate": 0.3} | on_new(rate=0.45), {"noninferiority": {"ratio": 1.5}, "strata": ["site", "frail"]}),
        (SCORE, NORMAL | on_new(mean=2), {"noninferiority": {"difference": 2}}),
        (SCORE, NORMAL, ADJUSTED | {"strata": ["frail"]}),
        (SURVIVAL, {"median": "30d"} | on_new(hazard_ratio=1.3), {"noninferiority": {"hazard_ratio": 1.3}}),
    ],
)
def test_the_type_one_error_is_as_promised(endpoint, truth, keys):
    protocol = design(endpoint, [80, 160, 240], 0.025, **keys)
    (found,) = simulate(
        protocol, {"scenarios": [{"name": "null"} | scenario(truth, 260)]}, trials=6000, seed=1
    ).scenarios
    fired = found["rules", "r", "fired"]
    assert abs(fired.value - 2.5) < 3 * fired.error
