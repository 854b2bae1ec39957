"""Any kind simulates through the live engine, and gives what arithmetic and the fast paths do."""

import json
from dataclasses import replace

import pytest
from scipy.stats import binom

from support.dose_designs import THREE, three_plus_three
from support.effects import WATCH, closing, effect, step, three_arms, watch
from support.plugins import installed
from support.simulated import DAILY, TWO_STAGE, assert_near, count, played, two_stage
from support.trials import dose_finding, efficacy, safety, two_arms
from trialwatch.conduct.loading import load_protocol
from trialwatch.conduct.replay import replay
from trialwatch.designs.count.fast import FastCount
from trialwatch.protocol.problems import InvalidInput
from trialwatch.reports.text import as_text
from trialwatch.simulation.agreement import disagreements
from trialwatch.simulation.calibration import calibrate
from trialwatch.simulation.report import report_of
from trialwatch.simulation.study import simulate, simulated_trial

DOSES = {"toxicity": [0.1, 0.3, 0.5], "efficacy": [0.3, 0.5, 0.6]}
ARMS = DAILY | {"outcomes": {"well": {"rate": 0.3, "arms": {"drug": {"rate": 0.8}}}, "bleed": {"rate": 0.2}}}


class Broken(TWO_STAGE.design):
    def decide(self, data, look):
        raise ZeroDivisionError


@pytest.fixture(autouse=True)
def toys():
    with installed(TWO_STAGE, THREE, WATCH, replace(TWO_STAGE, name="broken", design=Broken)):
        yield


def responding(rate):
    return DAILY | {"outcomes": {"well": {"rate": rate}}}


def with_effects(**rules):
    return three_arms(**rules) | {"practice_seed": None}


def several_rules():
    rules = {"main": efficacy([8, 16]), "bleeds": count("bleed", 4, action="hold")}
    rules["harm"] = safety(looks=[3, 6], control=None, margin=None, limit=0.1, cutoff=0.8)
    return two_arms(**rules) | {"allocation": {"method": "simple"}}


@pytest.mark.slow
def test_a_two_stage_design_has_its_exact_characteristics():
    found, early = played(two_stage(), responding(0.3), trials=500), 0.7**3
    benefit = sum(binom.pmf(first, 3, 0.3) * binom.sf(2 - first, 3, 0.3) for first in (1, 2, 3))
    assert_near(found["rules", "own", "futility"], 100 * early)
    assert_near(found["rules", "own", "benefit"], 100 * benefit)
    assert_near(found["participants"], 6 - 3 * early)
    assert found["rules", "own", "by_look", "n"].value == [3, 6]


@pytest.mark.slow
def test_three_plus_three_stops_at_the_first_dose_as_often_as_it_should():
    found = played(three_plus_three(1), {"toxicity": [0.3]}, trials=300)
    assert_near(found["none"], 100 * binom.sf(1, 6, 0.3))
    assert_near(found["total", "participants"], 6 - 3 * binom.sf(1, 3, 0.3))
    assert "overdosing" not in found.as_json()


def test_the_report_and_the_json_say_which_way_was_used_and_why():
    study = simulate(load_protocol(two_stage()), {"scenarios": [{"name": "s"} | responding(0.5)]}, trials=2, seed=1)
    reason = "the rule own is of kind two_stage, which has no fast path"
    assert json.loads(json.dumps(study.as_json()))["scenarios"][0]["method"] == {"fast_path": False, "reason": reason}
    assert f"by the live engine, because {reason}." in " ".join(as_text(report_of(study, plots=False)).split())


@pytest.mark.parametrize(
    ("protocol", "scenario"), [(several_rules(), ARMS), (dose_finding(3, "7d", max_participants=9), DOSES | DAILY)]
)
def test_both_ways_give_the_same_keys_and_agree_on_the_same_participants(protocol, scenario):
    fast, live = (played(protocol, scenario, fast_path=it) for it in (True, False))
    assert (fast.method.fast_path, live.method.fast_path) == (True, False)
    assert {it.quantity for it in fast.estimates} <= {it.quantity for it in live.estimates}
    assert not list(disagreements(load_protocol(protocol), scenario, trials=4))


def test_a_fast_path_that_is_wrong_is_found_out(monkeypatch):
    run = FastCount.run
    monkeypatch.setattr(FastCount, "run", lambda rule, *given: run(rule.amended(at_least=1), *given))
    assert any("the looks of bleeds" in it for it in disagreements(load_protocol(several_rules()), ARMS, trials=3))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("protocol", "scenario"), [(several_rules(), ARMS), (dose_finding(3, "7d", max_participants=9), DOSES | DAILY)]
)
def test_both_ways_give_the_same_figures(protocol, scenario):
    fast, live = played(protocol, scenario, 4000), played(protocol, scenario, 100, fast_path=False)
    for expected in fast.estimates:
        found = live[expected.quantity.key]
        for theirs, their_error, ours, error in zip(
            expected.values, expected.errors, found.values, found.errors, strict=True
        ):
            if error is not None:
                assert ours == pytest.approx(theirs, abs=4.5 * max(error, 40**0.5 * their_error) + 1e-6), found.quantity


@pytest.mark.slow
def test_a_seed_gives_the_same_figures_on_any_number_of_cores():
    one, two = (played(dose_finding(3, max_participants=6), DOSES, 21, fast_path=False, jobs=it) for it in (1, 2))
    assert one.as_json() == two.as_json()
    assert not two.method.fast_path


def test_one_trial_replays_to_the_decisions_that_ended_it():
    protocol = load_protocol(two_stage())
    events = simulated_trial(protocol, {"scenarios": [{"name": "s"} | responding(0)]}, seed=1)
    assert [it.type for it in events] == ["enrolment", "treatment", "outcome"] * 3
    assert [it.verdict for it in replay(protocol, events).decisions] == ["futility"]


def test_a_closed_arm_gets_nobody_else_and_the_trial_goes_on():
    scenario = DAILY | {"participants": 30, "outcomes": {"bleed": {"rate": 1}}}
    found = played(with_effects(drop=closing("high")), scenario, trials=3)
    assert found["participants"].value == 30
    assert found["participants_by_arm"].value[1] <= 1


def test_the_trial_ends_when_too_few_arms_are_left():
    scenario = DAILY | {"participants": 30, "outcomes": {"bleed": {"rate": 1}}}
    found = played(with_effects(arms=["high", "placebo"], drop=closing("high")), scenario)
    assert (found["participants"].value, found["rules", "drop", "stopped"].value) == (1, 100)


def test_weights_steer_allocation():
    weighing = watch(step(1, effect("SetWeights", {"low": 0, "high": 0, "placebo": 1}), verdict="drop"))
    found = played(with_effects(steer=weighing), DAILY | {"participants": 20, "outcomes": {"bleed": {"rate": 1}}})
    assert found["participants_by_arm"].value[2] >= 19


def test_a_rule_that_fails_ends_the_study():
    with pytest.raises(InvalidInput, match="Rule own failed: ZeroDivisionError"):
        played(two_stage(kind="broken"), responding(0.5))


def calibrated(protocol, rule, null, alternative):
    scenarios = {"scenarios": [{"name": "null"} | null, {"name": "real"} | alternative]}
    targets = {"null": "null", "alternative": "real", "alpha": 0.2, "power": 0.6, "trials": 60, "seed": 1}
    return calibrate(load_protocol(protocol), scenarios, rule=rule, **targets)


@pytest.mark.slow
def test_a_kind_with_tunables_is_calibrated():
    # At a rate of 0.5, four or more respond of six in 34% of trials, and five or more in 11%.
    found = calibrated(two_stage(needed=1), "own", responding(0.5), responding(0.9))
    assert (found.finding, found.chosen.cutoffs) == ("finds benefit", {"needed": 2})


def test_a_kind_without_them_is_refused():
    with pytest.raises(InvalidInput, match="toy_three, which has no cut-off to calibrate"):
        calibrated(three_plus_three(1), "dose", {"toxicity": [0.6]}, {"toxicity": [0.1]})
