"""A closed report's first page counts the primary outcomes that are missing."""

import pytest

from support.reports import Html, cut, fetch
from support.trials import Events, day, efficacy, two_arms

WELL = {"well": {"type": "binary", "better": "higher", "window": "5d", "tolerance": "5d"}}


@pytest.mark.slow
@pytest.mark.parametrize("database_url", [None])
def test_they_are_given_by_arm_and_only_to_the_board(harness):
    events = Events()
    for arm, known in (("drug", 6), ("placebo", 9)):
        events.group(arm, "well", 3, known)
        for _ in range(10 - known):
            events.enrol(arm=arm)
    events.add("treatment", "P1", arm="drug", on=50)  # the trial's clock goes by its events
    harness.now = day(60)
    trial = harness.trial(two_arms(WELL, rule=efficacy([100])) | {"clock": "occurred"})
    trial.post(events)
    pooled, closed = (Html(fetch(trial, it)) for it in cut(trial))
    assert closed.rows("Participants and main harms")["Well: due, but missing"][:2] == ["4 (40.0%)", "1 (10.0%)"]
    assert "due, but missing" not in pooled.text
