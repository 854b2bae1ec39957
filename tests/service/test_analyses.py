import json
from hashlib import sha256

import pytest

from support.reports import Html, cut, fetch
from support.trials import Events, dose_finding, efficacy, two_arms
from trialwatch.cli.commands import analyse

on_sqlite = pytest.mark.parametrize("database_url", [None])

BLEED = {"bleed": {"type": "binary", "better": "lower"}}
BLEEDING = {"kind": "fisher", "treated": "drug", "control": "placebo", "endpoint": "bleed"}
TOXICITY = {"kind": "exact_rates", "endpoint": "dlt"}


def bleeding_trial(harness, **analyses):
    trial, events = harness.trial(two_arms(BLEED) | {"analyses": analyses or {"bleeding": BLEEDING}}), Events()
    events.group("drug", "bleed", 3, 4)
    events.group("placebo", "bleed", 1, 4)
    trial.post(events)
    return trial, events


def order(trial, **wanted):
    report = trial.must(201, "POST", "analyses", "statistician", json=wanted)["id"]
    trial.status()
    return report


def results(trial, report, who="dsmb"):
    return {name: it["values"] for name, it in json.loads(fetch(trial, report, "json", who))["analyses"].items()}


def analysis_reports(trial, who):
    return [it for it in trial.items("reports", who) if it["kind"] == "analysis"]


def test_the_cut_who_ordered_it_its_files_and_each_read_are_logged(harness):
    trial, _ = bleeding_trial(harness)
    report = order(trial)
    files = {form: fetch(trial, report, form) for form in ("html", "pdf", "json", "txt")}
    # Fisher's tea-tasting table: 34 of the 70 arrangements are as extreme.
    assert "0.49" in Html(files["html"]).text
    (made,), (logged,) = trial.logged("data_cut"), trial.logged("report")
    assert (made["role"], made["data"]["reports"][report]["analyses"]) == ("statistician", ["bleeding"])
    assert logged["data"]["sha256"] == {form: sha256(content).hexdigest() for form, content in files.items()}
    reads = [it["data"] for it in trial.logged("unblinded_read") if it["role"] == "dsmb"]
    assert [it["format"] for it in reads if it.get("report") == report] == list(files)


@pytest.mark.slow
@on_sqlite
def test_a_named_cut_gives_the_same_results_whatever_is_recorded_later(harness):
    trial, events = bleeding_trial(harness)
    cut(trial, "Lock")
    before = results(trial, order(trial, cut="Lock"))
    harness.wait(days=1)
    events.group("drug", "bleed", 5, 5)
    trial.post(events)
    assert results(trial, order(trial, cut="lock")) == before
    assert results(trial, order(trial)) != before


@pytest.mark.slow
@on_sqlite
@pytest.mark.parametrize("role", ["sponsor", "data_manager", "safety_monitor", "site"])
def test_in_a_trial_with_arms_no_blinded_role_orders_reads_or_hears_of_one(harness, role):
    trial, _ = bleeding_trial(harness)
    report = order(trial, share=True)
    trial.must(403, "POST", "analyses", role, json={})
    assert analysis_reports(trial, role) == []
    for route in (report, f"{report}/json", f"{report}/txt"):
        trial.must(404, "GET", f"reports/{route}", role)


@on_sqlite
def test_in_dose_finding_the_sponsor_reads_what_is_shared_and_a_site_never_does(harness):
    trial = harness.trial(dose_finding() | {"analyses": {"toxicity": TOXICITY}})
    trial.post(Events().cohorts("1NT"))
    _, shared = order(trial), order(trial, share=True)
    assert [it["id"] for it in analysis_reports(trial, "sponsor")] == [shared]
    assert results(trial, shared, "sponsor") == results(trial, shared)
    assert analysis_reports(trial, "site") == []


@on_sqlite
def test_a_look_brings_the_analyses_that_ask_for_it_on_its_own_data(harness):
    healing = BLEEDING | {"endpoint": "well", "at_looks": True}
    protocol = two_arms(BLEED, benefit=efficacy([8, 40])) | {"analyses": {"bleeding": BLEEDING, "healing": healing}}
    trial, events = harness.trial(protocol), Events()
    events.group("drug", "well", 3, 4)
    events.group("placebo", "well", 1, 4)
    events.group("placebo", "well", 0, 9)
    trial.post(events)
    trial.status()
    harness.wait(minutes=2)
    (report,) = analysis_reports(trial, "dsmb")
    assert list(results(trial, report["id"])) == ["healing"]
    assert "0.49" in fetch(trial, report["id"], "txt").decode()


@on_sqlite
def test_they_come_in_the_order_in_which_they_were_declared(harness):
    trial, _ = bleeding_trial(harness, primary=BLEEDING, other=BLEEDING)
    assert list(results(trial, order(trial))) == ["primary", "other"]


@on_sqlite
def test_one_with_no_estimate_says_so_and_the_others_still_run(harness):
    trial, _ = bleeding_trial(harness, bleeding=BLEEDING, healing=BLEEDING | {"kind": "logistic", "endpoint": "well"})
    report = order(trial)
    text = fetch(trial, report, "txt").decode()
    assert "No estimate" in text
    assert "0.49" in text


@on_sqlite
@pytest.mark.parametrize(("wanted", "cause"), [({"only": ["bled"]}, "bled"), ({"cut": "Lock"}, "no cut is named")])
def test_what_was_never_declared_or_cut_is_refused_by_name_and_logs_no_cut(harness, wanted, cause):
    trial, _ = bleeding_trial(harness)
    assert cause in trial.must(422, "POST", "analyses", "statistician", json=wanted)["detail"]
    assert trial.logged("data_cut") == []


def of_export(trial, protocol, folder, capsys):
    (file := folder / "trial.json").write_text(json.dumps(protocol | {"id": trial.id}))
    (export := folder / "log.jsonl").write_bytes(trial.export())
    analyse.command(str(file), [export], as_json=True)
    printed = capsys.readouterr()
    return {name: it["values"] for name, it in json.loads(printed.out)["analyses"].items()}, printed.err


@on_sqlite
def test_an_export_is_counted_by_its_own_clock_whatever_the_file_says(harness, tmp_path, capsys):
    protocol = two_arms({"bleed": BLEED["bleed"] | {"window": "30d"}}) | {"analyses": {"bleeding": BLEEDING}}
    trial, events = harness.trial(protocol | {"clock": "occurred"}), Events()
    events.day = -100
    events.group("drug", "bleed", 3, 4)
    events.group("placebo", "bleed", 1, 4)
    trial.post(events)
    found, said = of_export(trial, protocol | {"clock": "recorded"}, tmp_path, capsys)
    assert found == results(trial, order(trial))
    assert "the trial ran with `clock: occurred`" in said


@on_sqlite
def test_an_amended_export_keeps_the_order_in_which_they_were_declared(harness, tmp_path, capsys):
    trial, _ = bleeding_trial(harness)
    amended = two_arms(BLEED) | {"id": trial.id, "analyses": {"primary": BLEEDING, "other": BLEEDING}}
    trial.must(201, "POST", "amendments", "statistician", json={"protocol": json.dumps(amended), "reason": "One more."})
    assert trial.call("POST", "amendments/amendment-1/approval", "sponsor", json={"reason": "Agreed."}).is_success
    found, _ = of_export(trial, two_arms(BLEED) | {"analyses": {"bleeding": BLEEDING}}, tmp_path, capsys)
    assert list(found) == ["primary", "other"]
