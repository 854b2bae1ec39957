"""The guide's example, really installed, works everywhere with no edit to trialwatch."""

import ast
import json
import os
import shutil
import subprocess
import sys
from contextlib import closing
from itertools import product

import pytest
import yaml
from scipy.stats import binom

from support.console import Page, give_account, open_session
from support.deployment import Deployment, run
from support.reference import ROOT
from support.reports import Html, cut
from support.servers import eventually
from support.trials import Events
from trialwatch.console.protection import COOKIE
from trialwatch.operations.core.service import Service
from trialwatch.operations.core.settings import Settings

EXAMPLE = ROOT / "docs" / "example-rule"
PROTOCOL, SCENARIOS = EXAMPLE / "protocol.yaml", EXAMPLE / "scenarios.yaml"
# For a null rate of 0.2 and one-sided alpha of 0.05, as in the worked example of Fleming's procedure at
# https://static.medsci.cn/sci/sample_size_fleming.html: participants, acceptance point and rejection point.
BOUNDS = [(15, 3, 7), (25, 8, 9)]


def exact(rate):
    """The chance of each verdict that ends the trial."""
    (n1, a1, r1), (n2, _, r2) = BOUNDS
    paths = product(range(a1 + 1, r1), range(n2 - n1 + 1))
    later = sum(binom.pmf(x, n1, rate) * binom.pmf(y, n2 - n1, rate) for x, y in paths if x + y >= r2)
    promising = binom.sf(r1 - 1, n1, rate) + later
    return {"promising": promising, "futility": 1 - promising}


@pytest.fixture(scope="module")
def packages(tmp_path_factory):
    folder = tmp_path_factory.mktemp("example")
    source = shutil.copytree(EXAMPLE, folder / "source")
    install = ["install", "--no-index", "--no-deps", "--no-build-isolation", "--target", folder / "packages", source]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True, capture_output=True)
    return folder / "packages"


@pytest.fixture
def example(packages, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(packages), prepend=os.pathsep)


def test_it_is_under_120_lines_in_all_and_imports_only_the_contract():
    files = [path for path in EXAMPLE.rglob("*") if path.suffix in (".py", ".toml", ".yaml")]
    assert sum(len(path.read_text().splitlines()) for path in files) < 120
    module = ast.parse((EXAMPLE / "trialwatch_fleming" / "__init__.py").read_text())
    imports = [ast.unparse(it) for it in ast.walk(module) if isinstance(it, ast.Import | ast.ImportFrom)]
    assert [line for line in imports if "trialwatch" in line] == ["from trialwatch import rules"]


@pytest.mark.slow
def test_its_protocol_is_refused_until_it_is_installed_and_then_check_prints_the_published_bounds(request):
    assert run("check", PROTOCOL).returncode != 0
    request.getfixturevalue("example")
    checked = run("check", PROTOCOL)
    assert checked.returncode == 0
    rows = [line.split() for line in checked.stdout.splitlines()]
    assert all(list(map(str, row)) in rows for row in BOUNDS)


@pytest.mark.slow
@pytest.mark.usefixtures("example")
def test_it_conducts_alerts_shows_reports_and_recomputes_in_a_real_service(tmp_path, mailbox):
    with closing(Deployment(tmp_path, smtp_url=mailbox.url)) as deployment:
        trial, events = deployment.start().trial(yaml.safe_load(PROTOCOL.read_text())), Events()
        chair = trial.member("dsmb", email="chair@example.org")
        events.group("drug", "response", 7, 15)
        trial.post(events)
        assert trial.status()["enrolment"] == "hold"
        (decision,) = trial.items("decisions")
        assert (decision["verdict"], decision["kind"], decision["kind_version"]) == ("promising", "fleming", "1")
        eventually(lambda: mailbox.mail)

        service = Service(Settings(data_dir=deployment.settings["data_dir"]), lambda wake_up: None)
        with closing(service.database):
            deployment.http.cookies.set(COOKIE, open_session(service, give_account(service, chair["id"], "Chair").id))
        alerts = Page(deployment.http.get(f"/console/trials/{trial.id}/alerts"))
        pages = (Page(deployment.http.get(link)) for link in alerts.links if "/alerts/" in link)
        alert = next(page for page in pages if "Rule activity: promising" in page.text)
        assert "Responses" in deployment.http.get(next(it for it in alert.links if it.endswith("plot.svg"))).text
        deployment.http.cookies.clear()
        route = f"reports/{cut(trial)[1]}/html"
        eventually(lambda: trial.call("GET", route, "dsmb").status_code == 200)
        report = Html(trial.call("GET", route, "dsmb").content)
        for said in "Fleming's multistage design", "7 of 15 responded", "Responses 7", "Promising at or above 7":
            assert said in alert.text
            assert said in report.text
        assert trial.status("sponsor")["rules"] == {}

        (export := tmp_path / "export.jsonl").write_bytes(trial.export())
        assert "Traceback" not in deployment.output()
    verified = run("verify", export, "--key", trial.public_key, "--recompute")
    assert verified.returncode == 0, verified.stdout


@pytest.mark.slow
@pytest.mark.usefixtures("example")
def test_it_simulates_to_its_exact_operating_characteristics_on_one_core_or_two():
    arguments = "simulate", PROTOCOL, SCENARIOS, "--trials", 600, "--seed", 1, "--json"
    alone, together = (json.loads(run(*arguments, "--jobs", jobs).stdout) for jobs in (1, 2))
    assert alone == together
    for scenario, rate in zip(alone["scenarios"], (0.2, 0.4), strict=True):
        for verdict, chance in exact(rate).items():
            error = 100 * (chance * (1 - chance) / 600) ** 0.5
            assert scenario["rules"]["activity"][verdict] == pytest.approx(100 * chance, abs=3.5 * error)


@pytest.mark.slow
@pytest.mark.usefixtures("example")
def test_it_passes_its_own_conformance_test(packages):
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "--import-mode=importlib"],
        cwd=packages.parent / "source",
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout
