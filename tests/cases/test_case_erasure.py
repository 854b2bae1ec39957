"""Erasing a case's text changes nothing that was concluded from it."""

import pytest

from support.trials import Events, two_arms

CASE = {"participant": "P1", "event": "e2"}


@pytest.mark.parametrize("database_url", [None])
def test_erasing_two_versions_that_differed_only_in_their_text_postpones_no_deadline(harness):
    def due_at():
        return trial.must(200, "GET", "cases/case", "safety_monitor", params=CASE)["case"]["due_at"]

    trial, events = harness.trial(two_arms() | {"clock": "recorded"}), Events()
    said = {"term": "Hepatitis", "serious": True, "narrative": "Mrs Quillfeather turned yellow."}
    events.add("adverse_event", events.enrol(arm="drug", on=990), on=1000, **said)
    monitor = harness.console(trial, "safety_monitor")
    trial.post(events)
    monitor.signed_call("cases/assessments", CASE | {"cause": "possible", "expected": True})
    for narrative in ("Mrs Quillfeather is worse.", "She is worse."):
        harness.wait(days=2)
        trial.post([events.correct(events[-1], narrative=narrative)])
    before = due_at()
    asker, orderer = harness.console(trial, "statistician"), harness.console(trial, "dsmb")
    for entry in trial.logged("event")[1:3]:
        request = asker.signed_call("erasures", {"entry": entry["seq"], "reason": "A name"})
        orderer.signed_call(f"erasures/{request['id']}/order", {"reason": "Checked"})
    trial.must(202, "POST", "rebuild", "statistician", json={"reason": "To compare"})
    harness.work()
    assert due_at() == before is not None
