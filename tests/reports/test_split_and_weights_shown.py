"""What the DSMB reads of `case_split` and `response_adaptive`."""

import re

import pytest

from support.reports import Html, cut, fetch
from support.trials import Events
from support.vaccines import BINARY, TIMED, small_vaccine
from support.weights import ARMS, adaptive, weighing

pytestmark = [pytest.mark.slow, pytest.mark.parametrize("database_url", [None])]

PROGRAM_TEXT = re.compile(r"\w+_\w+|[`{}]|\b(?:True|False|nan)\b|[:(] ?None\b|\d{4}-\d\d-\d\d")


def read(harness, trial):
    """The rule's page, its last decision's, and the closed report."""
    dsmb, last = harness.console(trial, "dsmb"), trial.items("decisions")[-1]["id"]
    pages = [dsmb.get(path).html for path in ("overview/rules/rule", f"overview/decisions/{last}")]
    pages.append(fetch(trial, cut(trial)[-1]).decode())
    texts = [" ".join(re.sub(r"(?s)<(style|code)\b.*?</\1>|<[^>]*>", " ", it).split()) for it in pages]
    assert [found for it in texts for found in PROGRAM_TEXT.findall(it)] == []
    return texts, Html(pages[-1].encode())


@pytest.mark.parametrize(("endpoint", "basis"), [(TIMED, "person-time"), (BINARY, "the allocation ratio")])
def test_a_split_is_shown_with_its_efficacy_and_what_that_rests_on(harness, endpoint, basis):
    trial, events = harness.trial(small_vaccine(endpoint) | {"clock": "occurred"}), Events()
    people = [events.enrol(arm=arm) for arm in ["drug"] * 6 + ["placebo"] * 6]
    for place, name in enumerate(people):
        events.outcome(name, "ill", place >= 8, on=30)
    trial.post(events)
    texts, report = read(harness, trial)
    for text in texts:
        assert "0 of 4 cases are on drug" in text
        assert f"comparing follow-up by {basis}" in text
    assert [report.rows("Cases by arm")[arm][:2] for arm in ("drug", "placebo")] == [["6", "0"], ["6", "4"]]


def test_weights_are_shown_by_arm_even_after_an_arm_is_added(harness):
    protocol = adaptive(weighing(burn_in=20)) | {"clock": "occurred"}
    trial, events = harness.trial(protocol), Events()
    for count, arm in enumerate(ARMS):
        events.group(arm, "well", count, 5)
    trial.post(events)
    body = {"protocol": protocol | {"id": trial.id, "arms": [*ARMS, "new"]}, "reason": "As planned"}
    proposal = trial.must(201, "POST", "amendments", "statistician", json=body)
    trial.must(201, "POST", f"amendments/{proposal['id']}/approval", "sponsor", json={"reason": "Agreed"})
    texts, _ = read(harness, trial)
    for text in texts:
        assert "40.0% to placebo (protected)" in text
        assert "15.0% to new (too little data to compare)" in text
        assert "early warning" not in text.lower()
