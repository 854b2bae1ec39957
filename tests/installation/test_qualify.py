import json
import os
import re
import subprocess
import sys
import zipfile
from hashlib import sha256
from importlib.metadata import version

import pytest
from hatchling.builders.wheel import WheelBuilder
from pypdf import PdfReader

from support.reference import ROOT
from trialwatch.cli.commands import qualify as command
from trialwatch.ledger import merkle, verification
from trialwatch.protocol.problems import InvalidInput
from trialwatch.qualification.cases import run_subject
from trialwatch.qualification.log import log_cases, tampering_cases
from trialwatch.rules import ReferenceCase
from trialwatch.rules.registry import KINDS
from trialwatch.stats.beta import Beta

pytestmark = pytest.mark.slow

# Run with -S, so that the checkout's editable install is out of sight.
WITHOUT_PYTEST = "import sys; sys.modules['pytest'] = None; {}"


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(folder), versions=["standard"])
    zipfile.ZipFile(wheel).extractall(folder / "site")
    return folder / "site"


def python_with(installed, code, *arguments, **settings):
    path = os.pathsep.join([str(installed), *(it for it in sys.path if it.endswith("site-packages"))])
    line = [sys.executable, "-S", "-c", WITHOUT_PYTEST.format(code), *map(str, arguments)]
    environment = os.environ | {"PYTHONPATH": path} | settings
    return subprocess.run(line, env=environment, cwd=installed.parent, capture_output=True, text=True, timeout=600)


def reports_in(folder):
    html, record, pdf = sorted(folder.iterdir())
    assert re.fullmatch(r"qualification-\d{4}-\d\d-\d\dT\d{6}Z", record.stem)
    assert sha256(record.read_bytes()).hexdigest() in html.read_text()
    printed = " ".join(" ".join(page.extract_text() for page in PdfReader(pdf).pages).split())
    return json.loads(record.read_text()), html.read_text(), printed


def test_the_wheel_passes_its_reference_cases_and_touches_nothing_of_the_operators(installed, tmp_path, mailbox):
    settings = {"TRIALWATCH_DATA_DIR": str(tmp_path / "data"), "TRIALWATCH_SMTP_URL": mailbox.url}
    main = "from trialwatch.cli.main import main; main()"
    done = python_with(installed, main, "qualify", "--out", tmp_path / "out", **settings)
    assert done.returncode == 0, done.stdout + done.stderr
    assert (mailbox.mail, [*tmp_path.iterdir()]) == ([], [tmp_path / "out"])

    record, html, printed = reports_in(tmp_path / "out")
    assert {case["subject"] for case in record["cases"]} == {
        "Installed files",
        *command.rule_subjects(),
        *command.SUBJECTS,
    }
    assert record["kinds_without_cases"] == ["count", "enrolment_target", "halting", "rate_gap"]
    assert all(case["source"] and case["found"].keys() == case["expected"].keys() for case in record["cases"])
    assert {word for case in record["cases"] for word in re.findall(r"\w+", case["name"])} >= KINDS.keys()
    about = record["installation"]
    assert (about["location"], about["libraries"]["scipy"]) == (str(installed / "trialwatch"), version("scipy"))
    assert "pytest" not in about["libraries"]
    recipe = re.search(r"find trialwatch .*", (ROOT / "docs" / "qualification.md").read_text())[0]
    assert subprocess.check_output(recipe, shell=True, cwd=installed, text=True).split()[0] == about["files_hash"]
    for text in (html, printed):
        assert all(it in text for it in ("PASSED", "gave the expected values", about["files_hash"], "Signature"))
        assert not re.search(r"validated|complian|FAILED", text)


def test_a_file_that_was_changed_removed_or_added_is_named(installed):
    package = installed / "trialwatch"
    changed, removed = package / "stats" / "boin.py", package / "console" / "static" / "mark.svg"
    originals = {path: path.read_bytes() for path in (changed, removed)}
    changed.write_bytes(originals[changed] + b"\n")
    removed.rename(package / "mark.svg")
    try:
        code = "from trialwatch.qualification.installation import package_cases; print(next(package_cases()).run())"
        found = python_with(installed, code).stdout.strip()
    finally:
        (package / "mark.svg").unlink()
        for path, content in originals.items():
            path.write_bytes(content)
    wanted = {"changed": "stats/boin.py", "missing": "console/static/mark.svg", "added": "mark.svg"}
    assert found == str({key: [f"trialwatch/{name}"] for key, name in wanted.items()})


def test_a_wrong_number_fails_the_run_and_every_copy_of_the_report_says_so(tmp_path, monkeypatch, capsys):
    safety = list(command.rule_subjects()["Rules: bayes_safety"]())[:1]
    monkeypatch.setattr(command, "rule_subjects", dict)
    monkeypatch.setattr(command, "SUBJECTS", {"Rules": lambda: safety, "Hashes": log_cases})
    above = Beta.above
    monkeypatch.setattr(Beta, "above", lambda self, limit: above(self, limit) - 1e-6)
    assert command.qualify(tmp_path) == 1
    record, html, printed = reports_in(tmp_path)
    (failure,) = (case for case in record["cases"] if not case["passed"])
    assert not record["passed"]
    assert failure["expected"]["p_limit"] - failure["found"]["p_limit"] == pytest.approx(1e-6, abs=1e-8)
    for text in (html, printed, capsys.readouterr().out):
        assert f"FAILED: 1 of {len(record['cases'])} cases" in text
        assert "PASSED" not in text


def test_a_wrong_tree_hash_and_a_verifier_that_checks_no_payload_are_caught(monkeypatch):
    monkeypatch.setattr(verification, "_payload_matches", lambda fields: True)
    assert [it.name for it in run_subject("", tampering_cases) if not it.passed] == ["An outcome is changed"]
    monkeypatch.setattr(merkle, "_join", lambda left, right: sha256(left + right).digest())
    assert sum(not it.passed for it in run_subject("", log_cases)) == 4


@pytest.mark.parametrize(
    ("expected", "found"),
    [(0.5, float("nan")), (0.5, None), (1, True), (3, 4), ([0.5], [0.5, 0.5]), ("harm", "continue"), (None, 0.0)],
)
def test_no_tolerance_lets_a_different_kind_of_answer_pass(expected, found):
    (result,) = run_subject(
        "", lambda: [ReferenceCase("case", "source", {"x": expected}, lambda: {"x": found}, tolerance=2)]
    )
    assert not result.passed


def test_a_crash_a_missing_value_and_an_empty_subject_are_failures_in_the_report(tmp_path, monkeypatch):
    cases = [
        ReferenceCase("crashes", "source", {"x": 1}, lambda: 1 / 0),
        ReferenceCase("says nothing", "source", {"x": None}, dict),
        ReferenceCase("<b>is not a number</b>", "source", {"x": 0.5}, lambda: {"x": float("nan")}),
    ]
    monkeypatch.setattr(command, "rule_subjects", dict)
    monkeypatch.setattr(command, "SUBJECTS", {"Some": lambda: cases, "None": list})
    assert command.qualify(tmp_path) == 1
    record, html, printed = reports_in(tmp_path)
    assert [case["passed"] for case in record["cases"][-4:]] == [False] * 4
    assert record["cases"][-2]["found"] == {"x": "nan"}
    assert "ZeroDivisionError" in printed
    assert "<b>" not in html


def test_a_folder_that_cannot_be_written_is_refused_before_any_case_runs(tmp_path, capsys):
    (tmp_path / "file").touch()
    with pytest.raises(InvalidInput, match="Not a directory"):
        command.qualify(tmp_path / "file" / "out")
    assert capsys.readouterr().out == ""
