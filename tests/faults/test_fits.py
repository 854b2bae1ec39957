"""A fit that takes for ever keeps nothing waiting: no alert, no other report, and no shutdown."""

import json
from pathlib import Path

import pytest

from faults.installation import Embedded
from faults.processes import children_of, frozen
from support.api import TrialApi
from support.population_trials import MODEL, PK, sampled
from support.reports import fetch
from support.samples import content_with
from support.servers import eventually


def test_serve_alerts_and_reports_during_a_fit_and_takes_it_up_again_after_a_restart(tmp_path):
    with Embedded(tmp_path) as site:
        with_a_fit_held_still(site, site.processes["serve"], lambda serve: serve.pid)


def urgent_mail(site):
    return [it for it in site.mail.to("monitor@example.org") if it["Subject"].startswith("[urgent]")]


def with_a_fit_held_still(site, worker, parent_of_fits):
    trial, events = TrialApi(site.clients[0], content_with(PK, model=MODEL)), sampled()
    trial.member("safety_monitor", email="monitor@example.org")
    trial.post(events)
    slow = trial.must(201, "POST", "analyses", "statistician", json={"only": ["model"]})

    def record(report):
        return trial.must(200, "GET", f"reports/{report['id']}", "statistician")

    eventually(lambda: record(slow)["progress"])  # frozen any sooner, its process might not have started
    (fit,) = children_of(parent_of_fits(worker))
    with frozen(fit):
        assert not urgent_mail(site)
        trial.post([events.add("adverse_event", "P1", term="Sepsis", serious=True, expected=True)])
        eventually(lambda: urgent_mail(site))
        quick = trial.must(201, "POST", "analyses", "statistician", json={"only": ["pk"]})
        eventually(lambda: record(quick)["state"] == "ready")
        assert record(slow)["state"] == "preparing"
        worker.terminate()
        assert worker.exit_status() == 0
        assert not Path(f"/proc/{fit}").exists()

    worker.start().wait_until_ready()
    site.wait_until_answering()
    eventually(lambda: record(slow)["state"] != "preparing")
    assert (record(slow)["state"], record(slow)["progress"]) == ("ready", None)
    found = json.loads(fetch(trial, slow["id"], "json", "statistician"))["analyses"]["model"]["values"]
    assert found["parameters"] == pytest.approx(events.results(PK, model=MODEL)["model"].values["parameters"])
    assert "Traceback" not in site.output()
