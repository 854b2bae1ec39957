"""The same simulated participants go to the fast `bayes_normal` and `enrichment` rules, and to the live ones."""

import numpy as np
import pytest

from support.arms import assert_agreement, played, simulator_of
from trialwatch.conduct.loading import load_protocol
from trialwatch.protocol.examples import example_scenarios, example_text
from trialwatch.simulation.scenarios import load_scenarios

PRIOR = {"treated_mean": 0, "treated_sd": 5, "control_mean": 0.2, "control_sd": 2, "site_mean": 0.1, "site_sd": 0.5}
PRIOR |= {"variance_shape": 2, "variance_rate": 2}
ADJUSTED = {"adjust_for": "harm", "prior": PRIOR | {"sae_mean": 0.5, "sae_sd": 2}}
FRAIL = {"population": "frail", "scope": "population", "action": "hold"}


def design(rule, endpoint, outcome, *, protocol=None, scenario=None):
    written = {
        "id": "adaptive",
        "title": "Adaptive",
        "arms": ["new", "old"],
        "max_participants": 30,
        "baseline": {"frail": {"type": "binary"}, "age": {"type": "number"}},
        "populations": {
            "frail": {"frail": {"one_of": [True]}},
            "youngest": {"age": {"below": 45}},
            "young": {"age": {"below": 60}},
            "young_too": {"age": {"below": 60}},
            "nobody": {"age": {"below": -100}},
        },
        "endpoints": {
            "y": {"better": "lower", "window": "20d", "tolerance": "5d"} | endpoint,
            "harm": {"type": "binary", "window": "60d"},
        },
        "rules": {"r": {"endpoint": "y", "treated": "new", "control": "old", "notify": ["dsmb"]} | rule},
    }
    truth = {
        "accrual": {"participants": 1, "per": "6d"},
        "sites": 4,
        "baseline": {"frail": {"rate": 0.6}, "age": {"mean": 60, "sd": 15}},
        "outcomes": {"y": outcome, "harm": {"rate": 0.3}},
        "adverse_events": {
            "Sepsis": {"rate": 0.3, "within": "80d", "serious": True},
            "Rash": {"rate": 0.5, "within": "10d"},
        },
    }
    return load_protocol(written | (protocol or {})), truth | (scenario or {})


def normal(rule=None, endpoint=None, outcome=None, **others):
    settings = {"kind": "bayes_normal", "looks": [4, 12, 24], "prior": PRIOR, "efficacy": 0.9, "futility": 0.15}
    truth = {"mean": 0, "sd": 1, "site_sd": 0.5, "effects": {"frail": 0.3}} | (outcome or {})
    return design(settings | (rule or {}), {"type": "number"} | (endpoint or {}), truth, **others)


def enrichment(rule=None, endpoint=None, outcome=None, **others):
    settings = {"kind": "enrichment", "looks": [12, 20, 30], "subgroups": ["youngest", "young", "frail"]}
    settings |= {"efficacy": 1.9, "futility": -1.2, "final": 1.5, "alpha": 0.1, "power": 0.8}
    truth = {"shares": [0.2, 0.3, 0.3, 0.2], "subgroups": {"young": {"arms": {"new": {"odds_ratio": 2}}}}}
    scale = {"type": "ordinal", "levels": [0, 1, 2, 3], "final": [3]} | (endpoint or {})
    return design(settings | (rule or {}), scale, truth | (outcome or {}), **others)


EITHER = {
    "plain": {},
    "holds": {"rule": {"action": "hold"}},
    "higher is better": {"endpoint": {"better": "higher"}},
    "late reports count when known": {"rule": {"count": "when_known"}, "outcome": {"delay": "30d"}},
    "a short last look": {"outcome": {"missing": 0.3, "delay": "15d"}},
    "hardly any outcomes": {"outcome": {"missing": 0.95, "delay": "200d"}},
    "no window": {"endpoint": {"window": None, "tolerance": "0d", "final": []}},
    "one look": {"rule": {"looks": [14]}},
    "looks with an empty arm": {"rule": {"looks": [1, 2, 3, 20]}},
    "a third arm": {"protocol": {"arms": ["other", "old", "new"]}},
    "one population": {"rule": {"population": "frail"}},
    "holds one population": {"rule": FRAIL},
}
NORMAL = EITHER | {
    "adjusted": {"rule": ADJUSTED},
    "serious events count": {"rule": ADJUSTED | {"serious_adverse_events": True}},
    "no futility": {"rule": {"futility": None}},
    "one site": {"rule": ADJUSTED, "scenario": {"sites": 1}},
    "a vague variance": {"rule": {"prior": PRIOR | {"variance_shape": 0.01, "variance_rate": 0.01}}},
    "whole numbers with heavy tails": {"outcome": {"shape": "t", "df": 2.25, "decimals": 0}},
}
ENRICHMENT = EITHER | {
    "fixed theta": {"rule": {"theta": 0.25, "alpha": None, "power": None}},
    "ties ignored": {"rule": {"tie_correction": False}},
    "subgroups that tie": {"rule": {"subgroups": ["nobody", "young_too", "young"]}},
    "nothing to select": {"rule": {"subgroups": ["nobody"]}},
    "outcomes nearly all alike": {"outcome": {"shares": [0, 0.93, 0.07, 0]}},
    "enrolment far ahead": {"scenario": {"accrual": {"participants": 1, "per": "1d"}}},
    "minimised": {"protocol": {"allocation": {"method": "minimisation", "p": 0.8, "factors": {"frail": {}}}}},
}


@pytest.mark.slow
@pytest.mark.parametrize("name", NORMAL)
def test_bayes_normal(name):
    assert assert_agreement(*normal(**NORMAL[name]), trials=6, values=["p_better"], tolerance=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", ENRICHMENT)
def test_enrichment(name):
    assert assert_agreement(*enrichment(**ENRICHMENT[name]), trials=6, values=["z", "z_futility", "population"])


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "more"), [(normal, set()), (enrichment, {"enrich"})])
def test_every_verdict_is_met_and_agreed(kind, more):
    seen = assert_agreement(*kind(), trials=30, seed=2, values=["population"])
    assert {verdict for _, verdict in seen} == {"continue", "benefit", "futility", "no_difference"} | more


@pytest.mark.slow
@pytest.mark.parametrize(
    ("example", "scenario", "trials"), [("focas", "small benefit", 8), ("select2", "no effect", 1)]
)
def test_an_example_with_all_its_rules(example, scenario, trials):
    protocol = load_protocol(example_text(example))
    [truth] = (it for it in load_scenarios(example_scenarios(example), protocol) if it.name == scenario)
    assert assert_agreement(protocol, truth, trials=trials, values=["p_better", "z", "population"], tolerance=1e-5)


def test_a_cut_off_within_rounding_of_the_probability_is_decided_as_it_is_live():
    p_better = played(simulator_of(*normal()), 1).courses["r"].values["p_better"][0, 0]
    verdicts = set()
    for nudge in -2e-6, -1e-9, -1e-12, 1e-12, 1e-9, 2e-6:
        rule = {"looks": [4], "efficacy": float(p_better + nudge), "futility": None}
        verdicts |= {verdict for _, verdict in assert_agreement(*normal(rule), trials=1)}
    assert verdicts == {"benefit", "no_difference"}


def test_only_the_selected_subgroup_is_enrolled_afterwards_and_the_trial_still_fills():
    trials = played(simulator_of(*enrichment()), 300)
    course, people = trials.courses["r"], trials.people
    for subgroup in "youngest", "young", "frail":
        selects = course.gave("enrich") & (course.values["population"] == subgroup)
        later = people.enrolled & (people.enrolled_at > course.at.min(axis=1, where=selects, initial=np.inf)[:, None])
        assert later.any()
        assert people.within(subgroup)[later].all()
    assert (people.enrolled.sum(axis=1)[course.gave("no_difference").any(axis=1)] == 30).all()


@pytest.mark.parametrize(
    ("kind", "change"),
    [
        (normal, {"efficacy": 0.7, "futility": 0.3}),
        (normal, {"prior": PRIOR | {"treated_sd": 0.1}}),
        (enrichment, {"efficacy": 1, "futility": -0.5, "power": 0.95}),
        (enrichment, {"subgroups": ["frail"], "looks": [8, 16, 24]}),
    ],
)
def test_other_settings_on_the_same_participants_decide_as_if_they_had_come_first(kind, change):
    simulator, other = simulator_of(*kind()), simulator_of(*kind(change))
    people, twins = (it.population.draw(np.random.default_rng(1), 50) for it in (simulator, other))
    before, after = (rule.run(people, None).verdict for rule in (simulator.rules["r"], other.rules["r"]))
    assert (after != before).any()
    assert (after == other.rules["r"].run(twins, None).verdict).all()
