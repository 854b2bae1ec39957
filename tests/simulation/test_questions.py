"""A verdict ends only its own question, in the fast paths and the live simulator alike."""

import numpy as np
import pytest

from support.arms import played, simulator_of
from trialwatch.conduct.loading import load_protocol
from trialwatch.simulation.agreement import disagreements
from trialwatch.simulation.comparative.participants import NEVER

SPENDING = {"family": "spending_obrien_fleming", "alpha": 0.025, "sided": 1}
BINARY = {"type": "binary", "window": "20d", "better": "higher"}


def comparison(treated="a", endpoint="response", looks=(20, 40), **keys):
    rule = {"kind": "group_sequential", "endpoint": endpoint, "treated": treated, "control": "usual"}
    return rule | {"looks": list(looks), "boundary": SPENDING, "notify": ["dsmb"], "action": "hold"} | keys


def trial(rules, arms=("usual", "a", "b"), size=60, **keys):
    endpoints = {"response": BINARY, "walks": BINARY, "bleed": {"type": "binary", "window": "5d"}}
    about = {"id": "t", "title": "T", "arms": list(arms), "max_participants": size, "endpoints": endpoints}
    return load_protocol(about | {"rules": rules} | keys)


def truth(a=0.3, b=0.3, **outcomes):
    response = {"rate": 0.3, "arms": {"a": {"rate": a}} | ({} if b is None else {"b": {"rate": b}})}
    return {"accrual": {"participants": 10, "per": "30d"}, "outcomes": {"response": response} | outcomes}


EAGER = {"boundary": {"z": [1.5, 1.5], "sided": 1}, "futility": {"z": [0.0], "binding": False}}
BLEEDS = {"kind": "count", "arm": "a", "when": [{"endpoint": "bleed", "where": {"one_of": [True]}}], "at_least": 3}
BLEEDS |= {"action": "hold", "notify": ["dsmb"]}
PAIR = {"first": comparison("a", **EAGER), "second": comparison("b", **EAGER)}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("protocol", "scenario"),
    [
        (lambda: trial(PAIR), truth(0.3, 0.6)),
        (lambda: trial(PAIR | {"bleeds": BLEEDS}, size=80), truth(0.5, 0.5, bleed={"rate": 0.2})),
        (
            lambda: trial(
                {"first": comparison(**EAGER), "second": comparison("a", "walks", (30, 50), **EAGER)}, ("usual", "a")
            ),
            truth(0.5, None, walks={"rate": 0.3, "missing": 0.1, "arms": {"a": {"rate": 0.5}}}),
        ),
    ],
    ids=["two arms", "a safety rule", "two endpoints"],
)
def test_the_fast_paths_conduct_a_trial_as_the_live_engine_and_its_committee_do(protocol, scenario):
    assert list(disagreements(protocol(), scenario, trials=12)) == []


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
