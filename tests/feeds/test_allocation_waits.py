"""No dose or arm is given, and no data are frozen, while acknowledged data are still on their way to the rules."""

import threading
from contextlib import closing

import pytest

from support.feeding import EDC, Fed, enrolled, person
from support.harness import Harness
from support.redcap import PROJECT, TOKEN, Redcap, field
from support.trials import dose_finding, two_arms
from trialwatch.operations.ingest.feeds import applying

HEADER = "participant,dose,enrolled_at,dlt,response\n"
RANDOMISED = two_arms() | {"allocation": {"method": "simple"}}


def cohort(dlt, prefix="P", size=3):
    return HEADER + "".join(f"{prefix}{number},1,2025-01-01,{dlt},0\n" for number in range(size))


def queue(fed, text, **options):
    return fed.api.must(202, "POST", "imports", "edc", content=text, params=options)["id"]


def ask(trial):
    return trial.call("POST", "allocations", "edc", json={"participant": "New", "site": "01"})


def test_toxicities_in_a_queued_import_keep_back_the_next_dose(harness):
    fed = Fed(harness, dose_finding())
    fed.upload(cohort(dlt=0))
    queue(fed, cohort(dlt=1))
    assert (ask(fed.api).status_code, "have not yet seen" in ask(fed.api).text) == (409, True)
    harness.work()
    assert (ask(fed.api).status_code, "have not yet seen" in ask(fed.api).text) == (409, False)  # dose 1 is too toxic


@pytest.mark.slow
def test_an_allocation_waits_for_a_worker_that_comes_in_time(tmp_path):
    with closing(Harness(tmp_path, feed_wait_seconds=60)) as harness:
        fed = Fed(harness, dose_finding())
        queue(fed, cohort(dlt=0))
        (worker := threading.Timer(0.2, harness.work)).start()
        assert ask(fed.api).json()["dose"] == 2
        worker.join()


def test_a_queued_message_keeps_back_an_arm(harness):
    fed = Fed(harness, RANDOMISED, edc=EDC)
    fed.send(enrolled("P1"), work=False)
    assert ask(fed.api).status_code == 409
    harness.work()
    assert ask(fed.api).status_code == 201


@pytest.mark.slow
def test_a_record_that_redcap_has_announced_keeps_back_an_arm(harness):
    source = {"format": "redcap", "project_id": PROJECT, "enrolled_at": "day", "arm": "rx"}
    with closing(Redcap([field(name, "entry") for name in ("record_id", "day", "rx")])) as redcap:
        trial = harness.trial(RANDOMISED | {"sources": {"edc": source}})
        address = trial.must(200, "PUT", "redcap/edc", "admin", json={"url": redcap.url, "token": TOKEN})["trigger_url"]
        harness.work()
        harness.http.post(address, data=redcap.save("1", "entry", day="2025-01-01", rx="drug")).raise_for_status()
        assert (ask(trial).status_code, "REDCap" in ask(trial).text) == (409, True)
        harness.work()
        assert (ask(trial).status_code, trial.status()["enrolled"]) == (201, 1)


@pytest.mark.slow
@pytest.mark.parametrize(("saved", "status"), [(None, 201), ("1", 409), ("2", 409)])
def test_the_daily_comparison_keeps_back_an_arm_only_for_a_changed_or_new_record(harness, saved, status):
    source = {"format": "redcap", "project_id": PROJECT, "enrolled_at": "day", "arm": "rx"}
    fields = [field(name, "entry") for name in ("record_id", "day", "rx")]
    with closing(Redcap(fields, now=lambda: harness.now)) as redcap:
        redcap.save("1", "entry", day="2025-01-01", rx="drug")
        harness.wait(days=3)
        trial = harness.trial(RANDOMISED | {"sources": {"edc": source}})
        trial.must(200, "PUT", "redcap/edc", "admin", json={"url": redcap.url, "token": TOKEN})
        harness.work()
        if saved:
            redcap.save(saved, "entry", day="2025-01-02", rx="drug")
        redcap.faults["record"] = [(503, "")]  # so the comparison stays under way
        harness.wait(days=1)
        assert (redcap.faults["record"], ask(trial).status_code) == ([], status)


def test_a_dry_run_keeps_back_nothing(harness):
    fed = Fed(harness, dose_finding())
    queue(fed, cohort(dlt=1), dry_run=True)
    assert ask(fed.api).json()["dose"] == 1


@pytest.mark.slow
def test_a_dry_run_gives_way_to_data_that_come_before_or_during_it(harness, monkeypatch):
    fed, late = Fed(harness, dose_finding()), []
    dry_run, early = queue(fed, cohort(0, "X"), dry_run=True), queue(fed, cohort(0))
    plan = applying.Planner.plan

    def as_data_come(planner):
        if planner._batch.dry_run:
            late.append(queue(fed, cohort(0, "Q")))
        return plan(planner)

    monkeypatch.setattr(applying, "_BEAT_SECONDS", 0)
    monkeypatch.setattr(applying.Planner, "plan", as_data_come)
    assert fed.batch(dry_run)["counts"]["new"] == 9
    assert [entry["data"]["batch"] for entry in fed.api.logged("import")] == [early, *late, dry_run]


def test_a_failed_batch_keeps_back_allocations_until_someone_deals_with_it(harness, monkeypatch):
    fed = Fed(harness, dose_finding())
    with monkeypatch.context() as patch:
        patch.setattr(applying.Planner, "plan", lambda _: bytearray(2**62))
        batch = fed.upload(cohort(dlt=1))
    assert "ran out of memory" in batch["failure"]
    assert (ask(fed.api).status_code, "could not be applied" in ask(fed.api).text) == (409, True)
    fed.api.must(200, "POST", f"batches/{batch['id']}/discard", "data_manager")
    assert ask(fed.api).status_code == 201


def test_held_corrections_keep_back_a_dose(harness):
    fed, names = Fed(harness, dose_finding(), edc={"format": "json", "mass_change": 2}), ("P1", "P2", "P3")
    fed.send(*(person(it, dose="1", enrolled_at="2025-01-01", dlt="0", response="0") for it in names))
    fed.send(*(person(it, dlt="1") for it in names))
    assert (ask(fed.api).status_code, "release or decline" in ask(fed.api).text) == (409, True)
    fed.answer("decline")
    assert ask(fed.api).json()["dose"] == 2


@pytest.mark.parametrize("action", [{"action": "lock"}, {"action": "sign_cut", "rule": "dose"}])
def test_data_are_not_frozen_with_an_import_still_queued(harness, action):
    fed = Fed(harness, dose_finding())
    queue(fed, cohort(dlt=0))
    assert "have not yet seen" in fed.api.act("statistician", status=409, **action)["detail"]
