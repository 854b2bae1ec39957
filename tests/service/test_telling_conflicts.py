"""An early "yes" that is later denied is a conflict, and the reverse is not. The data are simulated."""

import json

import pytest

from support.trials import Events, efficacy, two_arms

PROTOCOL = two_arms({"dlt": {"type": "binary", "window": "28d"}}, rule=efficacy([50])) | {"clock": "occurred"}


@pytest.mark.parametrize("search", [{}, {"kind": "conflict"}])
def test_a_sponsor_finds_them_in_no_count_and_on_no_page(harness, search):
    trial, events = harness.trial(PROTOCOL), Events()
    for _ in range(2):
        participant = events.enrol(arm="drug", baseline={"age": 70})
        events.outcome(participant, "dlt", True, on=7)
        events.outcome(participant, "dlt", False, on=14)
    trial.post(events)

    def seen(who):
        page = trial.must(200, "GET", "queries", who, params=search | {"limit": 1})
        listed = harness.console(trial, who).get("queries", **search).text
        counts = trial.must(200, "GET", "status", who)["queries"]
        return counts, len(page["items"]), page["next"] is not None, "All 2" in listed

    assert seen("sponsor") == ({}, 0, False, False)
    assert seen("data_manager") == ({"conflict": 2}, 1, True, True)


def test_a_refusal_to_move_the_zone_does_not_tell_a_blinded_proposer_of_a_look(harness):
    trial, events = harness.trial(PROTOCOL | {"time_zone": "Asia/Tokyo"}), Events()
    events.enrol(arm="drug")
    trial.post(events)
    proposal = {"protocol": json.dumps(PROTOCOL | {"id": trial.id}), "reason": "the centre has moved"}
    assert "time_zone: Asia/Tokyo" in str(trial.must(422, "POST", "amendments", "data_manager", json=proposal))
    trial.must(201, "POST", "amendments", "statistician", json=proposal)
