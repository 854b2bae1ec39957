"""On SIGTERM each process finishes the work under way, and exits with 0."""

import json
import socket
import time
from contextlib import closing
from http.client import HTTPConnection

import pytest

from faults.installation import Embedded, Separate
from faults.kinds import SEPARATE
from faults.processes import frozen
from support.api import TrialApi
from support.servers import eventually
from support.trials import harmful, safety, two_arms

LATE = harmful()[0] | {"id": "late", "participant": "P100"}


@pytest.fixture(scope="module")
def separate(tmp_path_factory):
    with Separate(tmp_path_factory.mktemp("site"), copies=1) as site:
        yield site


@pytest.fixture
def site(separate):
    for process in (stopped := [it for it in separate.processes.values() if not it.is_alive()]):
        process.start()
    for process in stopped:
        process.wait_until_ready()
    return separate


def trial_with_a_chair(site):
    trial = TrialApi(site.clients[0], two_arms(bleeding=safety(looks=[20])))
    trial.member("edc")
    trial.member("statistician")
    trial.member("dsmb", email=f"chair@{trial.id}.example.org")
    return trial


def stop_during_a_request(site, process, trial):
    address, body = (site.clients[0].base_url.host, site.clients[0].base_url.port), json.dumps(LATE).encode()
    with closing(HTTPConnection(*address, timeout=60)) as http:
        headers = trial.headers("edc") | {"Content-Length": len(body), "Expect": "100-continue"}
        http.request("POST", f"/v1/trials/{trial.id}/events", headers=headers)
        assert http.sock.recv(100).startswith(b"HTTP/1.1 100")
        process.terminate()
        eventually(lambda: refuses(address))
        http.send(body)
        assert http.getresponse().status == 202


def refuses(address):
    with socket.socket() as probe:
        return probe.connect_ex(address) != 0


def stop_during_a_delivery(site, process, stop):
    """Returns the trial, and the message that the mail server took only after the signal."""
    with site.mail.made_to("dawdle"):
        trial = trial_with_a_chair(site)
        trial.post(harmful())
        message = eventually(lambda: site.mail.kept_waiting.get(f"chair@{trial.id}.example.org"))
        stop(trial)
        time.sleep(1.5)  # in which a process that did not wait would go
    assert process.exit_status() == 0
    return trial, message


def attempts(trial, message):
    logged = [it["data"] for kind in ("delivery", "checkpoint_delivery") for it in trial.logged(kind)]
    return [(it["attempt"], it["outcome"]) for it in logged if it["alert"] == message]


def test_serve_finishes_a_request_and_a_delivery(tmp_path):
    with Embedded(tmp_path) as site:
        serve = site.processes["serve"]
        trial, message = stop_during_a_delivery(site, serve, lambda trial: stop_during_a_request(site, serve, trial))
        serve.start().wait_until_ready()
        assert attempts(trial, message) == [(1, "delivered")]
        assert trial.post(LATE)["duplicates"] == 1
        assert "Traceback" not in site.output()


def test_a_worker_finishes_a_delivery(site):
    worker = site.processes["deliver"]
    assert attempts(*stop_during_a_delivery(site, worker, lambda _: worker.terminate())) == [(1, "delivered")]


def test_the_scheduler_finishes_a_delivery_that_no_worker_took(site):
    scheduler = site.processes["scheduler"]
    site.processes["deliver"].kill()
    assert attempts(*stop_during_a_delivery(site, scheduler, lambda _: scheduler.terminate())) == [(1, "delivered")]


def test_the_api_finishes_a_request(site):
    api = site.processes["api-1"]
    stop_during_a_request(site, api, trial_with_a_chair(site))
    assert api.exit_status() == 0


@pytest.mark.parametrize("redis_fault", ["Redis frozen", "Redis killed"])
def test_every_process_stops_though_the_servers_are_away(site, redis_fault):
    trial_with_a_chair(site).status()
    with SEPARATE["redis"][redis_fault](site, None), frozen(site.postgres.pid):
        time.sleep(1.5)  # so that each has run into it
        for process in site.processes.values():
            process.terminate()
        assert {name: it.exit_status() for name, it in site.processes.items()} == dict.fromkeys(site.processes, 0)
