"""Real processes, as an operator sees them from outside: by their metrics, heartbeat, health and logs."""

import json
import signal
import socket
from contextlib import ExitStack, closing

import httpx
import psycopg
import pytest
from redis import Redis as RedisClient

from support.api import ADMIN_TOKEN
from support.deployment import Deployment, run
from support.monitoring import Monitor, samples_in
from support.servers import Postgres, eventually, free_port
from support.trials import harmful, safety, two_arms

pytestmark = pytest.mark.slow

QUEUES = ("evaluate", "deliver", "duty", "feed")
UP = {"database_up", "broker_up", *(f'worker_up{{queue="{queue}"}}' for queue in QUEUES)}


@pytest.fixture
def monitor(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path_factory.mktemp("t")))
    with closing(Monitor()) as monitor:
        yield monitor


def watching(monitor):
    return {"metrics_port": free_port(), "heartbeat_url": monitor.url, "heartbeat_seconds": 1, "stall_seconds": 3}


def scrape(deployment):
    url = f"http://127.0.0.1:{deployment.settings['metrics_port']}/metrics"
    return samples_in(eventually(lambda: httpx.get(url, trust_env=False, timeout=30).text, httpx.ConnectError))


def until_all_is_well(deployment, monitor):
    heard = len(monitor.heard)
    eventually(lambda: {name for name, value in scrape(deployment).items() if value} == UP)
    eventually(lambda: len(monitor.heard) > heard)


def records_of(deployment, name):
    return [
        json.loads(line) for line in (deployment.folder / f"{name}.log").read_text().splitlines() if line[:1] == "{"
    ]


def test_serve_is_watched_with_no_other_server(tmp_path, monitor):
    monitor.status = 404
    with closing(Deployment(tmp_path, **watching(monitor))) as deployment:
        deployment.start()
        eventually(lambda: "no heartbeat went out: the monitor answered 404" in deployment.output())
        monitor.status = 200
        until_all_is_well(deployment, monitor)
        assert set(monitor.heard) == {"/ping/MARKED-check"}
        assert run("health").stdout.count("is alive") == 2
        deployment.processes["api"].send_signal(signal.SIGTERM)
        assert deployment.processes["api"].wait(60) == 0
        assert run("health").returncode == 1


def test_a_metrics_port_that_is_taken_is_refused_by_name(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = run("serve", "--port", 0, data_dir=tmp_path, metrics_port=taken.getsockname()[1])
    assert (done.returncode, "choose another TRIALWATCH_METRICS_HOST" in done.stderr) == (2, True)


def test_each_fault_is_seen_from_outside_and_no_log_holds_data_results_or_secrets(
    tmp_path,
    monitor,
    redis,
    webhooks,
    mailbox,
):
    def silenced_because(reason, since):
        eventually(lambda: any(reason in it["message"] for it in records_of(deployment, "scheduler")[since:]))

    def logged(name, kind):
        return any(error["type"] == kind for it in records_of(deployment, name) for error in it.get("errors", ()))

    with ExitStack() as running:
        postgres = running.enter_context(closing(Postgres()))
        database = postgres.new_database()
        RedisClient(port=redis.port).config_set("requirepass", "MARKED-redis")
        servers = {
            "database_url": database.replace("tests@", "tests:MARKED-postgres@"),
            "redis_url": redis.url.replace("//", "//default:MARKED-redis@"),
            "smtp_url": mailbox.url.replace("//", "//user:MARKED-smtp@"),
        }
        deployment = running.enter_context(closing(Deployment(tmp_path, **servers, **watching(monitor))))
        deployment.commands = {name: deployment.commands[name] for name in ("api", "scheduler")}
        deployment.commands["worker"] = ["worker", "--concurrency", "1"]
        deployment.start("api", "scheduler")
        silenced_because("no worker answers on evaluate, deliver, feed", 0)
        assert (monitor.heard, scrape(deployment)["broker_up"], run("health", "worker").returncode) == ([], 1, 1)
        deployment.start("worker")
        until_all_is_well(deployment, monitor)

        trial = deployment.trial(two_arms(bleeding=safety(action="hold")))
        member = trial.member("dsmb", email="MARKED@example.org", webhook_url=f"{webhooks.url}/MARKED")
        webhooks.statuses += [500]
        events = [event | {"participant": f"MARKED-{event['participant']}"} for event in harmful()]
        events.append(events[0] | {"id": "harm", "type": "adverse_event", "term": "MARKED bleed", "serious": True})
        del events[-1]["arm"]

        # PostgreSQL quotes the row that it refuses, so each of these errors holds a participant's id.
        with psycopg.connect(database, autocommit=True) as owner:
            owner.execute("ALTER TABLE entry ADD CONSTRAINT fault CHECK (participant_key IS NULL)")
            once = trial.headers("edc") | {"Connection": "close"}  # as the server does after a 500
            refused = deployment.http.post(f"/v1/trials/{trial.id}/events?who=MARKED", json=events, headers=once)
            assert refused.status_code == 500
            owner.execute("ALTER TABLE entry DROP CONSTRAINT fault")
            owner.execute("ALTER TABLE participant_record ADD CONSTRAINT fault CHECK (false)")
            trial.post(events)
            silenced_because("no progress", 0)
            owner.execute("ALTER TABLE participant_record DROP CONSTRAINT fault")
        assert logged("api", "psycopg.errors.CheckViolation")
        assert logged("worker", "psycopg.errors.CheckViolation")
        reasons = [decision["reason"] for decision in trial.items("decisions") if decision["fired"]]
        eventually(lambda: webhooks.received.qsize() > 1)
        with socket.create_connection(("127.0.0.1", httpx.URL(deployment.url).port)) as garbled:
            garbled.sendall(b"MARKED\r\n\r\n")
            assert b" 400 " in garbled.recv(100)
        until_all_is_well(deployment, monitor)

        since = len(records_of(deployment, "scheduler"))
        redis.close()
        silenced_because("Redis does not answer", since)
        heard = len(monitor.heard)
        assert scrape(deployment)["broker_up"] == 0
        postgres.stop()
        silenced_because("the database does not answer", since)
        assert "evaluation_lag_seconds" not in (metrics := scrape(deployment))
        assert (metrics["database_up"], len(monitor.heard), run("health").returncode) == (0, heard, 0)
        assert [deployment.http.get(path).status_code for path in ("/healthz", "/readyz")] == [200, 503]
        postgres.start()
        redis.start()  # with no password now, so it takes any
        until_all_is_well(deployment, monitor)

        output = deployment.output()
    assert reasons
    for secret in (
        "MARKED",
        "Traceback",
        "bleeding",
        ADMIN_TOKEN,
        member["webhook_secret"],
        *trial.tokens.values(),
        *reasons,
    ):
        assert secret not in output
