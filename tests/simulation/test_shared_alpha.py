"""Simulated trials whose hypotheses share one alpha."""

import pytest

from support.simulated import DAILY, assert_near, played
from support.trials import efficacy, two_arms
from trialwatch.conduct.loading import load_protocol
from trialwatch.simulation.agreement import disagreements

LEVEL = {"alpha": 0.025, "sided": 1}
LOOP = {"weights": {"a": 0.2, "b": 0.8}, "edges": {"a": {"b": 1}, "b": {"a": 1}}}
SEQUENCE = {"sequence": ["a", "b"]}
NUMBERS = {f"y_{name}": {"type": "number", "better": "higher"} for name in "ab"}
TIMED = {"type": "time_to_event", "better": "longer"}
SURVIVAL = {"progression": TIMED, "y_b": TIMED, "y_a": TIMED | {"first_of": ["progression", "y_b"]}}


def protocol(graph, looks, endpoints=NUMBERS, **more):
    boundary = LEVEL | {"family": "spending_pocock"}
    rules = {name: efficacy(sizes, endpoint=f"y_{name}", boundary=boundary) for name, sizes in looks.items()}
    return two_arms(endpoints, **rules) | {"hypotheses": LEVEL | graph} | more


def differences(a, b):
    outcomes = {f"y_{name}": {"mean": 0, "sd": 1, "arms": {"drug": {"mean": it}}} for name, it in (("a", a), ("b", b))}
    return DAILY | {"outcomes": outcomes}


@pytest.mark.slow
@pytest.mark.parametrize("graph", [LOOP, SEQUENCE])
@pytest.mark.parametrize("looks", [[16, 32, 48], [10, 26, 40]])
def test_the_fast_path_passes_alpha_as_the_engine_does(graph, looks):
    content = protocol(graph, {"a": [16, 32, 48], "b": looks})
    assert not list(disagreements(load_protocol(content), differences(0.9, 0.8), trials=15))


@pytest.mark.slow
def test_they_agree_on_progression_free_and_overall_survival():
    content = protocol(LOOP, {"a": [20, 34], "b": [12, 20, 28]}, SURVIVAL, max_participants=44, clocks={"death": "y_b"})
    outcomes = {
        "progression": {"median": "40d", "arms": {"drug": {"median": "130d"}}},
        "y_b": {"median": "60d", "arms": {"drug": {"median": "180d"}}},
    }
    assert not list(disagreements(load_protocol(content), DAILY | {"outcomes": outcomes}, trials=12))


@pytest.mark.slow
@pytest.mark.parametrize("graph", [LOOP, SEQUENCE])
def test_a_true_null_is_rejected_at_the_whole_alpha_once_the_other_is_sure_to_be(graph):
    found = played(protocol(graph, {"a": [120], "b": [40, 80, 120]}), differences(2, 0), trials=20_000)
    assert_near(found["familywise_error",], 2.5)


@pytest.mark.slow
def test_with_no_effect_the_family_wise_error_is_alpha():
    found = played(protocol(LOOP, {"a": [60, 120], "b": [40, 80, 120]}), differences(0, 0), trials=20_000)
    assert_near(found["familywise_error",], 100 * (1 - 0.995 * 0.98))  # the endpoints are independent


@pytest.mark.slow
def test_both_paths_count_a_look_that_rejects_only_when_tested_again():
    content = protocol(SEQUENCE, {"a": [40], "b": [30]})
    for fast_path in (True, False):
        found = played(content, differences(3, 4), trials=10, fast_path=fast_path)
        assert found["hypotheses", "b", "rejected"].value == 100


@pytest.mark.slow
def test_they_agree_on_a_binary_composite():
    harm = {"type": "binary", "window": "5d"}
    endpoints = NUMBERS | {"stroke": harm, "infarct": harm}
    endpoints["y_a"] = {"type": "binary", "better": "lower", "first_of": ["stroke", "infarct"]}
    scenario = differences(0, 0.8)
    del scenario["outcomes"]["y_a"]
    rates = {"rate": 0.5, "missing": 0.1, "arms": {"drug": {"rate": 0.1}}}
    scenario["outcomes"] |= {"stroke": rates, "infarct": rates}
    content = protocol(LOOP, {"a": [16, 32], "b": [20, 40]}, endpoints)
    assert not list(disagreements(load_protocol(content), scenario, trials=10))
