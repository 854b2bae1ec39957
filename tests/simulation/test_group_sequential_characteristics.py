"""The fast `group_sequential` rule against numbers that this code did not produce."""

from dataclasses import replace
from math import sqrt

import numpy as np
import pytest
from scipy.special import ndtr

from support.arms import played, simulator_of
from support.reference import FAMILIES, cases
from trialwatch.conduct.loading import load_protocol
from trialwatch.designs.group_sequential.fast import statistics
from trialwatch.designs.group_sequential.fast.proportional_odds import proportional_odds
from trialwatch.simulation.study import simulate

pytestmark = pytest.mark.slow

ACCRUAL = {"participants": 1, "per": "1d"}


def design(endpoint, **rule):
    settings = {"kind": "group_sequential", "endpoint": "y", "treated": "new", "control": "old", "notify": ["dsmb"]}
    content = {"id": "t", "title": "Simulated", "arms": ["new", "old"], "endpoints": {"y": endpoint}}
    return load_protocol(content | {"rules": {"r": settings | rule}})


def boundary(case):
    return {
        "family": FAMILIES[case["type"]],
        "parameter": case["param"],
        "alpha": case["alpha"],
        "sided": case["sided"],
    }


def study(protocol, *truths, trials):
    scenarios = [{"name": str(index), "outcomes": {"y": it}} for index, it in enumerate(truths)]
    return simulate(
        protocol, {"defaults": {"accrual": ACCRUAL}, "scenarios": scenarios}, trials=trials, seed=1
    ).scenarios


def near(estimate, expected):
    return abs(estimate.value - expected) < 3.5 * estimate.error


@pytest.mark.parametrize("case", cases("test_statistics", test="proportional_odds"))
def test_proportional_odds(case):
    z, p = proportional_odds(np.array([[case["input"]["treated"], case["input"]["control"]]], float))
    expected = [np.nan if case["expected"][key] is None else case["expected"][key] for key in ("z", "po_p")]
    assert [z.item(), p.item()] == pytest.approx(expected, abs=1e-4, nan_ok=True)


@pytest.mark.parametrize("test", ["mann_whitney", "van_elteren", "cmh"])
def test_rank_tests(test):
    for case in cases("test_statistics", test=test):
        strata = case["input"].get("strata") or [[case["input"]["treated"], case["input"]["control"]]]
        tables = np.array([[[a, n - a], [c, m - c]] for a, n, c, m in strata] if test == "cmh" else strata, float)
        statistic, variance = statistics.rank_sum(tables, weighted=test != "cmh")
        assert statistic.sum() / sqrt(variance.sum()) == pytest.approx(case["expected"]["z"], abs=1e-7)


@pytest.mark.parametrize("case", cases("test_statistics", test="log_rank"))
def test_log_rank(case):
    time, event, arm = (np.array(case["input"][key]) for key in ("time", "event", "arm"))
    spared, variance = statistics.log_rank(np.zeros_like(arm), 1, arm == 0, time, event == 1)
    assert spared.item() / sqrt(variance.item()) == pytest.approx(case["expected"]["z"], abs=1e-7)


@pytest.mark.parametrize("case", cases("gs_two_proportions"))
def test_whole_trials_of_two_proportions(case):
    sizes = case["planned_n_per_arm"]
    protocol = design({"type": "binary", "better": "higher"}, looks=[2 * n for n in sizes], boundary=boundary(case))
    simulator = simulator_of(protocol, {"accrual": ACCRUAL, "outcomes": {"y": {"rate": 0}}})
    people = simulator.population.draw(np.random.default_rng(1), 1)
    outcomes = [
        np.concatenate([np.arange(n) < events for n, events in zip(*np.diff([sizes, it], prepend=0), strict=True)])
        for it in (case["events_treated"], case["events_control"])
    ]
    people = replace(people, arm=np.tile([0, 1], (1, sizes[-1])), values={"y": np.transpose(outcomes).reshape(1, -1)})
    course = simulator.rules["r"].run(people, None)
    taken = np.isfinite(course.at)
    actions = {"benefit": "reject", "harm": "reject", "no_difference": "accept", "continue": "continue"}
    assert [actions[it] for it in course.verdict[taken]] == case["actions"]
    assert course.values["z"][taken] == pytest.approx(case["z"], abs=1e-4)
    assert course.values["bound"][0] == pytest.approx(case["bounds"], abs=1e-4)


@pytest.mark.parametrize("binding", [True, False])
def test_a_design_with_futility_has_its_errors_and_stops_at_its_first_look_as_theory_says(binding):
    case = next(it for it in cases("gs_futility", binding=binding) if it["t"][0] >= 0.3 and len(it["t"]) > 2)
    family = FAMILIES[case["beta_type"].replace("bs", "as")]
    futility = {"family": family, "parameter": case["beta_param"], "beta": case["beta"], "binding": binding}
    looks = [round(400 * it) for it in case["t"]]
    protocol = design({"type": "number", "better": "higher"}, looks=looks, boundary=boundary(case), futility=futility)
    effect = 2 * case["drift"] / sqrt(400)
    null, alternative = study(
        protocol, {"mean": 0, "sd": 1}, {"mean": 0, "sd": 1, "arms": {"new": {"mean": effect}}}, trials=5000
    )
    size = null["rules", "r", "benefit"]
    assert near(size, 100 * case["alpha"]) if binding else size.value < 100 * case["alpha"] + 2 * size.error
    assert near(alternative["rules", "r", "benefit"], 100 * (1 - case["beta"]))
    stops = alternative["rules", "r", "by_look", "benefit"]
    first = 100 * ndtr(case["drift"] * sqrt(case["t"][0]) - case["efficacy"][0])
    assert stops.values[0] == pytest.approx(first, abs=3.5 * stops.errors[0])
    taken = np.array(alternative["rules", "r", "by_look", "taken"].values) / 100
    assert alternative["participants"].value == pytest.approx(taken @ np.diff(looks, prepend=0))


def test_escapes_printed_bounds_spend_less_than_five_per_cent():
    # 0.04629, by numerical integration.
    protocol = design(
        {"type": "binary", "better": "higher"}, looks=[300, 500], boundary={"z": [2.834, 2.004], "sided": 2}
    )
    [null] = study(protocol, {"rate": 0.4}, trials=15_000)
    assert near(null["rules", "r", "fired"], 4.629)


def test_whiteheads_188_a_group_give_ninety_per_cent_power():
    endpoint = {"type": "ordinal", "levels": [0, 1, 2, 3, 4, 5], "better": "lower"}
    protocol = design(endpoint, looks=[376], test="proportional_odds", boundary={"z": [1.96], "sided": 2})
    arms = {"new": {"odds_ratio": sqrt(1.8)}, "old": {"odds_ratio": 1 / sqrt(1.8)}}
    [found] = study(protocol, {"shares": [1 / 6] * 6, "arms": arms}, trials=3000)
    assert near(found["rules", "r", "benefit"], 90)


def test_schoenfelds_247_events_give_eighty_per_cent_power():
    # 4 (1.96 + 0.8416)^2 / ln(0.7)^2
    protocol = design({"type": "time_to_event", "better": "longer"}, looks=[247], boundary={"z": [1.96], "sided": 1})
    protocol = protocol.model_copy(update={"max_participants": 400})
    [found] = study(
        protocol, {"median": "200d", "contact_every": "1d", "arms": {"new": {"hazard_ratio": 0.7}}}, trials=2000
    )
    assert near(found["rules", "r", "benefit"], 80)


def test_other_bounds_can_be_tried_on_the_same_participants():
    protocol = design({"type": "binary", "better": "higher"}, looks=[40, 80], boundary={"z": [3, 2], "sided": 1})
    simulator = simulator_of(protocol, {"accrual": ACCRUAL, "outcomes": {"y": {"rate": 0.5}}})
    people, rule = played(simulator, 200).people, simulator.rules["r"]
    strict, lax = rule.run(people, None), rule.amended(boundary={"z": [3, 1], "sided": 1}).run(people, None)
    assert lax.values["z"] is strict.values["z"]
    assert (lax.gave("benefit")[:, 1] == ((lax.values["z"][:, 1] >= 1) & np.isfinite(lax.at[:, 1]))).all()
    assert lax.gave("benefit").sum() > strict.gave("benefit").sum()
