import random
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import timedelta

import pytest
from sqlalchemy.exc import OperationalError

from support.fold import Fold
from support.trials import Events, day, dose_finding, harmful, safety, two_arms, untidy
from trialwatch.conduct.roster import ArchiveUnavailable
from trialwatch.designs.bayes_safety.design import BayesSafety
from trialwatch.ledger.verification import Broken, Export
from trialwatch.operations.engine import evaluation
from trialwatch.operations.engine.recompute import Reproduced, recompute
from trialwatch.operations.state import archive


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_decisions_do_not_depend_on_batches_repeats_or_the_workers_pace(harness, seed, monkeypatch):
    (protocol, events), draw = untidy(seed), random.Random(seed)
    monkeypatch.setattr(evaluation, "STEP", draw.choice([3, 50]))
    trial, sent = harness.trial(protocol), 0
    while sent < len(events):
        until = sent + draw.choice([1, 1, 7, 40])
        trial.post(events[max(0, sent - 2) : until])
        sent = until
        if draw.random() < 0.7:
            harness.work()
    trial.act("statistician", "advance_clock", to=day(500).isoformat())
    fold = Fold(protocol, events)
    fold.wait_until(500)
    assert len(fold.looks) > 8
    assert trial.items("decisions", limit=3) == [decision.model_dump(mode="json") for decision in fold.decisions]
    assert trial.status()["queries"] == fold.status.queries
    assert len(trial.items("queries", limit=2)) == sum(fold.status.queries.values())
    assert recompute(Export(trial.export().splitlines())) == Reproduced(decisions=len(fold.decisions))


def test_recomputing_finds_a_decision_that_was_dropped_or_reworded(harness):
    trial = harness.trial(two_arms(rule=safety()))
    trial.post(harmful())
    trial.act("dsmb", "hold")
    entries = list(Export(trial.export().splitlines()))
    at = max(index for index, entry in enumerate(entries) if entry.content()["kind"] == "decision")
    reworded = replace(entries[at], payload=entries[at].payload.replace(b"16 of 20", b"6 of 20"))
    for forgery, finding in (([], "never logged"), ([reworded], "has reason")):
        with pytest.raises(Broken, match=finding):
            recompute([*entries[:at], *forgery, *entries[at + 1 :]])


def test_simultaneous_evaluators_decide_once(harness):
    trial = harness.trial(two_arms(rule=safety()))
    trial.post(harmful())
    with ThreadPoolExecutor(4) as pool:
        others = [type(harness.service)(harness.settings, harness.queue.append, lambda: harness.now) for _ in range(4)]
        list(pool.map(lambda service: evaluation.take_turn(service, trial.id), others))
    for service in others:
        service.database.close()
    assert [decision["look"] for decision in trial.items("decisions")] == [None, 1]


@pytest.mark.slow
def test_the_sweeper_recovers_a_lost_wake_up(harness):
    trial = harness.trial(two_arms(rule=safety(action="hold")))
    trial.post(harmful())
    harness.queue.clear()
    harness.wait(seconds=1)
    assert trial.status()["enrolment"] == "hold"


@pytest.mark.slow
def test_a_window_that_ends_with_no_event_gets_a_clock_entry(harness):
    trial = harness.trial(two_arms({"bleed": {"type": "binary", "window": "3d"}}, rule=safety(looks=[1])))
    events = Events()
    events.day = 1000
    events.group("drug", "bleed", 1, 1)
    trial.post(events)
    harness.wait(days=2)
    assert trial.logged("clock") == trial.items("decisions") == []
    for _ in range(3):
        harness.wait(days=2)
    assert len(trial.logged("clock")) == 1
    assert [(look["at"][:10], look["caused_by"]) for look in trial.items("decisions")] == [("2027-10-01", "e2")]


def test_allocation_brings_the_trial_up_to_date_first(harness):
    trial = harness.trial(dose_finding())
    trial.post(Events().cohorts("1NNN"))
    assert trial.must(201, "POST", "allocations", "site", json={"participant": "P4"})["dose"] == 2
    trial.post(Events().cohorts("1NNN 2TTT")[9:-1])
    assert "eliminated" in trial.must(409, "POST", "allocations", "site", json={"participant": "P7"})["detail"]


def test_allocation_sees_a_window_that_ended_before_the_sweeper_did(harness):
    protocol = dose_finding(window="3d")
    one_step = {"treated": None, "control": None, "margin": None}
    protocol["rules"]["rule"] = safety(endpoint="dlt", looks=[1], cutoff=0.6, action="hold", **one_step)
    trial, events = harness.trial(protocol), Events()
    events.day = 1000
    events.outcome(events.enrol(dose=1), "dlt", True)
    trial.post(events)
    harness.now += timedelta(days=4)
    assert "on hold" in trial.must(409, "POST", "allocations", "site", json={"participant": "P2"})["detail"]


@pytest.mark.slow
def test_simultaneous_requests_never_overfill_a_cohort(harness):
    trial = harness.trial(dose_finding())
    trial.member("site")

    def ask(number):
        return trial.call("POST", "allocations", "site", json={"participant": f"P{number % 8}"})

    with ThreadPoolExecutor(8) as pool:
        replies = list(pool.map(ask, range(16)))
    assert sorted(reply.status_code for reply in replies) == [201] * 6 + [409] * 10
    assert len(trial.logged("allocation")) == 3


@pytest.mark.slow
def test_a_database_fault_is_no_rules_fault_and_loses_nothing(harness, monkeypatch):
    trial, events = harness.trial(two_arms(rule=safety())), harmful()
    trial.post(events)
    harness.work()
    trial.post(events.correct(events[-1], value=True))

    def fail(*_):
        raise ArchiveUnavailable from OperationalError("", None, Exception())

    with monkeypatch.context() as patch:
        patch.setattr(archive.SavedRecords, "look", fail)
        with pytest.raises(ArchiveUnavailable):
            harness.work()
    harness.wait(seconds=1)
    assert trial.items("decisions")[-1]["inputs"]["treated"] == {"events": 17, "n": 20}
    assert trial.logged("failure") == []


def test_rebuilding_takes_the_look_that_a_mended_rule_missed(harness, monkeypatch):
    trial = harness.trial(two_arms(rule=safety(action="hold")))
    with monkeypatch.context() as patch:
        patch.setattr(BayesSafety, "decide", lambda *_: 1 / 0)
        trial.post(harmful())
        assert trial.status()["rules"]["rule"]["error"]
    trial.must(202, "POST", "rebuild", "statistician", json={"reason": "mended"})
    assert trial.must(200, "GET", "status", "edc")["enrolment"] == "hold"
    assert (trial.status()["rules"]["rule"]["error"], trial.status()["enrolment"]) == (None, "hold")
    assert [decision["look"] for decision in trial.items("decisions")] == [None, 1]
    assert [alert["topic"] for alert in trial.items("alerts", "dsmb")] == ["decision", "decision"]
    assert [alert["summary"] for alert in trial.items("alerts", "site")] == ["Enrolment is on hold."]


def test_a_rule_that_first_fails_in_a_rebuild_is_reported(harness, monkeypatch):
    trial = harness.trial(two_arms(rule=safety()))
    trial.post(harmful()[:10])
    harness.work()
    monkeypatch.setattr(BayesSafety, "observe", lambda *_: 1 / 0)
    trial.must(202, "POST", "rebuild", "statistician", json={"reason": "upgraded"})
    assert [alert["topic"] for alert in trial.items("alerts")] == ["failure"]


@pytest.mark.slow
def test_state_of_another_format_is_rebuilt_without_logging_anything_twice(harness, monkeypatch):
    protocol, events = untidy(1)
    trial = harness.trial(protocol)
    trial.post(events)
    before = trial.status(), trial.items("decisions"), trial.logged("alert"), trial.items("queries")
    with harness.service.database.writing() as session:
        session.connection().exec_driver_sql("UPDATE evaluation SET state_format = 0")
    monkeypatch.setattr(evaluation, "STEP", 30)
    harness.wait(seconds=1)
    assert (trial.status(), trial.items("decisions"), trial.logged("alert"), trial.items("queries")) == before


@pytest.mark.slow
def test_a_rebuild_that_decides_otherwise_holds_enrolment_and_says_so(harness, monkeypatch):
    trial, events = harness.trial(two_arms(rule=safety(action="hold"))), harmful()
    trial.post(events)
    harness.work()
    monkeypatch.setattr(BayesSafety, "_posterior", lambda rule, _: rule.prior)
    trial.must(202, "POST", "rebuild", "statistician", json={"reason": "upgraded"})
    assert trial.status()["enrolment"] == "hold"
    assert "decided otherwise" in trial.logged("failure")[0]["reason"]
    events.group("drug", "bleed", 0, 10)
    trial.post(events)
    assert [decision["id"] for decision in trial.items("decisions")] == ["rule-1", "rule-2", "rule-3"]
