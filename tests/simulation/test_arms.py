"""Scenarios of trials with arms, the participants drawn from them, and rules acting together."""

import json
from copy import deepcopy

import numpy as np
import pytest
from scipy.special import logit

from support.arms import assert_agreement, played, simulator_of
from trialwatch.conduct.loading import load_protocol
from trialwatch.protocol.events import as_json, parse_event
from trialwatch.protocol.examples import example_scenarios, example_text
from trialwatch.protocol.problems import InvalidInput
from trialwatch.simulation.batches import Batch
from trialwatch.simulation.comparative.participants import DAY, NEVER
from trialwatch.simulation.scenarios import load_scenarios
from trialwatch.simulation.study import simulate, simulated_trial

RULE = {"kind": "group_sequential", "treated": "new", "control": "old", "notify": ["dsmb"]}
RULES = {
    "efficacy": RULE | {"endpoint": "grade", "looks": [30, 60], "boundary": {"z": [2.5, 2], "sided": 2}},
    "bleeding": RULE | {"endpoint": "bleed", "looks": [20, 40, 60], "boundary": {"z": [2, 2, 2], "sided": 2}},
}
FOR_THE_FRAIL = {"population": "frail", "scope": "population", "action": "hold", "looks": [8, 16, 24]}
SCENARIO = {
    "name": "s",
    "accrual": {"participants": 1, "per": "2d"},
    "baseline": {"age": {"mean": 70, "sd": 10}, "sex": {"shares": [0.3, 0.7]}},
    "outcomes": {"grade": {"shares": [0.2, 0.3, 0.5]}, "bleed": {"rate": 0.2}},
}


def protocol(**changes):
    content = {
        "id": "t",
        "title": "Simulated",
        "arms": ["new", "old"],
        "max_participants": 60,
        "baseline": {"age": {"type": "number"}, "sex": {"type": "category", "levels": ["f", "m"]}},
        "populations": {"frail": {"age": {"above": 70}}},
        "endpoints": {
            "grade": {"type": "ordinal", "levels": [1, 2, 3], "better": "lower", "window": "20d", "final": [3]},
            "good": {"type": "binary", "from": "grade", "where": {"at_most": 1}},
            "bleed": {"type": "binary", "better": "lower", "window": "2d"},
            "score": {"type": "number", "better": "lower"},
        },
        "rules": RULES,
    }
    return load_protocol(content | changes)


def scenario(changes):
    """Keys are dotted paths, and None removes one."""
    content = deepcopy(SCENARIO)
    for path, value in changes.items():
        *steps, key = path.split(".")
        branch = content
        for step in steps:
            branch = branch[step]
        branch[key] = value
        if value is None:
            del branch[key]
    return content


def drawn(changes, trials=1000, **design):
    return simulator_of(protocol(**design), scenario(changes)).population.draw(np.random.default_rng(1), trials)


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"outcomes.bleed.rate": 20}, "outcomes.bleed.rate: 20 looks like a percentage"),
        ({"outcomes.bleed.arms": {"new": {"rate": -0.1}}}, "bleed.arms.new.rate: should be a probability"),
        ({"outcomes.bleed": {"arms": {"new": {"rate": 0.1}}}}, "bleed.rate: is required for type binary"),
        ({"outcomes.bleed.arms": {"nwe": {"rate": 0.1}}}, "bleed.arms.nwe: 'nwe' is not an arm"),
        ({"outcomes.bleed.mean": 3}, "bleed.mean: does not apply to type binary"),
        ({"outcomes.bleed.contact_every": "3d"}, "contact_every: does not apply"),
        ({"outcomes.bleed.subgroups": {"old": {}}}, "subgroups.old: 'old' is not a population"),
        ({"outcomes.bleed.subgroups": {"frail": {"shares": [1]}}}, "subgroups.frail.shares: does not apply"),
        ({"outcomes.grade.shares": [0.5, 0.5]}, "grade.shares: has 2 shares, but there are 3 levels"),
        ({"outcomes.grade.shares": [0.5, 0.5, 0.5]}, "add up to 1.5"),
        ({"outcomes.grade.odds_ratio": 0}, "grade.odds_ratio"),
        ({"outcomes.grade.effects": {"bleed": 1}}, "effects.bleed: 'bleed' is not a number or a yes or no"),
        ({"outcomes.grade.effects": {"age": 1}, "baseline.age": None}, "baseline: needs a distribution for age"),
        ({"outcomes.grade": None}, "outcomes: needs a distribution for grade"),
        ({"outcomes.good": {"rate": 0.5}}, "outcomes.good: is derived; describe grade instead"),
        ({"outcomes.pain": {"rate": 0.5}}, "'pain' is not an endpoint"),
        ({"baseline.age.min": 80}, "age.mean: should lie between"),
        ({"baseline.age.missing": 0.1}, "age.missing: does not apply"),
        ({"baseline.height": {"mean": 1, "sd": 1}}, "'height' is not a baseline field"),
        ({"mixture": [{"share": 0.5, "baseline": {}}]}, "mixture: has shares that add up to 0.5"),
        ({"site_weights": [1, 2]}, "site_weights: has 2 weights, but `sites` is 1"),
        ({"participants": 61}, "participants: should be at most 60"),
        ({"accrual.per": "0d"}, "accrual: should be at most one participant a minute"),
        ({"accrual.per": "400d"}, "accrual: would take over 50 years"),
        ({"adverse_events": {"Rash": {"rate": 0.1, "within": "1d", "arms": {"x": 0.1}}}}, "Rash.arms.x"),
    ],
)
def test_a_bad_scenario_is_refused_by_name(changes, complaint):
    with pytest.raises(InvalidInput, match="scenario 's'") as refusal:
        load_scenarios({"scenarios": [scenario(changes)]}, protocol())
    assert complaint in str(refusal.value)


def test_a_scenario_in_which_nobody_is_eligible_is_refused():
    with pytest.raises(InvalidInput, match="hardly anyone in scenario s is in frail"):
        drawn({"baseline.age.max": 70}, trials=2, eligibility="frail")


def test_only_what_enrolment_or_a_rule_reads_must_be_described():
    assert drawn({"baseline": None}, trials=1).baseline == {}
    with pytest.raises(InvalidInput, match="needs a distribution for age"):
        drawn({"baseline": None}, rules={"bleeding": RULES["bleeding"] | FOR_THE_FRAIL})


def test_an_arm_or_a_subgroup_replaces_only_the_keys_it_gives():
    frail = {"frail": {"shares": [0.1, 0.1, 0.8]}}
    people = drawn({"outcomes.grade.arms": {"new": {"odds_ratio": 2}}, "outcomes.grade.subgroups": frail})
    good, frail = people.value("good"), people.within("frail")
    rates = [good[people.on(arm) & group].mean() for group in (~frail, frail) for arm in ("old", "new")]
    assert rates == pytest.approx([0.2, 1 / 3, 0.1, 2 / 11], abs=0.012)


def test_effects_are_on_the_mean_or_the_log_odds():
    score = {"mean": 1, "sd": 2, "effects": {"age": 0.5, "bleed": 3}}
    people = drawn({"outcomes.score": score, "outcomes.bleed.effects": {"grade": 0.7}})
    residual = people.values["score"] - 0.5 * people.baseline["age"] - 3 * people.values["bleed"]
    assert (residual.mean(), residual.std()) == pytest.approx((1, 2), abs=0.03)
    odds = [logit(people.values["bleed"][people.values["grade"] == place].mean()) for place in range(3)]
    assert odds == pytest.approx(logit(0.2) + 0.7 * np.array([1, 2, 3]), abs=0.06)


def test_sites_differ_in_size_and_outcome():
    people = drawn({"sites": 2, "site_weights": [3, 1], "outcomes.score": {"mean": 0, "sd": 0, "site_sd": 2}})
    assert people.site.mean() == pytest.approx(0.25, abs=0.01)
    assert people.values["score"][:, 0].std() == pytest.approx(2, abs=0.15)
    assert {len(set(trial)) for trial in people.values["score"]} == {2}


def test_a_mixture_ties_baseline_fields_together():
    kinds = [{"share": 0.25, "baseline": {"age": {"mean": 40, "sd": 0}, "sex": {"shares": [1, 0]}}}]
    baseline = drawn({"mixture": [*kinds, {"share": 0.75, "baseline": {}}]}).baseline
    young = baseline["age"] == 40
    assert [young.mean(), baseline["sex"][young].mean(), baseline["sex"][~young].mean()] == pytest.approx(
        [0.25, 0, 0.7], abs=0.01
    )


def test_when_things_happen():
    rash = {"rate": 0.1, "arms": {"new": 0.4}, "within": "10d", "serious": True}
    changes = {"outcomes.grade.missing": 0.1, "outcomes.grade.delay": "4d", "adverse_events": {"Rash": rash}}
    people = drawn(changes, eligibility="frail")
    assert people.within("frail").all()
    assert people.full_at.mean() / DAY == pytest.approx(120, rel=0.02)
    days, final = (people.known_at("good") - people.enrolled_at) / DAY, people.values["grade"] == 2
    known = days < NEVER
    assert [known.mean(), days[known & final].mean(), days[known & ~final].mean()] == pytest.approx(
        [0.9, 12, 22], rel=0.01
    )
    rates = [(people.serious_at < NEVER)[people.on(arm)].mean() for arm in ("new", "old")]
    assert rates == pytest.approx([0.4, 0.1], abs=0.01)


HARMFUL = {"outcomes.bleed.arms": {"new": {"rate": 0.7}}, "outcomes.grade.arms": {"new": {"odds_ratio": 4}}}


def test_one_rule_takes_power_from_another_and_each_is_also_shown_alone():
    def figures(**design):
        return simulate(protocol(**design), {"scenarios": [scenario(HARMFUL)]}, trials=500, seed=1).scenarios[0]

    planned = RULES | {"efficacy": RULES["efficacy"] | {"ends": {"benefit": "trial"}}}
    both, single = figures(rules=planned), figures(rules={"efficacy": RULES["efficacy"]})
    assert both["rules", "efficacy", "alone", "benefit"].value == single["rules", "efficacy", "benefit"].value > 60
    assert both["rules", "efficacy", "alone", "days"].value == single["days"].value
    assert both["rules", "efficacy", "benefit"].value < 20
    assert both["participants"].value == pytest.approx(sum(both["participants_by_arm"].values))
    assert both["participants"].value < both["rules", "bleeding", "alone", "participants"].value


def test_a_held_population_is_closed_and_the_rest_fill_its_places_more_slowly():
    design = protocol(
        rules={"bleeding": RULES["bleeding"] | FOR_THE_FRAIL}, allocation={"method": "blocks", "sizes": [4]}
    )
    simulator = simulator_of(design, scenario(HARMFUL))
    before, after = simulator.population.draw(np.random.default_rng(1), 500), played(simulator, 500).people
    closed_at = after.closed_at["frail"][:, None]
    later = after.enrolled_at > closed_at
    assert later.sum() > 5000
    assert after.enrolled.all()
    assert not after.within("frail")[later].any()
    assert (after.arm.sum(axis=1) == 30).all()
    assert (after.known_at("grade") == before.known_at("grade"))[~later].all()
    assert np.diff(after.enrolled_at)[later[:, :-1]].mean() / DAY == pytest.approx(4, rel=0.05)


@pytest.mark.parametrize("bleeding", [{}, FOR_THE_FRAIL])
def test_rules_acting_together_agree_with_the_live_trial(bleeding):
    design = protocol(rules=RULES | {"bleeding": RULES["bleeding"] | bleeding})
    assert assert_agreement(design, scenario(HARMFUL), trials=5, values=["z"])["bleeding", "harm"]


@pytest.mark.parametrize("endpoint", ["bleed", "score"])
def test_a_closed_populations_last_look_agrees_with_the_live_trial_when_reports_are_late(endpoint):
    rule = RULES["bleeding"] | FOR_THE_FRAIL | {"endpoint": endpoint}
    score = {"mean": 0, "sd": 1, "arms": {"new": {"mean": 2}}, "delay": "40d"}
    late = scenario(HARMFUL | {"outcomes.bleed.delay": "40d", "outcomes.score": score})
    assert assert_agreement(protocol(rules={"r": rule}), late, trials=3, values=["z"])["r", "harm"] > 3


def test_a_trial_whose_only_population_is_closed_ends_short():
    design = protocol(rules=RULES | {"bleeding": RULES["bleeding"] | FOR_THE_FRAIL}, eligibility="frail")
    trials = played(simulator_of(design, scenario({"outcomes.bleed": {"rate": 0, "arms": {"new": {"rate": 1}}}})), 3)
    assert (trials.people.enrolled.sum(axis=1) < 30).all()
    assert (trials.courses["efficacy"].n[:, -1] == trials.people.enrolled.sum(axis=1)).all()


def test_a_protocol_with_no_rules_still_has_a_size_and_a_balance():
    design = protocol(rules={}, allocation={"method": "blocks", "sizes": [2]})
    [found] = simulate(design, {"scenarios": [SCENARIO]}, trials=5, seed=1).scenarios
    assert (found["participants"].value, found["balance", "arm_sizes"].value) == (60, 0)


@pytest.mark.slow
def test_one_trial_gives_events_that_the_service_would_accept():
    escape = load_protocol(example_text("escape"))
    events = simulated_trial(escape, example_scenarios("escape"), seed=1)
    assert [parse_event(json.loads(json.dumps(as_json(it))), escape) for it in events] == events
    assert len({it.id for it in events}) == len(events)
    assert {it.endpoint for it in events if it.type == "outcome"} == escape.measured.keys()
    assert events[0].baseline.keys() == escape.baseline.keys()


def test_a_batch_of_the_largest_example_stays_small():
    ist = load_protocol(example_text("ist"))
    simulator = simulator_of(ist, load_scenarios(example_scenarios("ist"), ist)[0])
    assert simulator.population.places == 19_435
    assert 1 < simulator.batch_size < 30
    assert Batch(0, 1, 0, simulator.batch_size).play(simulator)[0].counts == [simulator.batch_size]


def test_an_outcome_is_not_assessed_after_a_death_and_a_later_death_follows_the_earlier_visit():
    select2 = load_protocol(example_text("select2"))
    simulator = simulator_of(select2, load_scenarios(example_scenarios("select2"), select2)[0])
    people = simulator.population.draw(np.random.default_rng(1), 2)
    died, day = people.value("death"), (people.reported_at["mrs_day_365"] - people.enrolled_at) / DAY
    assert died.any()
    assert not np.isfinite(day[died]).any()
    later_deaths = day[people.value("death_day_365") & np.isfinite(day)]
    assert 120 <= later_deaths.min() < later_deaths.max() <= 365
    with pytest.raises(InvalidInput, match=r"mrs_day_365\.until: 'mrs' is not a binary endpoint"):
        load_scenarios(example_scenarios("select2").replace("until: [death]", "until: [mrs]"), select2)
