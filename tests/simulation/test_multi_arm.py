"""The fast `multi_arm` rule against the live one, and the error that it holds."""

import pytest

from support.multi_arm import OBRIEN_FLEMING, several_arms
from support.simulated import assert_near, played
from trialwatch.conduct.loading import load_protocol
from trialwatch.simulation.agreement import disagreements

WINDOW = {"window": "10d", "tolerance": "2d"}
LAX = {"family": "spending_pocock", "alpha": 0.3, "sided": 2}
FUTILITY = {"z": [-0.3, 0.3], "binding": False}
RATES = {"rate": 0.4, "missing": 0.05, "arms": {"a": {"rate": 0.7}, "b": {"rate": 0.3}}}
MEANS = {"mean": 0, "sd": 1, "arms": {"a": {"mean": 0.6}}}
TIMES = {"median": "40d", "contact_every": "7d", "arms": {"a": {"hazard_ratio": 0.4}}}


def scenario(truth, **more):
    baseline = {"age": {"mean": 60, "sd": 10}, "frail": {"rate": 0.5}}
    return {"accrual": {"participants": 1, "per": "2d"}, "baseline": baseline, "outcomes": {"well": truth}} | more


@pytest.mark.slow
@pytest.mark.parametrize(
    ("endpoint", "truth", "keys"),
    [
        ({"type": "binary", "better": "higher", **WINDOW}, RATES, {"action": "hold"}),
        ({"type": "binary", "better": "higher"}, RATES, {"strata": ["frail"], "treated": ["a", "b"], "added": ["c"]}),
        (
            {"type": "number", "better": "higher", **WINDOW},
            MEANS,
            {"noninferiority": {"difference": 0.3}, "boundary": LAX | {"sided": 1, "alpha": 0.15}},
        ),
        ({"type": "time_to_event", "better": "longer", "window": "90d"}, TIMES, {"looks": [4, 8, 12]}),
    ],
    ids=["binary", "an added arm", "a margin", "time to event"],
)
def test_the_fast_rule_decides_and_drops_as_the_live_one_does(endpoint, truth, keys):
    rule = {"looks": [6, 12, 18], "boundary": LAX, "futility": FUTILITY} | keys
    protocol = load_protocol(several_arms(endpoint, ["a", "b", "c"], **rule) | {"max_participants": 64})
    assert list(disagreements(protocol, scenario(truth), trials=8)) == []


def simulated(truth, trials, **keys):
    number = {"type": "number", "better": "higher"}
    protocol = several_arms(number, ["a", "b", "c"], looks=[15, 30, 45], **keys) | {"max_participants": 180}
    allocation = {"allocation": {"method": "blocks", "sizes": [4]}}
    outcome = {"mean": 0, "sd": 1, "arms": {arm: {"mean": mean} for arm, mean in truth.items()}}
    return played(protocol | allocation, scenario(outcome), trials)


@pytest.mark.slow
def test_the_family_wise_error_is_alpha_when_nothing_works():
    assert_near(simulated({}, 10_000, boundary=OBRIEN_FLEMING)["familywise_error"], 2.5)


@pytest.mark.slow
def test_the_family_wise_error_holds_when_one_arm_works_and_others_are_dropped():
    found = simulated({"a": 0.8}, 2000, boundary=OBRIEN_FLEMING, futility=FUTILITY)
    assert found["familywise_error"].value < 2.5
    assert found["hypotheses", "rule:a", "rejected"].value > 85


@pytest.mark.slow
def test_two_rules_pass_alpha_and_close_arms_alike_on_both_paths():
    one_sided = LAX | {"sided": 1, "alpha": 0.2}
    protocol = several_arms(
        {"type": "binary", "better": "higher"}, looks=[6, 12, 18], boundary=one_sided, futility=FUTILITY
    )
    protocol["endpoints"]["fit"] = {"type": "number", "better": "higher", **WINDOW}
    protocol["rules"]["second"] = protocol["rules"]["rule"] | {"endpoint": "fit"}
    edges = {"rule": {"second": 1}, "second": {"rule": 1}}
    family = {"alpha": 0.2, "sided": 1, "weights": {"rule": 0.9, "second": 0.1}, "edges": edges}
    outcomes = {"well": {"rate": 0.7, "arms": {"usual": {"rate": 0.3}}}, "fit": MEANS}
    loaded = load_protocol(protocol | {"max_participants": 60, "hypotheses": family})
    assert list(disagreements(loaded, scenario(None, outcomes=outcomes), trials=10)) == []
