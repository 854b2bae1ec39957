"""Real processes, real Celery workers, and either the embedded broker or PostgreSQL and Redis."""

import json
import signal
from contextlib import closing

import pytest

from support.deployment import Deployment, run
from support.fold import Fold
from support.reference import sample
from support.servers import Postgres, eventually
from support.trials import harmful, safety, two_arms, untidy
from trialwatch.protocol.documents import parse_document
from trialwatch.protocol.examples import example_text


@pytest.fixture
def deployment(request, tmp_path, database_url, mailbox):
    servers = {"database_url": database_url, "redis_url": request.getfixturevalue("redis").url} if database_url else {}
    with closing(Deployment(tmp_path, smtp_url=mailbox.url, **servers)) as deployment:
        yield deployment.start()


def test_an_event_comes_in_a_rule_fires_the_dsmb_is_told_and_the_log_proves_it(deployment, mailbox, webhooks, tmp_path):
    trial = deployment.trial(two_arms(bleeding=safety(action="hold")))
    trial.member("statistician")
    trial.member("dsmb", email="chair@example.org", webhook_url=webhooks.url)
    webhooks.statuses += [503]
    trial.post(harmful())
    assert trial.status()["enrolment"] == "hold"
    eventually(lambda: len(mailbox.mail) == 2 and webhooks.received.qsize() == 3)
    assert trial.act("dsmb", "resume", rule="bleeding")["enrolment"] == "open"

    export = tmp_path / "export.jsonl"
    export.write_bytes(trial.export())
    verified = run("verify", export, "--key", trial.public_key, "--recompute")
    assert (verified.returncode, "All 2 logged decisions follow" in verified.stdout) == (0, True)

    for process in deployment.processes.values():
        process.send_signal(signal.SIGTERM)
    assert [process.wait(60) for process in deployment.processes.values()] == [0] * len(deployment.processes)
    output = deployment.output()
    assert not any(word in output for word in ["Traceback", "P21", *trial.tokens.values()]), output


def test_killing_every_process_loses_and_doubles_nothing(deployment):
    protocol, events = untidy(3, participants=400)
    trial = deployment.trial(protocol)
    for part in (events[:600], events[600:]):
        trial.post(part)
        deployment.kill()
        deployment.start()
    assert trial.post(events)["accepted"] == 0
    assert trial.items("decisions") == [it.model_dump(mode="json") for it in Fold(protocol, events).decisions]


def test_importing_twice_changes_nothing(deployment, tmp_path):
    trial, table = deployment.trial(two_arms(rule=safety(looks=[2]))), tmp_path / "data.csv"
    client = {"url": deployment.url, "token": trial.member("edc")["token"]}
    table.write_text("participant,arm,bleed\nA,drug,yes\nB,drug,no\n")
    assert run("import", trial.id, table, **client).stdout.startswith("4 events stored; 0")
    assert run("import", trial.id, table, **client).stdout.startswith("0 events stored; 4")
    table.write_text("participant,arm,bleed\nA,drug,no\nC,placebo,yes\n")
    changed = run("import", trial.id, table, **client)
    assert (changed.returncode, "2 new, 1 corrected" in changed.stdout) == (0, True)
    assert changed.stdout.startswith("3 events stored; 1 were")
    assert {decision["n"] for decision in trial.items("decisions")} == {2}


def test_the_service_outlives_its_servers(tmp_path, redis, mailbox):
    with closing(Postgres()) as postgres:
        settings = {"database_url": postgres.new_database(), "redis_url": redis.url, "smtp_url": mailbox.url}
        with closing(Deployment(tmp_path, **settings)) as deployment:
            trial, events = deployment.start().trial(two_arms(rule=safety(action="hold"))), harmful()
            trial.member("statistician")
            trial.member("dsmb", email="chair@example.org")
            trial.post(events[:10])
            trial.status()
            postgres.stop()
            refused = trial.call("POST", "events", "edc", json=events)
            assert (refused.status_code, refused.headers["Retry-After"]) == (503, "5")
            postgres.start()
            redis.close()
            trial.post(events)
            redis.start()
            eventually(lambda: len(mailbox.mail) == 2)
            assert trial.status()["enrolment"] == "hold"


def test_the_international_stroke_trial_imports_to_the_published_looks(tmp_path, postgres, redis):
    cuts = json.loads(sample("trials/ist_answers.json").read_text())["cuts"]
    with closing(Deployment(tmp_path, database_url=postgres.new_database(), redis_url=redis.url)) as deployment:
        trial = deployment.start().trial(parse_document(example_text("ist")).content)
        client = {"url": deployment.url, "token": trial.member("edc")["token"]}
        assert run("import", trial.id, sample("trials/ist.csv"), **client).returncode == 0
        looks = trial.items("decisions")
    assert [look["values"]["z"] for look in looks] == pytest.approx([cut["z_pooled"] for cut in cuts], abs=1e-7)
