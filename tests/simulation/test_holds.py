"""A hold, and advice to stop, mean the same with arms and with doses, whichever way a trial is played."""

import pytest

from support.plugins import installed
from support.simulated import DAILY, TWO_STAGE, count, played, two_stage
from support.trials import dose_finding, efficacy, two_arms

BOTH_WAYS = pytest.mark.parametrize("fast_path", [True, False])
SAFE = {"toxicity": [0, 0], "efficacy": [1, 1]}
AGES = {"baseline": {"age": {"mean": 80, "sd": 10}}}


def beside_doses(**rules):
    protocol = dose_finding(2, max_participants=9)
    protocol["endpoints"] |= {"death": {"type": "binary"}}
    protocol["rules"] |= rules
    return protocol | {key: two_arms()[key] for key in ("baseline", "populations")}


@BOTH_WAYS
@pytest.mark.parametrize(("action", "size"), [("notify", 9), ("hold", 2)])
def test_a_trigger_ends_a_trial_with_arms_only_if_it_holds(action, size, fast_path):
    scenario = DAILY | {"participants": 9, "outcomes": {"bleed": {"rate": 1}}}
    found = played(two_arms(own=count("bleed", 2, action=action)), scenario, fast_path=fast_path)
    assert (found["participants"].value, found["rules", "own", "fired"].value) == (size, 100)


@pytest.mark.parametrize(("action", "size", "none"), [("notify", 9, 0), ("hold", 2, 100)])
def test_a_trigger_ends_a_trial_with_doses_only_if_it_holds(action, size, none):
    found = played(beside_doses(own=count("response", 2, action=action)), SAFE | DAILY)
    assert (found["total", "participants"].value, found["rules", "own", "fired"].value) == (size, 100)
    assert found["none"].value == found["stopped_early"].value == none
    assert found.method.fast_path == (action == "notify")


@BOTH_WAYS
def test_a_dose_rule_goes_on_after_each_pause_for_approval(fast_path):
    found = played(dose_finding(2, max_participants=9, action="hold"), SAFE, fast_path=fast_path)
    assert (found["total", "participants"].value, found["none"].value) == (9, 0)


@pytest.mark.parametrize("action", ["notify", "hold"])
@pytest.mark.parametrize(("rate", "size"), [(0, 3), (1, 6)])
def test_a_design_goes_on_after_its_own_pause_and_stops_for_futility(action, rate, size):
    with installed(TWO_STAGE):
        found = played(two_stage(pauses=True, action=action), DAILY | {"outcomes": {"well": {"rate": rate}}})
    assert found["participants"].value == size


@BOTH_WAYS
@pytest.mark.parametrize("action", ["notify", "hold"])
def test_a_stop_for_a_population_closes_it_and_the_others_fill_its_places(action, fast_path):
    own = efficacy([12, 100], population="old", scope="population", action=action, boundary={"z": [2, 2], "sided": 2})
    older = {"kind": "count", "when": [{"baseline": "age", "where": {"above": 80}}], "at_least": 13, "notify": ["dsmb"]}
    outcomes = {"well": {"rate": 0, "arms": {"drug": {"rate": 1}}}}
    found = played(
        two_arms(own=own, older=older), DAILY | AGES | {"participants": 50, "outcomes": outcomes}, fast_path=fast_path
    )
    assert (found["participants"].value, found["rules", "own", "benefit"].value) == (50, 100)
    assert (found["rules", "older", "fired"].value, found["rules", "older", "alone", "fired"].value) == (0, 100)


def test_a_rule_beside_doses_reads_other_endpoints_and_closes_its_population():
    protocol = beside_doses(own=count("death", 1, population="old", scope="population", action="hold"))
    protocol["rules"]["more"] = count("death", 2, population="old")
    deadly = {"outcomes": {"death": {"rate": 0, "doses": {"level 1": {"rate": 1}}}}}
    found = played(protocol, SAFE | DAILY | deadly | {"baseline": {"age": {"mean": 95, "sd": 10}}})
    assert found["total", "participants"].value == 9
    assert (found["rules", "own", "fired"].value, found["rules", "more", "fired"].value) == (100, 0)
