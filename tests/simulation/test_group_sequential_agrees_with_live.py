"""The same simulated participants go to the fast `group_sequential` rule and to the live one."""

import pytest

from support.arms import assert_agreement
from support.reference import FAMILIES
from support.trials import efficacy, safety, two_arms
from trialwatch.conduct.loading import load_protocol
from trialwatch.protocol.examples import example_scenarios, example_text
from trialwatch.simulation.scenarios import load_scenarios

VALUES = ("z", "bound", "futility_bound")
WINDOW = {"window": "30d", "tolerance": "10d"}
GRADE = {"type": "ordinal", "levels": [0, 1, 2, 3], "better": "lower", "final": [3], **WINDOW}
SHARES = {"shares": [0.2, 0.3, 0.3, 0.2], "arms": {"new": {"odds_ratio": 2}}}
TRUTHS = {
    "binary": {"rate": 0.3, "arms": {"new": {"rate": 0.55}}},
    "ordinal": SHARES,
    "number": {"mean": 10, "sd": 2, "decimals": 1, "arms": {"new": {"mean": 11}}},
    "time_to_event": {"median": "40d", "contact_every": "7d", "arms": {"new": {"hazard_ratio": 0.5}}},
}


def agree(
    endpoint, *, truth=None, trials=4, most=40, enrols=None, endpoints=None, outcomes=None, arms=("new", "old"), **rule
):
    settings = {"kind": "group_sequential", "endpoint": "y", "treated": "new", "control": "old", "notify": ["dsmb"]}
    settings |= {"looks": [12, 24, 36], "boundary": {"family": "spending_pocock", "alpha": 0.1, "sided": 2}}
    protocol = {
        "id": "t",
        "title": "Simulated",
        "arms": list(arms),
        "max_participants": most,
        "baseline": {"frail": {"type": "binary"}},
        "populations": {"frail": {"frail": {"one_of": [True]}}},
        "endpoints": {"y": endpoint, **(endpoints or {})},
        "rules": {"r": settings | rule},
    }
    scenario = {
        "accrual": {"participants": 1, "per": "4d"},
        "participants": enrols or most,
        "sites": 3,
        "baseline": {"frail": {"rate": 0.6}},
        "outcomes": {"y": TRUTHS[endpoint["type"]] | (truth or {}), **(outcomes or {})},
    }
    seen = assert_agreement(load_protocol(protocol), scenario, trials=trials, values=VALUES)
    assert seen.total() >= trials
    return {verdict for _, verdict in seen}


@pytest.mark.parametrize(
    ("endpoint", "keys"),
    [
        ({"type": "binary", "better": "higher", **WINDOW}, {}),
        ({"type": "binary", "better": "lower", **WINDOW}, {"test": "fisher", "count": "when_known"}),
        ({"type": "binary", "better": "lower"}, {"strata": ["frail", "site"]}),
        (GRADE, {}),
        (GRADE | {"better": "higher"}, {"test": "proportional_odds", "merge": [[2, 3]]}),
        (GRADE, {"test": "proportional_odds"}),
        (GRADE, {"strata": ["site"]}),
        ({"type": "number", "better": "lower", **WINDOW}, {}),
        ({"type": "time_to_event", "better": "longer"}, {"looks": [8, 16, 24]}),
        ({"type": "time_to_event", "better": "shorter", "window": "60d", "tolerance": "15d"}, {"strata": ["frail"]}),
    ],
)
def test_every_statistic(endpoint, keys):
    agree(endpoint, **keys)


@pytest.mark.parametrize("family", FAMILIES.values())
def test_every_family_of_bounds_when_missing_outcomes_cut_the_last_look_short(family):
    parameter = {"wang_tsiatis": 0.25, "spending_power": 2, "spending_hwang_shih_decani": -2}.get(family)
    boundary = {"family": family, "alpha": 0.05, "sided": 2, "parameter": parameter}
    agree(GRADE, truth={"missing": 0.2, "delay": "30d"}, boundary=boundary, trials=2)


@pytest.mark.parametrize("binding", [True, False])
@pytest.mark.parametrize("futility", [{"z": [-0.3, 0.3]}, {"family": "spending_pocock", "beta": 0.2}])
def test_futility(futility, binding):
    boundary = {"family": "spending_obrien_fleming", "alpha": 0.05, "sided": 1}
    keys = {"boundary": boundary, "futility": futility | {"binding": binding}}
    assert "futility" in agree(GRADE, truth={"missing": 0.15, "arms": {"new": {"odds_ratio": 1.3}}}, trials=6, **keys)


def test_imputation_of_outcomes_that_are_missing_or_very_late():
    impute = {"y": [{"value": 2, "when": {"alive": {"one_of": [True]}}}, {"value": 3}]}
    alive = {"endpoints": {"alive": {"type": "binary"}}, "outcomes": {"alive": {"rate": 0.6, "delay": "80d"}}}
    agree(
        GRADE, truth={"missing": 0.2, "delay": "25d"}, impute=impute, boundary={"z": [3, 2.5, 2], "sided": 2}, **alive
    )


@pytest.mark.parametrize("level", [0.001, 0.999])
def test_the_last_bound_goes_to_the_final_analysis_or_its_fallback(level):
    analyses = [
        {"name": "shift", "endpoint": "y", "test": "proportional_odds"},
        {"name": "exact", "endpoint": "good", "test": "fisher", "observed_only": True, "safety": True},
    ]
    final = {"analysis": "shift", "fallback": "exact", "assumption_level": level}
    good = {"good": {"type": "binary", "from": "y", "where": {"at_most": 1}, "better": "higher"}}
    keys = {"analyses": analyses, "final": final, "safety_looks": [6], "impute": {"y": [{"value": 3}]}}
    assert "no_difference" in agree(GRADE, truth={"missing": 0.1}, endpoints=good, **keys)


def test_a_population_and_a_third_arm_leave_the_rule_short_of_an_interim_look():
    agree(GRADE, population="frail", arms=("other", "old", "new"), most=45)


def test_the_very_last_outcome_completes_an_interim_look_and_brings_the_short_last_one():
    endpoint = {"type": "binary", "better": "higher", **WINDOW}
    verdicts = agree(endpoint, truth={"arms": {}}, enrols=24)
    assert {"continue", "no_difference"} <= verdicts


def test_missing_times_to_event():
    agree({"type": "time_to_event", "better": "longer", "window": "45d"}, truth={"missing": 0.2})


@pytest.mark.slow
@pytest.mark.parametrize("window", [{}, {"window": "90d"}, {"window": "2000h"}])
@pytest.mark.parametrize("every", ["3d", "30d"])
@pytest.mark.parametrize("keys", [{}, {"follow_up_wait": "3d", "min_follow_up": 0.9}, {"looks": [7, 8, 9, 20]}])
def test_looks_that_wait_for_follow_up(window, every, keys):
    truth = {"contact_every": every, "missing": 0.05 if window else 0}
    agree(
        {"type": "time_to_event", "better": "longer"} | window, truth=truth, trials=2, **{"looks": [6, 12, 24]} | keys
    )


@pytest.mark.parametrize(
    ("endpoint", "truth", "keys"),
    [
        (GRADE, {"shares": [0, 1, 0, 0]}, {}),
        (GRADE, {"shares": [0, 0, 0.5, 0.5], "arms": {"new": {"shares": [1, 0, 0, 0]}}}, {"test": "proportional_odds"}),
        ({"type": "number", "better": "higher"}, {"mean": 0.1, "sd": 0}, {}),
        ({"type": "binary", "better": "higher"}, {"rate": 1, "arms": {}}, {"strata": ["frail"]}),
        ({"type": "time_to_event", "better": "longer", "window": "1s"}, {}, {}),
    ],
)
def test_data_that_allow_no_test(endpoint, truth, keys):
    assert agree(endpoint, truth=truth, trials=1, **keys) == {"not_evaluable"}


@pytest.mark.slow
def test_the_escape_example():
    protocol = load_protocol(example_text("escape"))
    scenario = load_scenarios(example_scenarios("escape"), protocol)[2]
    assert assert_agreement(protocol, scenario, trials=1, values=VALUES)["efficacy", "continue"] >= 1


@pytest.mark.slow
@pytest.mark.parametrize("zone", ["UTC", "America/Chicago"])
def test_events_tied_on_a_cut_off_and_a_safety_rule_that_does_not_wait(zone):
    endpoints = {"death": {"type": "time_to_event", "better": "longer"}}
    rules = {"rule": efficacy([10, 12, 30], endpoint="death"), "safety": safety(looks={"with": "rule"})}
    protocol = two_arms(endpoints, **rules) | {"max_participants": 50, "time_zone": zone}
    outcomes = {"death": {"median": "25d", "contact_every": "5d"}, "bleed": {"rate": 0.1}, "well": {"rate": 0.5}}
    scenario = {"accrual": {"participants": 2, "per": "1d"}, "baseline": {"age": {"mean": 70, "sd": 5}}}
    seen = assert_agreement(load_protocol(protocol), scenario | {"outcomes": outcomes}, trials=8, values=VALUES)
    assert seen["safety", "continue"] > 8
