"""One protocol file, before and after its trial."""

import json
import re
from contextlib import closing

import pytest
from typer.testing import CliRunner

from support.deployment import Deployment, run
from support.reference import ROOT
from support.trials import Events, two_arms
from trialwatch.cli.main import app


def printed(*arguments, **settings):
    done = run(*arguments, "--json", **settings)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def here(*arguments):
    """In this process, which has the statistical libraries loaded already."""
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def failures_in(values):
    if isinstance(values, dict):
        return [values[key] for key in values.keys() & {"not_estimable"} if values[key]]
    return []


@pytest.mark.slow
@pytest.mark.parametrize("example", ["rapid-save", "nsclc", "escape", "select2", "focas"])
def test_an_example_simulates_and_one_of_its_trials_is_analysed(example, tmp_path):
    study = json.loads(here("simulate", example, "--trials", 20, "--seed", 1, "--json").stdout)
    assert all(scenario["monte_carlo_error"] for scenario in study["scenarios"])
    events = tmp_path / "simulated.jsonl"
    assert here("simulate", example, "--seed", 1, "--one-trial", events).exit_code == 0
    analyses = json.loads(here("analyse", example, events, "--out", tmp_path / "out", "--json").stdout)["analyses"]
    assert not failures_in(next(iter(analyses.values()))["values"])
    assert {it.name for it in (tmp_path / "out").iterdir()} >= {"report.html", "report.pdf", "report.json"}


def test_a_trial_with_arms_is_played_a_thousand_times_by_default():
    assert json.loads(here("simulate", "focas", "--only", "no effect", "--json").stdout)["trials"] == 1000


def test_one_trial_refuses_the_options_that_it_would_ignore(tmp_path):
    done = here("simulate", "focas", "--one-trial", tmp_path / "one.jsonl", "--html", tmp_path / "report.html")
    assert (done.exit_code, list(tmp_path.iterdir())) == (2, [])
    assert "--one-trial" in done.stderr


@pytest.mark.slow
def test_an_export_reproduces_what_the_service_found_at_a_cut(tmp_path):
    model = {"kind": "logistic", "treated": "drug", "control": "placebo", "endpoint": "well"}
    events = Events()
    events.group("drug", "well", 6, 10)
    events.group("placebo", "well", 2, 10)
    with closing(Deployment(tmp_path)) as deployment:
        trial = deployment.start().trial(protocol := two_arms() | {"analyses": {"healing": model}})
        trial.post(events)
        trial.must(201, "POST", "cuts", "statistician", json={"name": "Lock"})
        events.group("placebo", "well", 5, 5)
        trial.post(events)
        trial.headers("sponsor")
        served = printed("analyse", trial.id, "--cut", "Lock", url=deployment.url, token=trial.tokens["statistician"])
        refused = run("analyse", trial.id, url=deployment.url, token=trial.tokens["sponsor"])
        (tmp_path / "log.jsonl").write_bytes(trial.export())
    (tmp_path / "trial.json").write_text(json.dumps(protocol | {"id": trial.id}))
    files = "analyse", tmp_path / "trial.json", tmp_path / "log.jsonl"
    assert printed(*files, "--cut", "Lock")["analyses"] == served["analyses"]
    assert printed(*files)["analyses"] != served["analyses"]
    assert refused.returncode != 0
    assert "may not order analyses" in refused.stderr


def test_the_manual_s_python_example_runs():
    (example,) = re.findall(r"(?s)```python\n(.*?)```", (ROOT / "docs" / "simulation.md").read_text())
    exec(example, names := {})
    assert 90 < sum(names["selected"].value) <= 100.000001
    assert names["result"].values
