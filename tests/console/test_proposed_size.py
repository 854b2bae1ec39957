"""A size that the promising zone proposes, through the service: who is told what, and what the log bears out."""

import re

import pytest
import yaml

from support.reports import cut, fetch
from support.trials import Events, day
from trialwatch.ledger.verification import Export
from trialwatch.operations.engine.recompute import Reproduced, recompute
from trialwatch.protocol.examples import example_text

pytestmark = [pytest.mark.parametrize("database_url", [None]), pytest.mark.slow]

ACCEPT = {"action": "accept_size", "rule": "efficacy", "reason": "It is promising."}


def looked(harness, responders, name):
    protocol = yaml.safe_load(example_text("promising-zone")) | {"clock": "occurred", "allocation": None}
    protocol["endpoints"] = {"response": {"type": "binary", "better": "higher"}}
    trial, events = harness.trial(protocol, name), Events()
    events.group("drug", "response", responders, 50)
    events.group("placebo", "response", 20, 50)
    trial.post(events)
    return trial, events


def test_the_board_accepts_in_the_console_and_the_log_bears_the_trial_out(harness):
    trial, events = looked(harness, 28, "raised")
    board = harness.console(trial, "dsmb")
    assert "proposes to raise its final analysis to 300 participants" in board.get("committee").text
    events.day = 3
    events.group("drug", "response", 10, 10)
    trial.post(events[200:])
    assert "running result is withheld" in board.get("overview").text
    assert board.get("overview/rules/efficacy/plot.svg").html
    form = board.get("committee/act", action="accept_size").text
    assert ("Up to 300 participants can be enrolled" in form, "10 more participants" in form) == (True, True)
    assert b"would raise the type I error" in fetch(trial, cut(trial, name="Interim")[-1])
    board.sign("committee/act", ACCEPT)
    assert "1.97 at 300" in board.get("overview/rules/efficacy").html
    assert "raised to 300" in trial.items("alerts", "sponsor")[-1]["summary"]
    sponsor = harness.console(trial, "sponsor")
    assert "of 300 planned" in sponsor.get("overview").text
    assert ["Sizes proposed" in it.get("protocol").text for it in (board, sponsor)] == [True, False]
    events.group("drug", "response", 45, 90)
    events.group("placebo", "response", 45, 100)
    trial.post(events[220:])
    decisions = trial.items("decisions")
    assert [(it["n"], it["verdict"]) for it in decisions] == [(100, "promising"), (300, "benefit")]
    pages = [board.get(f"overview/decisions/{it['id']}").text for it in decisions]
    assert "weight 0.707" in pages[-1]
    reports = [fetch(trial, it) for it in cut(trial)]
    assert b"weights first planned" in reports[-1]
    assert b"300 participants, raised from 200" in reports[-1]
    assert [b"Sizes proposed" in it for it in (reports[0], reports[-1])] == [False, True]
    assert not re.search(r"\w_\w|[`{}]|None", " ".join(pages))
    harness.wait(days=2)
    past = trial.must(200, "GET", "audit/day", "inspector", params={"date": day(1000).date()})
    assert past["status"]["rules"]["efficacy"]["values"]["z"] == decisions[-1]["values"]["z"]
    assert recompute(Export(trial.export().splitlines())) == Reproduced(decisions=2, allocations=0)


def test_a_size_that_is_proposed_and_declined_shows_the_blinded_nothing(harness):
    (promising, _), (weak, _) = looked(harness, 28, "promising"), looked(harness, 21, "weak")
    for declined in (False, True):
        if declined:
            promising.act("dsmb", "decline_size", rule="efficacy")
        for role in ("site", "sponsor", "data_manager"):
            assert promising.status(role) == weak.status(role)
            assert len(promising.items("alerts", role)) == len(weak.items("alerts", role))
        assert promising.items("actions", "sponsor") == weak.items("actions", "sponsor")
    promising.act("dsmb", "accept_size", 409, rule="efficacy")
