"""Code lists in the service and on the command line, and the release of the arms. The data are simulated."""

import csv
import io
import json

import pytest
from typer.testing import CliRunner

from support.blind import BLOCKS, allocate, arms_of, as_csv, double_blind, load, without_arms
from support.trials import Events, harmful, safety
from trialwatch.cli.main import app

FISHER = {"bleeds": {"kind": "fisher", "treated": "drug", "control": "placebo", "endpoint": "bleed"}}
BLEEDING = {"endpoints": {"bleed": {"type": "binary", "better": "lower"}}}


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def test_a_list_that_comes_after_the_data_fires_the_rule_and_the_log_reproduces_it(harness, tmp_path):
    trial, (events, arms) = harness.trial(double_blind(bleeding=safety())), without_arms(harmful())
    sequence = trial.post(events)["sequence"]
    assert (trial.items("decisions"), trial.status()["no_known_arm"]) == ([], 40)
    unheard_of = {f"P{number}": "drug" for number in range(100, 170)}  # enough to be saved apart
    receipt = load(trial, arms | unheard_of, by="code", who="pharmacist")
    assert receipt == {"added": 110, "changed": 0, "unchanged": 0, "no_known_arm": 0, "notes": []}
    look = trial.items("decisions")[-1]
    assert "16 of 20 on drug" in look["reason"]
    assert load(trial, arms, by="code")["unchanged"] == 40
    assert trial.post(events)["sequence"] == sequence
    counted = trial.items("audit/decision/participants", id=look["id"])
    assert {it["participant"]: it["arm"] for it in counted} == arms == arms_of(trial)
    (export := tmp_path / "export.jsonl").write_bytes(trial.export())
    assert run("verify", export, "--recompute").exit_code == 0


@pytest.mark.slow
@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
def test_the_closed_report_counts_those_with_no_known_arm_and_the_open_one_does_not(harness):
    trial, (events, arms) = harness.trial(double_blind(bleeding=safety())), without_arms(harmful())
    trial.post(events)
    load(trial, {it: arms[it] for it in list(arms)[3:]})
    reports = trial.must(201, "POST", "cuts", "statistician", json={"name": "First meeting"})["items"]
    harness.work()
    texts = {it["kind"]: trial.call("GET", f"reports/{it['id']}/html", "dsmb").text for it in reports}
    assert all(words in texts["closed"] for words in ("Arm not known", "in no count by arm: 3."))
    assert not any(words in texts["open"] for words in ("Arm not known", "no known arm"))


def test_a_bad_list_is_refused_whole_by_row(harness):
    trial = harness.trial(double_blind(BLOCKS))
    rows = "Subject;Code;Arm\nP1;A;Drug\nP1;B;drug\nP3;a;drug\nP4;D;plasebo\n;;drug\nP6;1.2E+11;\n"
    errors = trial.must(422, "POST", "code-lists", "statistician", content=rows)["errors"]
    assert [(it["line"], it["field"]) for it in errors] == [
        *((3, "participant"), (4, "code"), (5, "arm"), (6, "participant"), (7, "code"), (7, "arm"))
    ]
    (code,) = allocate(trial, "P1").values()
    (other,) = {"drug", "placebo"} - {arms_of(trial)["P1"]}
    listed = [{"participant": "P2", "arm": "drug"}, {"participant": "P1", "arm": other}, {"code": code, "arm": other}]
    errors = trial.must(422, "POST", "code-lists", "statistician", json=listed)["errors"]
    assert [it["field"] for it in errors] == ["[1].arm", "[2].code"]
    assert trial.logged("code_list") == []
    trial.member("pharmacist", "at one site", site="01")
    for role in ("site", "edc", "data_manager", "sponsor", "safety_monitor", "dsmb", "at one site"):
        load(trial, {"P2": "drug"}, status=403, who=role)


def test_rows_that_match_but_for_their_zeros_are_pointed_out(harness):
    trial = harness.trial(double_blind())
    trial.post(Events().add("enrolment", "0116", code="00490"))
    (note,) = trial.must(201, "POST", "code-lists", "statistician", content="code,arm\n490,drug\n7,drug")["notes"]
    assert ": 1. The list has 490 where the enrolment has 00490." in note


def test_a_change_needs_a_reason_and_is_alerted(harness):
    trial, events = harness.trial(double_blind()), Events()
    trial.member("dsmb")
    events.enrol(site="01")
    trial.post(events)
    load(trial, {"P1": "drug"})
    assert "an earlier list gives drug" in load(trial, {"P1": "placebo", "P2": "drug"}, status=422)["detail"]
    assert load(trial, {"P1": "placebo", "P2": "drug"}, reason="Two rows were swapped.")["changed"] == 1
    assert arms_of(trial) == {"P1": "placebo"}
    assert "code_list_changed" in [it["topic"] for it in trial.items("alerts", "dsmb")]


def test_a_signed_release_after_the_lock_gives_the_blinded_the_arms(harness):
    trial, events = harness.trial(double_blind()), Events()
    sponsor, manager = harness.console(trial, "sponsor"), harness.console(trial, "data_manager")
    events.enrol(site="01", code="=1+1")
    events.enrol(site="02")
    trial.post(events)
    release = {"action": "unblind", "reason": "The analysis plan is final."}
    trial.act("sponsor", "unblind", status=409)
    trial.act("sponsor", "close")
    manager.signed_call("actions", {"action": "lock", "reason": "The data are clean."})
    load(trial, {"P1": "drug", "P2": "placebo"})  # with no rule by arm, it may wait until now
    assert "the database is locked" in load(trial, {"P1": "placebo"}, status=422, reason="Late.")["detail"]
    for role in ("site", "edc", "sponsor", "data_manager", "safety_monitor"):
        assert [trial.call("GET", route, role).status_code for route in ("arms", "arms/csv")] == [403, 403]
    trial.must(428, "POST", "actions", "sponsor", json=release)
    trial.act("data_manager", "unblind", status=403)
    assert "Unblind the trial" in sponsor.get("committee").text
    sponsor.sign("committee/act", release)
    trial.act("sponsor", "unblind", status=409)
    assert (arms_of(trial, "sponsor"), arms_of(trial, "site")) == ({"P1": "drug", "P2": "placebo"}, {"P1": "drug"})
    rows = csv.DictReader(io.StringIO(manager.get("blinding/arms.csv").reply.content.decode("utf-8-sig")))
    assert [(it["participant"], it["code"], it["arm"]) for it in rows] == [
        ("P1", "'=1+1", "drug"),
        ("P2", "", "placebo"),
    ]
    assert trial.status("site")["unblinded"]
    assert trial.call("GET", "arms", "admin").status_code == 403


def test_the_console_loads_a_list_and_shows_whose_arm_is_missing(harness):
    trial, (events, arms) = harness.trial(double_blind()), without_arms(harmful())
    trial.post(events)
    statistician = harness.console(trial, "statistician")
    refused = statistician.post("blinding", status=422, files={"file": ("list.csv", "participant,arm\nP1,x")})
    assert "Line 2" in refused.text
    del arms["P7"]
    assert "no known arm: 1." in statistician.post("blinding", files={"file": ("list.csv", as_csv(arms))}).text
    assert "P7 01 C7 Not known" in statistician.get("blinding", in_doubt="yes").text
    assert "P21 01 C21 drug" in statistician.get("blinding", search="c21").text


@pytest.mark.parametrize("command", ["replay", pytest.param("analyse", marks=pytest.mark.slow)])
def test_with_no_server_blind_data_and_their_list_give_what_the_unblinded_data_give(command, tmp_path):
    blind, arms = without_arms(harmful())
    files = {
        "p.json": json.dumps(double_blind(bleeding=safety()) | BLEEDING | {"analyses": FISHER}),
        "open.json": json.dumps([it | ({"site": "01"} if "arm" in it else {}) for it in harmful()]),
        "blind.json": json.dumps(blind),
        "list.csv": as_csv(arms, by="code"),
    }
    for name, content in files.items():
        (tmp_path / name).write_text(content)
    protocol, opened, hidden, listed = (tmp_path / name for name in files)
    part = "decisions" if command == "replay" else "analyses"
    expected = json.loads(run(command, protocol, opened, "--json").stdout)[part]
    assert expected
    assert json.loads(run(command, protocol, hidden, "--code-list", listed, "--json").stdout)[part] == expected
    assert "no known arm: 40" in " ".join(run(command, protocol, hidden).stdout.split())
