"""Reports that need a population model: their own job, their readers, and what ends them."""

import json
import signal
from datetime import timedelta

import pytest

from support.population_trials import MODEL, PK, RESPONSE, sampled
from support.reports import fetch
from support.samples import Samples, content_with
from support.trials import safety, two_arms
from trialwatch.analysis.apart import Interrupted, apart
from trialwatch.operations.core.job_queue import LEASE, Job
from trialwatch.operations.jobs.handlers import HANDLERS
from trialwatch.operations.reporting import fitting, preparing

pytestmark = pytest.mark.slow

on_sqlite = pytest.mark.parametrize("database_url", [None])
AT_LOOKS = {"at_looks": True}


def work_but_for_fits(harness):
    harness.now += timedelta(minutes=2)
    harness.sweeper.sweep()
    while harness.queue:
        if not (wake_up := harness.queue.pop(0)).subject.endswith(" fit"):
            HANDLERS[wake_up.task](harness.service, wake_up.subject)


def analyses(trial, who="statistician"):
    listed = trial.must(200, "GET", "reports", who)["items"]
    return {it["title"]: it for it in listed if it["kind"] == "analysis"}


def test_a_dose_decision_has_its_reports_before_the_fit(harness):
    trial = harness.trial(content_with(PK | AT_LOOKS, model=MODEL | AT_LOOKS, response=RESPONSE | AT_LOOKS))
    trial.post(Samples().cohorts("1NNN"))
    trial.status()
    work_but_for_fits(harness)
    quick, slow = (analyses(trial)[title] for title in ("Analyses", "Analyses (population model)"))
    assert (quick["state"], slow["state"]) == ("ready", "preparing")
    harness.wait(minutes=2)
    names = [list(json.loads(fetch(trial, it["id"], "json"))["analyses"]) for it in (quick, slow)]
    assert names == [["pk"], ["model", "response"]]


@on_sqlite
def test_a_long_fit_keeps_its_lease_shows_its_progress_and_is_stopped_in_the_end(harness, monkeypatch):
    trial, watch, seen = harness.trial(content_with(PK, model=MODEL)), fitting.FitWatch.__call__, []

    def hours_later(self, news):
        harness.now += fitting.LONGEST * 0.6
        watch(self, news)
        with harness.service.database.reading() as session:
            lease = session.get(Job, (trial.id, "fit")).leased_until - harness.now
        seen.append((lease, analyses(trial)["Analyses"]["progress"]))

    monkeypatch.setattr(fitting.FitWatch, "__call__", hours_later)
    trial.post(sampled(6))
    report = trial.must(201, "POST", "analyses", "statistician", json={"only": ["model"]})
    harness.work()
    assert seen == [(LEASE, "starting")]
    assert "stopped after 4 hours" in analyses(trial)["Analyses"]["failure"]

    monkeypatch.setattr(preparing, "_files", lambda *_: {"html": b""})
    trial.call("POST", f"reports/{report['id']}/retry", "statistician")
    harness.work()
    assert analyses(trial)["Analyses"]["state"] == "ready"


@on_sqlite
def test_no_blinded_role_learns_of_a_fit_since_concentrations_reveal_arms(harness):
    basis = {"kind": "pharmacokinetics", "analyte": "drug", "dosing": {"amounts": [10, 0]}}
    declared = {"pk": basis, "model": {"kind": "population_pk", "pharmacokinetics": "pk"}}
    trial = harness.trial(two_arms(bleeding=safety()) | {"analyses": declared})
    report = trial.must(201, "POST", "analyses", "statistician", json={"only": ["model"], "share": True})
    assert report["closed"]
    for who in ("sponsor", "data_manager", "safety_monitor", "site"):
        assert analyses(trial, who) == {}
        trial.must(404, "GET", f"reports/{report['id']}", who)


class Signalled:
    """Unpickling it sends the process a signal."""

    def __init__(self, number):
        self.number = number

    def __reduce__(self):
        return signal.raise_signal, (self.number,)


@pytest.mark.parametrize(
    ("work", "error"),
    [
        (Signalled(signal.SIGTERM), Interrupted),
        (Signalled(signal.SIGKILL), ChildProcessError),
        (len, ChildProcessError),
    ],
)
def test_a_process_that_is_stopped_is_told_from_one_that_fails(work, error):
    with pytest.raises(error):
        apart(work, lambda _: None)
