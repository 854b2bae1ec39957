"""A report says what has changed under its earlier looks. The data are simulated."""

import pytest

from support.blind import double_blind, load, without_arms
from support.reports import cut, fetch
from support.trials import Events, efficacy


@pytest.mark.slow
def test_a_look_that_a_mended_code_list_has_changed_is_marked(harness):
    events = Events()
    for number in range(44):
        events.outcome(events.enrol(arm=("drug", "placebo")[number % 2]), "well", number % 4 < 2)
    blind, arms = without_arms(events)
    trial = harness.trial(double_blind(benefit=efficacy([20, 40, 60])))
    load(trial, arms | {"P1": "placebo"})
    trial.post(blind)
    trial.status()
    before = fetch(trial, cut(trial)[1]).decode()
    load(trial, arms, reason="P1 was mistyped")
    trial.status()
    opened, closed = (fetch(trial, it).decode() for it in cut(trial, "Second meeting"))
    for words in ("data since changed", "On the data as they now stand", "Arms changed: 1."):
        assert [words in it for it in (before, opened, closed)] == [False, False, True]
