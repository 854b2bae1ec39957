"""What a scrape says of a real database. Redis and the workers are in test_watched_processes.py."""

import re
import subprocess
from contextlib import closing
from datetime import timedelta

import pytest
from prometheus_client import generate_latest
from sqlmodel import update

from support.harness import Harness
from support.monitoring import samples_in
from support.reference import ROOT
from support.servers import program
from support.trials import harmful, safety, two_arms
from support.walk import World
from trialwatch.operations.ingest.feeds.health import report_health
from trialwatch.storage.tables import Evaluation
from trialwatch.worker.monitoring.metrics import Metrics
from trialwatch.worker.monitoring.vitals import Vitals

RULES = ROOT / "deploy" / "prometheus"


class EveryoneAnswers:
    def answers(self):
        return dict.fromkeys(("evaluate", "deliver", "duty", "feed"), True)


def vitals_of(harness):
    vitals = Vitals(harness.service, EveryoneAnswers())
    vitals.note_sweep(harness.sweeper.stalled)
    return vitals


def scrape(harness):
    return generate_latest(Metrics(vitals_of(harness))).decode()


def troubles(harness):
    return {name: value for name, value in samples_in(scrape(harness)).items() if value != ("_up" in name)}


def wait_without_workers(harness, **duration):
    harness.now += timedelta(**duration)
    harness.sweeper.sweep()


@pytest.fixture
def trial(harness):
    trial = harness.trial(two_arms(rule=safety()) | {"sources": {"scales": {"format": "json"}}})
    trial.status()
    harness.wait(seconds=1)
    assert troubles(harness) == {}
    return trial


def test_events_that_wait_show_as_lag_and_then_as_a_stall_which_stops_the_heartbeat(harness, trial):
    events = harmful()
    trial.post(events[:10])
    wait_without_workers(harness, seconds=4)
    assert troubles(harness) == {}
    trial.post(events[10:])
    wait_without_workers(harness, seconds=3)
    assert (troubles(harness), vitals_of(harness).fault()) == ({"evaluation_lag_seconds": 7}, None)
    wait_without_workers(harness, seconds=120)
    assert troubles(harness) == {"evaluation_lag_seconds": 127, "stalled": 1}
    assert "no progress" in vitals_of(harness).fault()
    harness.work()
    harness.wait(seconds=1)
    assert (troubles(harness), vitals_of(harness).fault()) == ({}, None)


def test_a_rebuild_does_not_show_the_age_of_old_entries_as_lag(harness, trial):
    trial.post(harmful())
    harness.wait(days=2)
    with harness.service.database.writing() as session:
        session.exec(update(Evaluation).values(cursor=0, rebuilding_to=Evaluation.cursor))
    assert "evaluation_lag_seconds" not in troubles(harness)


@pytest.mark.slow
@pytest.mark.parametrize("second", [5, 590])
def test_an_undelivered_alert_shows_late_hides_its_moment_and_stops_no_heartbeat(harness, trial, webhooks, second):
    trial.member("dsmb", webhook_url=webhooks.url)
    webhooks.statuses += [503] * 100
    start = harness.now.replace(second=0)
    harness.now = start + timedelta(seconds=second)
    trial.post(harmful())
    harness.work()
    seen = []
    for seconds in (599, 1199, 1200, 1799, 1800):
        harness.wait(seconds=seconds - (harness.now - start).total_seconds())
        seen.append(troubles(harness).get("undelivered_seconds", 0))
    assert (seen, vitals_of(harness).fault()) == ([0, 0, 600, 600, 1200], None)
    webhooks.statuses.clear()
    harness.wait(hours=1)
    assert troubles(harness) == {}


def test_jobs_and_feeds_that_no_worker_takes_are_overdue(harness, trial):
    table = "participant,endpoint,value,occurred_at\nP8,bleed,true,2025-01-01"
    trial.must(202, "POST", "imports", "data_manager", content=table)
    wait_without_workers(harness, minutes=1)
    assert troubles(harness) == {"feed_overdue_seconds": 60}
    harness.work()
    wait_without_workers(harness, hours=3)  # the log's first check was due after one
    assert troubles(harness) == {"duty_overdue_seconds": 6600}
    harness.work()
    assert troubles(harness) == {}


def test_a_failing_source_is_counted_until_it_is_reached(harness, trial):
    for error, expected in (("it timed out", {"failing_feeds": 1}), (None, {})):
        with harness.service.writing(trial.id) as transaction:
            report_health(transaction, "scales", error)
        assert troubles(harness) == expected


def test_a_log_is_counted_while_its_latest_check_has_failed(harness, trial):
    harness.trial(two_arms(rule=safety()))
    harness.wait(hours=2)
    copy = harness.settings.data_dir / "checkpoints" / f"{trial.id}.txt"
    kept = copy.read_text()
    for note, expected in (("damaged", {"failed_log_checks": 1}), (kept, {})):
        copy.write_text(note)
        trial.must(202, "POST", "log-checks", "inspector")
        harness.work()
        assert troubles(harness) == expected


@pytest.mark.slow
def test_trials_that_differ_only_in_their_results_give_the_same_bytes_at_every_step(tmp_path_factory):
    """Scraped before each task, so also while an alert is on its way."""
    arms = {"quiet": lambda it: it % 4 >= 2, "benefit": lambda it: it % 2 == 1, "harm": lambda it: it < 16 or it >= 36}
    seen, fired = {name: set() for name in arms}, {}

    class Scraped(list):
        def pop(self, index):
            seen[name].add((scrape(harness), vitals_of(harness).fault()))
            return super().pop(index)

    for name, on_drug in arms.items():
        with closing(Harness(tmp_path_factory.mktemp(name))) as harness:
            harness.queue = Scraped()
            harness.service.wake = harness.queue.append
            world = World(harness, on_drug)
            fired[name] = {it["verdict"] for it in world.trial.items("decisions") if it["fired"]}
    assert fired == {"quiet": set(), "benefit": {"benefit"}, "harm": {"harm"}}
    assert seen["quiet"] == seen["benefit"] == seen["harm"]
    assert {label for text, _ in seen["harm"] for label in re.findall(r"(\w+)=\"", text)} == {"queue"}


def test_the_rules_and_the_manual_name_exactly_the_metrics_that_exist(tmp_path):
    with closing(Harness(tmp_path)) as harness:
        offered = set(re.findall(r"(?m)^trialwatch_\w+", scrape(harness)))
    for page in (RULES / "rules.yml", RULES / "rules.test.yml", ROOT / "docs" / "monitoring.md"):
        assert set(re.findall(r"trialwatch_\w+", page.read_text())) == offered, page


@pytest.mark.parametrize("command", ["check config prometheus.yml", "test rules rules.test.yml"])
def test_promtool_accepts_the_configuration_and_the_rules_pass_their_cases(command):
    done = subprocess.run([program("promtool"), *command.split()], cwd=RULES, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
