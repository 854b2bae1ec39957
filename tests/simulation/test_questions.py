"""A verdict ends only its own question, in the fast paths and the live simulator alike."""

import numpy as np
import pytest

from support.arms import played, simulator_of
from trialwatch.conduct.loading import load_protocol
from trialwatch.protocol.problems import InvalidInput
from trialwatch.simulation.agreement import disagreements
from trialwatch.simulation.comparative.participants import NEVER
from trialwatch.simulation.study import simulate

SPENDING = {"family": "spending_obrien_fleming", "alpha": 0.025, "sided": 1}
ARMS, TRIALS = ("usual", "a", "b"), 10
BINARY = {"type": "binary", "window": "20d", "better": "higher"}


def comparison(treated="a", endpoint="response", looks=(20, 40), **keys):
    rule = {"kind": "group_sequential", "endpoint": endpoint, "treated": treated, "control": "usual"}
    return rule | {"looks": list(looks), "boundary": SPENDING, "notify": ["dsmb"], "action": "hold"} | keys


def trial(rules, arms=ARMS, size=60, **keys):
    endpoints = {"response": BINARY, "walks": BINARY, "bleed": {"type": "binary", "window": "5d"}}
    endpoints |= {name: {"type": "number", "better": "higher"} for name in ("score", "pain")}
    about = {"id": "t", "title": "T", "arms": list(arms), "max_participants": size, "endpoints": endpoints}
    return load_protocol(about | {"rules": rules} | keys)


def truth(a=0.3, b=0.3, **outcomes):
    response = {"rate": 0.3, "arms": {"a": {"rate": a}} | ({} if b is None else {"b": {"rate": b}})}
    return {"accrual": {"participants": 10, "per": "30d"}, "outcomes": {"response": response} | outcomes}


EAGER = {"boundary": {"z": [1.5, 1.5], "sided": 1}, "futility": {"z": [0.0], "binding": False}}
BLEEDS = {"kind": "count", "arm": "a", "when": [{"endpoint": "bleed", "where": {"one_of": [True]}}], "at_least": 3}
BLEEDS |= {"action": "hold", "notify": ["dsmb"]}
PAIR = {"first": comparison("a", **EAGER), "second": comparison("b", **EAGER)}


WATCH = {"kind": "bayes_safety", "endpoint": "bleed", "treated": "a", "prior": [1, 1], "limit": 0.2, "cutoff": 0.9}
WATCH |= {"looks": {"with": "first"}, "action": "hold", "notify": ["dsmb"]}
TWO = ("usual", "a")
WALKS = {"rate": 0.3, "missing": 0.1, "arms": {"a": {"rate": 0.5}}}


def two_endpoints(**keys):
    return {"first": comparison(**EAGER, **keys), "second": comparison("a", "walks", (30, 50), **EAGER)}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rules", "arms", "scenario"),
    [
        (PAIR, ARMS, truth(0.3, 0.6)),
        (PAIR | {"bleeds": BLEEDS}, ARMS, truth(0.5, 0.5, bleed={"rate": 0.2})),
        (two_endpoints(), TWO, truth(0.5, None, walks=WALKS)),
        (two_endpoints(ends={"benefit": "enrolment", "futility": "trial"}), TWO, truth(0.6, None, walks=WALKS)),
        (two_endpoints() | {"watch": WATCH}, TWO, truth(0.5, None, walks=WALKS, bleed={"rate": 0.2})),
    ],
    ids=["two arms", "a safety rule", "two endpoints", "as the plan says", "a follower of a rule that has ended"],
)
def test_the_fast_paths_conduct_a_trial_as_the_live_engine_and_its_committee_do(rules, arms, scenario):
    assert list(disagreements(trial(rules, arms), scenario, trials=TRIALS)) == []


def figures(protocol, scenario, trials=400, **options):
    return simulate(protocol, {"scenarios": [{"name": "s"} | scenario]}, trials=trials, seed=1, **options).scenarios[0]


@pytest.mark.slow
def test_a_useless_arms_futility_leaves_a_good_arm_its_power():
    # mvtnorm: with bounds of 0 and 2.8, then 1.96, and a drift of 3.2, the power is 0.8911.
    bounds = {"boundary": {"z": [2.8, 1.96], "sided": 1}, "futility": {"z": [0.0], "binding": False}}
    rules = {arm: comparison(arm, "score", (200, 400), **bounds) for arm in "ab"}
    scenario = {"accrual": {"participants": 10, "per": "1d"}}
    scenario["outcomes"] = {"score": {"mean": 0, "sd": 1, "arms": {"b": {"mean": 0.32}}}}
    found = figures(trial(rules, size=700), scenario, trials=2000)
    assert found["hypotheses", "b", "rejected"].value == pytest.approx(89.1, abs=2.1)
    assert found["arms_closed"].values[1] == pytest.approx(50, abs=4)
    assert found["familywise_error"].value == found["hypotheses", "a", "rejected"].value == pytest.approx(2.5, abs=1)
    assert "the null is true for a, and false for b" in " ".join(found.assumptions)
    ended = figures(trial(rules, size=700), scenario | {"ends": {"a": {"futility": "trial"}}}, trials=500)
    assert ended["hypotheses", "b", "rejected"].value < 65
    assert "the verdict futility of a ends the whole trial" in " ".join(ended.assumptions)


def test_a_safety_rule_closes_its_own_arm_and_ends_only_that_arms_question():
    bleeding = {"rate": 0, "arms": {"a": {"rate": 1}}}
    found = figures(trial(PAIR | {"bleeds": BLEEDS}), truth(0.9, 0.9, bleed=bleeding))
    assert found["arms_closed"].values[1] > 95
    assert found["hypotheses", "first", "rejected"].value < 5
    assert found["hypotheses", "second", "rejected"].value > 90
    assert found["participants_by_arm"].values[1] < 5


def test_a_safety_rule_about_no_one_arm_or_about_the_control_ends_the_trial():
    for arm in (None, "usual"):
        found = figures(trial(PAIR | {"bleeds": BLEEDS | {"arm": arm}}), truth(bleed={"rate": 1}), trials=50)
        assert found["rules", "bleeds", "stopped"].value == 100


@pytest.mark.parametrize(
    ("rule", "fault"),
    [
        (comparison(ends={"no_difference": "trial"}), "rules.only.ends.no_difference: .*a stopping verdict"),
        (comparison(ends={"benefit": "all"}), "rules.only.ends.benefit"),
        (BLEEDS | {"arm": None, "ends": {"triggered": "arm"}}, "has no arm to close"),
    ],
)
def test_an_ending_that_cannot_be_is_refused(rule, fault):
    with pytest.raises(InvalidInput, match=fault):
        trial({"only": rule})


@pytest.mark.parametrize(
    "allocation",
    [
        {"method": "simple"},
        {"method": "blocks", "sizes": [3, 6]},
        {"method": "minimisation", "p": 0.8, "factors": {"site": {}}},
    ],
)
def test_nobody_joins_a_closed_arm_and_the_others_share_its_places(allocation):
    trials = played(simulator_of(trial(PAIR, allocation=allocation), truth(0.1, 0.5)), 300)
    people, closed_at = trials.people, trials.people.arm_closed_at["a"]
    later = people.enrolled & (people.enrolled_at > closed_at[:, None])
    assert (closed_at < NEVER).mean() > 0.3
    assert not (later & people.on("a")).any()
    assert np.mean(people.on("b")[later]) == pytest.approx(0.5, abs=0.03)
