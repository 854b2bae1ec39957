"""Late reports that would undo a rejection reach the committee, and nobody who is blinded. The data are simulated."""

import pytest

from support.reports import Html, cut, fetch
from support.trials import Events, efficacy, two_arms


@pytest.mark.slow
def test_page_one_of_the_closed_report_warns_of_them(harness):
    timed = {"mi": {"type": "time_to_event", "better": "longer"}}
    trial, events = harness.trial(two_arms(timed, rule=efficacy([12], endpoint="mi"))), Events()
    drug, placebo = ([events.enrol(arm=arm) for _ in range(40)] for arm in ("drug", "placebo"))
    reports = [(drug[2:6], False, 80), (drug[6:] + placebo[10:], False, 100), (placebo[:10], True, 95)]
    for people, value, on in [*reports, (drug[:2], True, 100), (drug[2:6], True, 90)]:
        for person in people:
            events.outcome(person, "mi", value, on=on)
    trial.post(events)
    pooled, closed = (Html(fetch(trial, report)) for report in cut(trial))

    assert "would have given" in closed.text.partition("Contents")[0]
    assert "would have given" in str(trial.must(200, "GET", "alerts", "dsmb"))
    assert "would have given" not in pooled.text
    for page in ("status", "alerts"):
        assert "would have given" not in str(trial.must(200, "GET", page, "sponsor"))
