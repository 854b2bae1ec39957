import json
import re

import pytest

from support.reference import ROOT
from support.trials import two_arms
from trialwatch.cli.main import main
from trialwatch.protocol.examples import example_cases, example_scenarios, example_text


@pytest.fixture
def trialwatch(tmp_path, monkeypatch, capsys):
    """Runs the command in an empty folder. Returns its exit code, and what it printed and complained of."""

    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["trialwatch", *arguments])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    (tmp_path / "trial.yaml").write_text(example_text("rapid-save"))
    return run


def test_a_protocol_with_no_cases_is_still_valid(trialwatch):
    code, printed, _ = trialwatch("check", "trial.yaml")
    assert code == 0
    assert "The protocol is valid." in printed
    assert "No cases were run. Write some in trial.cases.yaml." in printed


def test_an_example_runs_its_own_cases(trialwatch):
    code, printed, _ = trialwatch("check", "focas")
    assert (code, printed.splitlines()[-1]) == (0, "5 passed, 0 failed.")


def manuals_blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / "checking.md").read_text(), re.DOTALL)


def test_the_manuals_cases_of_adverse_events_and_results_pass(trialwatch, tmp_path):
    _, _, halting, toxicity = manuals_blocks("yaml")
    severe, pause = {"grade": {"at_least": 3}}, {"kind": "halting", "action": "hold", "notify": ["dsmb"]}
    same_event = pause | {"adverse_event": severe | {"related": True}, "same": "term", "at_least": 3}
    arms = two_arms(same_event=same_event, liver=pause | {"laboratory": "hys_law"})
    dlt = {"type": "binary", "window": "28d", "adverse_event": severe | {"except_term": ["Nausea"]}}
    boin = {"kind": "boin", "toxicity": "dlt", "target": 0.3, "cohort_size": 3, "max_participants": 18}
    doses = {"id": "doses", "title": "Doses", "doses": ["a", "b", "c"], "endpoints": {"dlt": dlt}}
    doses["rules"] = {"dose": boin | {"toxicity_cutoff": 0.95, "start_dose": 1, "notify": ["dsmb"]}}
    for protocol, cases, passed in ((arms, halting, 3), (doses, toxicity, 1)):
        (tmp_path / "trial.yaml").write_text(json.dumps(protocol))
        (tmp_path / "trial.cases.yaml").write_text(cases)
        code, printed, complaint = trialwatch("check", "trial.yaml")
        assert (code, f"{passed} passed, 0 failed." in printed) == (0, True), printed + complaint


def test_the_manuals_cases_give_the_manuals_output(trialwatch, tmp_path):
    (doses, counts, _, _), (results, pathways) = manuals_blocks("yaml"), manuals_blocks("text")
    (tmp_path / "trial.cases.yaml").write_text(doses)
    code, printed, _ = trialwatch("check", "trial.yaml", "--after", "3NNTTE")
    assert code == 1
    assert results in printed
    assert pathways in printed
    (tmp_path / "counts.yaml").write_text(counts)
    code, printed, _ = trialwatch("check", "select2", "--cases", "counts.yaml")
    assert code == 0
    assert "No case tests these rules: primary, " in printed


def test_a_warning_has_its_line_and_does_not_fail_the_check(trialwatch, tmp_path):
    text = example_text("rapid-save").replace("explore_at: 15", "explore_at: 20")
    (tmp_path / "trial.yaml").write_text(text)
    code, printed, _ = trialwatch("check", "trial.yaml")
    assert code == 0
    assert f"Warning: line {text.splitlines().index('    explore_at: 20') + 1}: rules.dose.explore_at" in printed


def test_bad_cases_are_refused_after_the_tables_are_printed(trialwatch, tmp_path):
    (tmp_path / "trial.cases.yaml").write_text("mine:\n  after: 9NNTTE\n  expect: stay\n")
    code, printed, complaint = trialwatch("check", "trial.yaml")
    assert code == 2
    assert "Desirability scores" in printed
    assert complaint.startswith("trialwatch: trial.cases.yaml: line 2: mine.after: '9NNTTE' names no dose")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["trial.yaml", "--cases", "nowhere.yaml"], "nowhere.yaml: No such file"),
        (["trial.yaml", "--after", "3NX"], "--after: '3NX' is not a cohort"),
        (["escape", "--after", "3NNN"], "--after: is for a protocol with a dose rule"),
    ],
)
def test_a_bad_option_is_refused(trialwatch, arguments, cause):
    code, _, complaint = trialwatch("check", *arguments)
    assert code == 2
    assert cause in complaint


def test_init_copies_the_cases_and_scenarios_and_check_finds_them(trialwatch, tmp_path):
    assert trialwatch("init", "nsclc", "study.v2.yaml")[0] == 0
    assert (tmp_path / "study.v2.cases.yaml").read_text() == example_cases("nsclc")
    assert (tmp_path / "study.v2.scenarios.yaml").read_text() == example_scenarios("nsclc")
    code, printed, _ = trialwatch("check", "study.v2.yaml")
    assert code == 0
    assert "Cases in study.v2.cases.yaml" in printed


def test_init_keeps_cases_that_exist(trialwatch, tmp_path):
    (tmp_path / "nsclc.cases.yaml").write_text("mine")
    assert "Kept nsclc.cases.yaml" in trialwatch("init", "nsclc")[1]
    assert (tmp_path / "nsclc.cases.yaml").read_text() == "mine"
