import pytest

from support.multi_arm import several_arms
from support.reports import Html, cut, fetch
from support.trials import Events

pytestmark = [pytest.mark.slow, pytest.mark.parametrize("database_url", [None])]


def reports(harness, **sections):
    protocol = several_arms(arms=["amber", "beryl"], futility={"z": [0, 0.5], "binding": False})
    trial, events = harness.trial(protocol | sections), Events()
    for arm, well in {"amber": 12, "beryl": 19, "usual": 15}.items():
        events.group(arm, "well", well, 30)
    trial.post(events)
    return [Html(fetch(trial, it)) for it in cut(trial)]


def test_the_closed_report_gives_each_arms_verdict_and_the_open_one_none(harness):
    opened, closed = reports(harness)
    assert {arm.lower(): row[0] for arm, row in closed.rows("Each arm against the control").items()} == {
        "amber": "Futility",
        "beryl": "Continue",
    }
    assert "decide whether to close amber" in closed.text
    assert "amber" not in opened.text.rpartition("Appendix A. Synopsis")[0].lower()


def test_a_coded_report_does_not_name_the_arm_that_met_a_boundary(harness):
    _, closed, key = reports(harness, dsmb_reports={"coded_arms": True})
    body, *_ = closed.text.rpartition("Appendix A. Synopsis")
    assert "amber" not in body.lower()
    assert "for amber: futility" in key.text.lower()
