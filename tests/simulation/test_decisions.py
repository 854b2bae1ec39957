"""The live engine says what any kind closed, and what its last decision held."""

from dataclasses import replace

import pytest

from support.plugins import installed
from support.simulated import DAILY, TWO_STAGE, count, played, two_stage
from support.trials import two_arms
from trialwatch import rules
from trialwatch.simulation.live import base


class DropsLow(rules.LookDesign):
    """Drops `low` at the first look, and finds each arm effective that has a responder."""

    def decide(self, data, look):
        effective = [arm for arm, it in data.items() if it[True]]
        values = {
            "effective": effective,
            "final": look.final,
            "responders": {arm: data[arm][True] for arm in effective},
        }
        verdict, n = "benefit" if look.final else "continue", sum(it.total() for it in data.values())
        return rules.Judgement(verdict, n, values, "As planned.", effects=(rules.CloseArm("low"),))


@pytest.fixture
def three_arms():
    with installed(replace(TWO_STAGE, design=DropsLow)):
        yield two_stage() | {"arms": ["control", "low", "high"]}


def test_it_says_which_arm_was_closed_and_which_was_effective(three_arms):
    found = played(three_arms, DAILY | {"outcomes": {"well": {"rate": 0, "arms": {"high": {"rate": 1}}}}}, 30)
    last = found.as_json()["rules"]["own"]["last_decision"]
    assert found["arms_closed"].value == [0, 100, 0]
    assert (last["yes"].keys(), last["yes"]["final"]) == ({"final", "effective.high"}, 100)
    # The mean is of the trials in which someone had `high`, and the per cent is of them all.
    on_high = last["mean"]["responders.high"] * last["yes"]["effective.high"] / 100
    assert on_high == pytest.approx(found["participants_by_arm"].value[2])


def test_a_value_that_some_batches_lack_is_counted_among_all_trials(three_arms, monkeypatch):
    monkeypatch.setattr(base, "_LARGEST_BATCH", 1)
    scenario = DAILY | {"outcomes": {"well": {"rate": 0, "arms": {"low": {"rate": 1}}}}}
    found = played(three_arms, scenario, 30)
    last = found.as_json()["rules"]["own"]["last_decision"]
    assert 0 < last["yes"]["effective.low"] < 100
    on_low = last["mean"]["responders.low"] * last["yes"]["effective.low"] / 100
    assert on_low == pytest.approx(found["participants_by_arm"].value[1])


@pytest.mark.parametrize("rate", [0, 1])
def test_it_says_which_population_the_committee_closed(rate):
    protocol = two_arms(own=count("bleed", 1, population="old", scope="population", action="hold"))
    scenario = {"participants": 20, "baseline": {"age": {"mean": 80, "sd": 10}}, "outcomes": {"bleed": {"rate": rate}}}
    assert played(protocol, DAILY | scenario, fast_path=False)["populations_closed"].value == [100 * rate]


def test_a_design_hears_which_arm_was_received():
    class Treated(DropsLow):
        def observe(self, participant):
            return None if participant.value("well") is None else participant.arm_received == participant.arm

    with installed(replace(TWO_STAGE, design=Treated)):
        found = played(two_stage() | {"arms": ["control", "low", "high"]}, DAILY | {"outcomes": {"well": {"rate": 0}}})
    assert sum(found.as_json()["rules"]["own"]["last_decision"]["mean"].values()) == 6
