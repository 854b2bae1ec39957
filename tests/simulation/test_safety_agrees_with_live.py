"""The same simulated participants go to the fast safety rules and triggers, and to the live ones."""

import random
from collections import Counter

import pytest

from support.arms import assert_agreement, played, simulator_of
from trialwatch.conduct.loading import load_protocol
from trialwatch.protocol.examples import example_scenarios, example_text
from trialwatch.simulation.comparative.participants import NEVER
from trialwatch.simulation.scenarios import load_scenarios

pytestmark = pytest.mark.slow

VALUES = ("p_limit", "gap", "count", "enrolled")
PRIOR = {"treated_mean": 0, "control_mean": 0, "site_mean": 0, "sae_mean": 0, "variance_shape": 3, "variance_rate": 3}
PRIOR |= {"treated_sd": 2, "control_sd": 2, "site_sd": 0.3, "sae_sd": 1}


def design(draw, **rules):
    """A protocol for these rules and a scenario, with varied windows, gaps in the data, and delays."""
    pick = draw.choice
    windows = [{}, {"window": "20d"}, {"window": "20d", "tolerance": "5d"}, {"window": "45d", "tolerance": "25d"}]
    protocol = {
        "id": "t",
        "title": "Simulated",
        "arms": pick([["new", "old"], ["new", "old"], ["old", "other", "new"]]),
        "max_participants": draw.randint(20, 36),
        "baseline": {"frail": {"type": "binary"}, "before": {"type": "number"}},
        "populations": {"frail": {"frail": {"one_of": [True]}}},
        "endpoints": {
            "bleed": {"type": "binary", **pick(windows)},
            "grade": {"type": "ordinal", "levels": [1, 2, 4], "better": "lower", "final": [4], **pick(windows[1:])},
            "death": {"type": "binary", "from": "grade", "where": {"at_least": 4}},
            "score": {"type": "number", "better": "lower", **pick(windows[1:])},
        },
        "clocks": {"last_outcomes": pick(["2d", "30d"])},
        "rules": {name: rule | {"notify": ["dsmb"]} for name, rule in rules.items()},
    }

    def reporting(endpoint):
        # A live rule would wait for ever for a missing report that has no window.
        missing = pick([0, 0, 0.15]) if "window" in protocol["endpoints"][endpoint] else 0
        return {"missing": missing} | pick([{}, {}, {"delay": "10d"}, {"delay": "120d"}])

    scenario = {
        "accrual": {"participants": 1, "per": pick(["1d", "5d"]), "arrivals": pick(["random", "even"])},
        "sites": 2,
        "baseline": {"frail": {"rate": 0.7}, "before": {"mean": 0.4, "sd": 0.2, "decimals": 1}},
        "outcomes": {
            "bleed": {"rate": 0.2, "arms": {"new": {"rate": 0.45}}, **reporting("bleed")},
            "grade": {"shares": [0.4, 0.4, 0.2], "arms": {"new": {"odds_ratio": 0.3}}, **reporting("grade")},
            "score": {"mean": 0.6, "sd": 0.2, "decimals": 1, **reporting("score")},
        },
        "adverse_events": {"Fall": {"rate": 0.15, "within": "60d", "serious": True}},
    }
    return load_protocol(protocol), scenario


def scope(draw):
    within = {"population": "frail"}
    held = {"action": "hold"}
    return draw.choice([{}, {}, held, within, within | held, within | held | {"scope": "population"}])


def safety(draw, **keys):
    pick = draw.choice
    rule = {"kind": "bayes_safety", "endpoint": pick(["bleed", "death"]), "treated": "new"}
    rule |= {"prior": pick([[0.35, 0.65], [0.08, 0.92], [2, 6]]), "limit": pick([0.2, 0.35])}
    rule |= {"cutoff": pick([0.6, 0.8, 0.95]), "count": pick(["at_window_end", "when_known"])}
    rule |= {"last_look": pick(["act", "report"])} | scope(draw)
    rule |= {"looks": pick([[3, 6], [4, 8, 30], [100], {"first": 2, "every": 5}, {"first": 3, "every": 1}])}
    return rule | pick([{}, {"control": "old", "margin": pick([0, 0.1])}]) | keys


def condition(draw):
    clauses = [
        {"endpoint": "bleed", "where": {"one_of": [draw.random() < 0.5]}},
        {"endpoint": "death", "where": {"one_of": [False]}},
        {"endpoint": "grade", "where": {"at_least": 2}},
        {"baseline": "before", "where": {"above": 0.2, "at_most": 0.6}},
        {"endpoint": "grade", "minus": {"endpoint": "score"}, "where": {"above": 1.3}},
        # In binary, 0.6 - 0.4 is below 0.2 and 0.8 - 0.6 is above it.
        {"endpoint": "score", "minus": {"baseline": "before"}, "where": {"at_least": 0.2}},
        {"endpoint": "score", "minus": {"baseline": "before"}, "where": {"one_of": [0.1, 0.2, 0.3]}},
    ]
    rule = {"when": draw.sample(clauses, draw.randint(1, 2)), "at_least": draw.randint(1, 8)}
    return rule | draw.choice([{}, {"arm": "new"}])


def count(draw):
    return {"kind": "count"} | condition(draw) | scope(draw)


def target(draw):
    rule = {"kind": "enrolment_target", "min_participants": draw.choice([1, 12, 18])} | condition(draw)
    return rule | draw.choice([{}, {"population": "frail"}])


def gap(draw):
    pick = draw.choice
    rule = {"kind": "rate_gap", "endpoint": pick(["bleed", "death"]), "higher": "new", "lower": "old"}
    rule |= {"gap": pick([0, 0.2, 0.25, 0.5, 1 / 3]), "min_per_arm": pick([1, 4, 5])}
    return rule | {"count": pick(["at_window_end", "when_known"])} | scope(draw)


def leader(draw, kind):
    compared = {"kind": kind, "treated": "new", "control": "old", "looks": draw.choice([[5, 10, 15], [7, 60]])}
    if kind == "bayes_safety":
        return safety(draw, action="notify")
    if kind == "group_sequential":
        boundary = {"family": "spending_obrien_fleming", "alpha": 0.05, "sided": 2}
        return compared | {"endpoint": draw.choice(["grade", "score"]), "boundary": boundary}
    model = {"endpoint": "score", "adjust_for": "bleed", "prior": PRIOR, "efficacy": 0.99}
    return (
        compared | model | {"serious_adverse_events": draw.random() < 0.5} | draw.choice([{}, {"population": "frail"}])
    )


def ending_the_trial(rule):
    """With three arms, a hold for harm would close only its own. The committee of `live_decisions` closes no arm."""
    return rule | {"ends": {"harm": "trial"}} if rule["kind"] == "bayes_safety" and "scope" not in rule else rule


def agree(designs, rules, trials=2):
    """`rules` makes the rules of each design. Returns how often each rule gave each verdict."""
    seen = Counter()
    for seed in range(designs):
        draw = random.Random(seed)
        protocol, scenario = design(draw, **{name: ending_the_trial(it) for name, it in rules(draw).items()})
        seen += assert_agreement(protocol, scenario, trials=trials, seed=seed, values=VALUES, tolerance=1e-12)
    return seen


def test_bayes_safety_takes_the_same_looks_with_the_same_verdicts():
    seen = agree(30, lambda draw: {"r": safety(draw)})
    assert min(seen["r", "harm"], seen["r", "continue"]) > 20


@pytest.mark.parametrize(
    "steps",
    [{"control": None, "margin": None}, {"control": "old", "margin": 0, "count": "at_window_end", "cutoff": 0.3}],
)
def test_certain_harm_holds_at_the_same_moment(steps):
    keys = {"action": "hold", "cutoff": 0.6, "looks": [4, 8, 30]} | steps
    assert agree(20, lambda draw: {"r": safety(draw, **keys)})["r", "certain"] > 3


@pytest.mark.parametrize("kind", ["bayes_safety", "group_sequential", "bayes_normal"])
def test_bayes_safety_follows_another_rule(kind):
    seen = agree(8, lambda draw: {"leader": leader(draw, kind), "r": safety(draw, looks={"with": "leader"})})
    assert seen["r", "harm"]
    assert seen["r", "continue"]


def test_outcomes_that_come_after_the_short_look_can_still_show_harm():
    draw = random.Random(1)
    rule = {"kind": "bayes_safety", "endpoint": "death", "treated": "new", "control": "old", "margin": 0}
    protocol, scenario = design(draw, r=rule | {"prior": [1, 1], "limit": 0.3, "cutoff": 0.8, "looks": [100]})
    scenario["outcomes"]["grade"] |= {"delay": "300d"}
    assert_agreement(protocol, scenario, trials=10, values=VALUES)
    course = played(simulator_of(protocol, scenario), 10).courses["r"]
    assert ((course.at[:, 1] < NEVER) & (course.verdict[:, 1] == "harm")).any()


def test_a_follower_counts_the_report_that_closed_enrolment_and_so_brought_the_look():
    draw = random.Random(483)
    rules = {"a": gap(draw), "b": count(draw), "d": safety(draw), "f": safety(draw, looks={"with": "d"})}
    protocol, scenario = design(draw, **rules, c=target(draw))
    courses = played(simulator_of(protocol, scenario), 2, seed=483).courses
    assert courses["f"].at[0, 0] == courses["c"].at[0, 0] < NEVER
    assert_agreement(protocol, scenario, trials=2, seed=483, values=VALUES)


@pytest.mark.parametrize("rule", [gap, count, target])
def test_a_trigger_fires_at_the_same_moment_or_in_neither(rule):
    assert 6 < agree(16, lambda draw: {"r": rule(draw)})["r", "triggered"] < 32


def test_all_four_kinds_act_together():
    seen = agree(10, lambda draw: {"a": gap(draw), "b": count(draw), "c": target(draw), "d": safety(draw)})
    assert seen.keys() >= {("a", "triggered"), ("b", "triggered"), ("c", "triggered"), ("d", "harm")}


@pytest.mark.parametrize(
    ("example", "name", "trials", "expected"),
    [
        ("focas", "no effect and harm", 8, ("safety", "harm")),
        ("select2", "harm with a large core", 1, ("death_large_core", "continue")),
    ],
)
def test_the_examples_agree(example, name, trials, expected):
    protocol = load_protocol(example_text(example))
    [scenario] = [it for it in load_scenarios(example_scenarios(example), protocol) if it.name == name]
    assert assert_agreement(protocol, scenario, trials=trials, values=VALUES)[expected]
