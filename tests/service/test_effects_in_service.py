"""Effects through the service: the log, the blind, the console's form and recomputing."""

import pytest

from support.effects import WATCH, effect, step, three_arms, watch
from support.plugins import installed
from support.trials import Events
from trialwatch.ledger.verification import Export
from trialwatch.operations.engine.recompute import Reproduced, recompute

pytestmark = pytest.mark.parametrize("database_url", [None])

RULE = watch(step(1, effect("CloseArm", "high"), effect("SetWeights", {"low": 1, "high": 2, "placebo": 3})))


@pytest.fixture
def trial(harness):
    with installed(WATCH):
        protocol = three_arms(rule=RULE)
        del protocol["practice_seed"]
        trial, events = harness.trial(protocol), Events()
        events.outcome(events.enrol(arm="placebo"), "bleed", True)
        trial.post(events)
        yield trial


def arm_for(trial, participant):
    return trial.must(201, "POST", "allocations", "site", json={"participant": participant})["arm"]


def test_draws_follow_the_effects_and_recompute(trial):
    assert "high" not in {arm_for(trial, f"N{index}") for index in range(4)}
    trial.act("dsmb", "reopen", rule="rule", arm="high")
    arm_for(trial, "last")
    first, *_, last = (entry["data"]["draw"]["chances"] for entry in trial.logged("allocation"))
    assert (first, last["high"]) == ({"low": 0.25, "placebo": 0.75}, 2 / 6)
    assert recompute(Export(trial.export().splitlines())) == Reproduced(decisions=2, allocations=5)


def test_the_board_sees_a_closed_arm_and_can_reopen_it_while_the_sponsor_sees_nothing(harness, trial):
    board, sponsor = harness.console(trial, "dsmb"), harness.console(trial, "sponsor")
    assert "Closed arms: high." in board.get("overview").text
    assert "Closed arms" not in sponsor.get("overview").text
    assert "reopen" not in sponsor.get("committee").text.lower()
    assert trial.status("sponsor")["closed_arms"] == []
    assert "high" in board.get("committee/act?action=reopen").text
    page = board.sign("committee/act", {"action": "reopen", "rule": "rule", "arm": "high", "reason": "Reviewed."})
    assert "I decide to reopen" in page.text
    assert trial.status("dsmb")["closed_arms"] == []
    assert "Reviewed." not in sponsor.get("committee").text
