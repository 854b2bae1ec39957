"""Serious cases through the API."""

import pytest

from support import blind
from support.trials import Events, day, two_arms
from support.typing_in import at
from support.walk import words_in
from trialwatch.ledger.verification import Export
from trialwatch.operations.engine.recompute import recompute

one_database = pytest.mark.parametrize("database_url", [None])

CASE = {"participant": "P1", "event": "e2"}
SAID = {"term": "Hepatitis", "serious": True, "criteria": ["hospitalisation"], "grade": 3}
SUSAR = CASE | {"cause": "possible", "expected": False}
SENT = CASE | {"kind": "initial", "sent_at": day(1000).date().isoformat(), "recipients": ["Regulator"]}


def a_case(harness, protocol=None, **said):
    trial, events = harness.trial(protocol or two_arms()), Events()
    events.enrol(arm="drug", site="01", on=990, baseline={"age": 61})
    events.add("adverse_event", "P1", on=1000, **SAID | said)
    monitor = harness.console(trial, "safety_monitor")
    trial.post(blind.without_arms(events)[0] if protocol and "blinding" in protocol else events)
    return trial, events, monitor


def read(trial, who="safety_monitor"):
    return trial.must(200, "GET", "cases/case", who, params=CASE)


def ask(trial, text="Any fever?"):
    return trial.must(201, "POST", "cases/questions", "safety_monitor", json=CASE | {"text": text})


def answer(trial, who="site", status=201, text="None."):
    return trial.must(status, "POST", "cases/answers", who, json=CASE | {"question": 1, "text": text})


def topics(trial, who):
    return [it["topic"] for it in trial.items("alerts", who)]


def sheet(trial, who="safety_monitor"):
    return words_in(trial.call("GET", "cases/sheet", who, params=CASE))


def test_a_case_is_assessed_queried_and_reported_after_the_lock_and_follows_from_the_log(harness):
    rule = {"kind": "halting", "adverse_event": {"related": True}, "at_least": 1, "notify": ["safety_monitor"]}
    trial, _, monitor = a_case(harness, two_arms(pause=rule), relation="NONE")
    trial.member("site")
    assert read(trial)["case"]["needs"] == ["unassessed"]
    trial.must(428, "POST", "cases/assessments", "safety_monitor", json=SUSAR)
    (deadline,) = monitor.signed_call("cases/assessments", SUSAR)["deadlines"]
    assert deadline["due_at"].startswith(day(1015).date().isoformat())
    trial.act("dsmb", "stop")
    harness.console(trial, "statistician").signed_call("actions", {"action": "lock", "reason": "Complete"})

    assert ask(trial) == {"case": "e2", "question": 1, "told": "site"}
    assert ("case_question" in topics(trial, "site"), len(trial.items("cases/questions", "site"))) == (True, 1)
    answer(trial)
    assert ("case_answer" in topics(trial, "safety_monitor"), trial.items("cases/questions", "site")) == (True, [])
    assert trial.must(201, "POST", "cases/reports", "sponsor", json=SENT)["deadlines"] == []
    assert [it["needs"] for it in trial.items("cases", "safety_monitor")] == [["answered"]]
    trial.must(201, "POST", "cases/notes", "safety_monitor", json=CASE)
    assert trial.items("cases", "safety_monitor") == []

    before = read(trial)
    assert (before["case"]["is_susar"], before["case"]["questions"][0]["answers"][0]["text"]) == (True, "None.")
    assert recompute(Export(trial.export().splitlines())).decisions == 1
    trial.must(202, "POST", "rebuild", "statistician", json={"reason": "To compare"})
    harness.work()
    assert read(trial) == before
    trail = harness.console(trial, "inspector").get("trail", kind="case").text
    assert "assessed serious event e2 of P1 as possibly related and unexpected" in trail


@one_database
def test_each_role_does_only_its_own_part(harness):
    trial, _, _ = a_case(harness)
    trial.member("site", "elsewhere", site="02")
    assert ask(trial)["told"] == "data_manager"
    assert ("case_question" in topics(trial, "data_manager"), topics(trial, "elsewhere")) == (True, [])
    assert trial.items("cases/questions", "elsewhere") == []
    answer(trial, "elsewhere", 404)
    answer(trial, "sponsor", 403)
    for who in ("site", "edc", "data_manager", "sponsor", "pharmacist", "admin"):
        for route in ("cases", "cases/case", "cases/sheet"):
            trial.must(403, "GET", route, who, params=CASE)
    for who in ("site", "sponsor", "dsmb"):
        trial.must(403, "POST", "cases/assessments", who, json=SUSAR)


@one_database
def test_a_report_that_cannot_be_right_is_refused_with_its_cause(harness):
    trial, _, _ = a_case(harness)
    trial.must(422, "POST", "cases/reports", "sponsor", json=SENT | {"kind": "follow_up"})
    trial.must(201, "POST", "cases/reports", "sponsor", json=SENT)
    for status, change, cause in (
        (409, {}, "on record already"),
        (422, {"sent_at": "2099-01-01"}, "in the future"),
        (422, {"recipients": []}, "recipients"),
        (404, {"event": "e1"}, "no such serious adverse event"),
    ):
        assert cause in str(trial.must(status, "POST", "cases/reports", "sponsor", json=SENT | change))


def test_a_mistaken_record_is_withdrawn_in_the_api_or_the_console_and_stays_on_file(harness):
    trial, _, monitor = a_case(harness)
    due_at = read(trial)["case"]["due_at"]
    mistake = CASE | {"report": trial.must(201, "POST", "cases/reports", "sponsor", json=SENT)["report"], "text": "Oh"}
    trial.must(403, "POST", "cases/withdrawals", "site", json=mistake)
    assert trial.must(201, "POST", "cases/withdrawals", "sponsor", json=mistake)["deadlines"][0]["due_at"] == due_at
    assert "withdrawn already" in str(trial.must(422, "POST", "cases/withdrawals", "sponsor", json=mistake))
    assert topics(trial, "safety_monitor").count("report_due") == 1

    again, page = trial.must(201, "POST", "cases/reports", "sponsor", json=SENT)["report"], at("cases/case", **CASE)
    assert again in monitor.get(page).html
    shown = monitor.post(page, {"step": "withdraw", "report": again, "text": "It bounced."}).text
    assert ("This record was withdrawn: It bounced." in shown, "Reports sent none" in sheet(trial)) == (True, True)
    before = read(trial)
    trial.must(202, "POST", "rebuild", "statistician", json={"reason": "To compare"})
    harness.work()
    assert (read(trial), before["case"]["due_at"]) == (before, due_at)


@one_database
def test_a_downgraded_case_can_still_be_read_and_answered(harness):
    trial, events, _ = a_case(harness)
    ask(trial)
    events.correct(events[-1], serious=False, criteria=[])
    trial.post(events)
    answer(trial)
    file = read(trial)
    assert (file["case"]["lapsed"], file["case"]["due_at"], file["case"]["needs"]) == ("downgraded", None, ["answered"])
    assert {"field": "serious", "was": True, "now": False} in file["versions"][1]["changes"]


def test_a_name_in_an_answer_or_a_narrative_can_be_erased(harness):
    trial, events, _ = a_case(harness, narrative="Mrs Quillfeather turned yellow.")
    ask(trial)
    answer(trial, text="Mrs Quillfeather has none.")
    events.correct(events[-1], narrative="She turned yellow.")
    trial.post(events)
    asker, orderer = harness.console(trial, "statistician"), harness.console(trial, "dsmb")
    for entry in (trial.logged("event")[1], trial.logged("case")[1]):
        request = asker.signed_call("erasures", {"entry": entry["seq"], "reason": "A name"})
        orderer.signed_call(f"erasures/{request['id']}/order", {"reason": "Checked"})
    file, export = read(trial), trial.export()
    assert file["case"]["questions"][0]["answers"][0]["text"] == "[erased]"
    assert "Quillfeather" not in str(file) + export.decode()
    assert recompute(Export(export.splitlines())).decisions == 0


@one_database
def test_the_sheet_has_what_is_held_and_the_arm_only_for_whoever_unblinded_the_case(harness):
    protocol = blind.double_blind() | {"safety": {"product": "Examplamab", "sponsor": "Example Pharma"}}
    trial, events, monitor = a_case(harness, protocol, narrative="<i>Jaundice</i> & itch", dechallenge="yes")
    events.add("dosing", "P1", on=995, amount=40, unit="mg")
    events.add("laboratory", "P1", on=999, analyte="ALT", value=410, unit="U/L", upper_limit=40)
    trial.post(events[2:])
    blind.load(trial, {"P1": "drug"})
    trial.member("safety_monitor", "colleague")
    monitor.signed_call("cases/assessments", CASE | {"cause": "probable", "expected": False})
    trial.must(201, "POST", "case-unblindings", "safety_monitor", json=CASE | {"reason": "To report it"})
    unblinded, blinded = sheet(trial), sheet(trial, "colleague")
    held = ("Age at baseline 61", "3. Sex not recorded", "<i>Jaundice</i> & itch", "ALT 410 U/L", "Example Pharma")
    assert all(it in blinded for it in (*held, "hospitalisation: YES", "stopping? yes", "sends nothing"))
    assert [("14. Arm drug" in it, "40 mg" in it) for it in (unblinded, blinded)] == [(True, True), (False, False)]
    assert [read(trial, who)["arm"] for who in ("safety_monitor", "colleague")] == ["drug", None]


@one_database
def test_the_monitors_sheet_tells_nothing_of_the_treatment_in_a_trial_that_is_not_double_blind(harness):
    trial, events, monitor = a_case(harness)
    untreated = sheet(trial)
    events.add("treatment", "P1", on=995, arm="placebo")
    events.add("dosing", "P1", on=995, amount=40, unit="mg")
    trial.post(events[2:])
    assert (sheet(trial), "14. Arm blinded" in untreated) == (untreated, True)
    assert all(it in sheet(trial, "statistician") for it in ("14. Received placebo", "40 mg"))
    assert not any("unblind" in link for link in monitor.get(at("cases/case", **CASE)).links)


@one_database
@pytest.mark.parametrize(("reason", "is_shown"), [("Moved to a hospice", True), ("Unblinded: on placebo", False)])
def test_the_blinded_monitor_reads_a_withdrawals_reason_unless_it_names_an_arm(harness, reason, is_shown):
    trial, events, monitor = a_case(harness, two_arms() | {"blinding": "double"})
    trial.post([events.add("withdrawal", "P1", on=1000, reason=reason), events.add("treatment", "P1", on=1000)])
    page = monitor.get(at("cases/case", **CASE))
    record = monitor.get(at("queries/participant", participant="P1"))
    assert [reason in it for it in (page.text, record.text, str(read(trial)), sheet(trial))] == [is_shown] * 4
    assert all("No treatment was received" in it for it in (page.text, sheet(trial)))


@one_database
def test_the_sheet_has_the_latest_version_and_the_dates_of_death_and_of_its_news(harness):
    trial, events, _ = a_case(harness, occurred_at=day(995).isoformat(), received_at=day(996).isoformat())
    fatal = events.correct(events[-1], grade=5, resolved_at=day(998).isoformat(), received_at=day(999).isoformat())
    trial.post(events)
    assert "Date of death 26 Sep 2027" in sheet(trial)
    assert "received 27 Sep 2027" in sheet(trial)
    events.correct(fatal, grade=1, serious=False, criteria=None)
    trial.post(events)
    assert ("no longer serious" in sheet(trial), "YES" in sheet(trial)) == (True, False)
