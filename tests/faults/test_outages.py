"""What a sender is told while a server is down, frozen or full. The clients' timeouts only end a hang."""

import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from faults.installation import Embedded, Separate
from faults.kinds import SEPARATE
from faults.processes import children_of, send
from support.api import TrialApi
from support.blind import BLOCKS, allocate, arms_of, double_blind, unblind
from support.servers import eventually
from support.trials import harmful, safety, two_arms


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with Separate(tmp_path_factory.mktemp("site"), copies=1) as site:
        yield site


def watched_trial(site):
    trial = TrialApi(site.clients[0], two_arms(bleeding=safety(action="hold")))
    trial.member("edc")
    trial.member("statistician")
    trial.member("dsmb", email=f"chair@{trial.id}.example.org")
    return trial


def wait_until_the_rule_has_fired(site, trial):
    alert, _ = [it["id"] for it in trial.items("alerts", "dsmb") if it["topic"] == "decision"]
    eventually(lambda: (f"chair@{trial.id}.example.org", alert) in site.mail.accepted())
    assert trial.status()["evaluated_through"] == len(harmful())


def post_one_by_one(trial, events):
    with ThreadPoolExecutor(len(events)) as posters:
        return list(posters.map(lambda event: trial.call("POST", "events", "edc", json=event), events))


@pytest.mark.parametrize("fault", ["Redis killed", "Redis frozen"])
def test_events_are_accepted_without_redis(site, fault):
    trial = watched_trial(site)
    with SEPARATE["redis"][fault](site, None):
        assert [trial.post(event)["accepted"] for event in harmful()] == [1] * len(harmful())
    wait_until_the_rule_has_fired(site, trial)


@pytest.mark.parametrize("fault", ["Redis killed", "Redis frozen"])
def test_a_site_breaks_the_blind_without_redis(site, fault):
    trial = TrialApi(site.clients[0], double_blind(BLOCKS) | {"arms": ["zorvalimab", "sham"]})
    trial.member("dsmb", email=f"chair@{trial.id}.example.org")
    allocate(trial, "P1")
    with SEPARATE["redis"][fault](site, None):
        arm = unblind(trial, "P1")["arm"]
    assert arms_of(trial) == {"P1": arm}
    (alert,) = [it["id"] for it in trial.items("alerts", "dsmb") if it["topic"] == "code_break"]
    eventually(lambda: (f"chair@{trial.id}.example.org", alert) in site.mail.accepted())
    assert arm not in site.output()


@pytest.mark.parametrize("fault", ["PostgreSQL restarted", "PostgreSQL frozen"])
def test_without_the_database_more_senders_than_there_are_threads_are_all_told_to_try_again(site, fault):
    trial = watched_trial(site)
    with SEPARATE["postgres"][fault](site, None):
        replies = [*post_one_by_one(trial, harmful()), trial.http.get("/readyz")]
        assert {(it.status_code, it.headers["Retry-After"]) for it in replies} == {(503, "5")}
    site.wait_until_answering()
    assert trial.post(harmful())["accepted"] == len(harmful())
    wait_until_the_rule_has_fired(site, trial)


def test_a_worker_outlives_a_child_that_dies_before_redis_first_answers(site):
    trial, worker = watched_trial(site), site.processes["evaluate-1"]
    with SEPARATE["redis"]["Redis killed"](site, None):
        worker.kill()
        worker.start()
        eventually(lambda: "Cannot connect" in worker.said_since_start())
        send(children_of(worker.pid)[:1], signal.SIGKILL)
    trial.post(harmful())
    wait_until_the_rule_has_fired(site, trial)


def test_with_a_full_disk_senders_are_told_to_try_again_and_no_restart_is_needed(tmp_path):
    with Embedded(tmp_path) as site:
        trial = watched_trial(site)
        with site.disk.full(site.processes["serve"].pid):
            replies = post_one_by_one(trial, harmful())
        refusals = [it for it in replies if it.status_code != 202]  # SQLite may have room left in its own files
        assert {(it.status_code, it.headers["Retry-After"]) for it in refusals} == {(503, "5")}
        assert trial.post(harmful())["accepted"] == len(refusals)
        wait_until_the_rule_has_fired(site, trial)
