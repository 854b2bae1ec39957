"""Unblinding one participant: in an emergency, or to report a SUSAR. The data are simulated."""

import re
from urllib.parse import urlencode

import pytest
from typer.testing import CliRunner

from support.blind import BLOCKS, allocate, arms_of, double_blind, load, unblind
from support.browser import chromium, serving, window
from support.console import open_session
from support.effects import WATCH, effect, step, watch
from support.kits import Pharmacy, kit_list
from support.plugins import installed
from support.trials import Events, two_arms
from trialwatch.cli.main import app
from trialwatch.console.protection import COOKIE

ARM = re.compile(r"\b(drug|placebo)\b")


@pytest.fixture
def trial(harness):
    trial, events = harness.trial(double_blind(BLOCKS)), Events()
    trial.codes, trial.events = allocate(trial, "P1", "P2", "P3", "P4"), events
    for _ in range(3):
        events.enrol(site="01")
    trial.post(events)
    trial.arms = arms_of(trial)
    return trial


def test_only_the_person_who_asks_learns_the_arm_and_the_others_that_it_happened(trial, harness, mailbox, caplog):
    told = ("dsmb", "safety_monitor", "sponsor")
    for role in told:
        trial.member(role, email=f"{role}@example.org")
    trial.member("site", "colleague")
    reply = trial.call("POST", "unblindings", "site", json={"participant": "P1", "reason": "Is it the drug?"})
    assert (reply.status_code, reply.headers["cache-control"]) == (201, "no-store")
    assert reply.json() == {"participant": "P1", "arm": trial.arms["P1"]}
    for role in told:
        (alert,) = [it for it in trial.items("alerts", role) if it["topic"] == "code_break"]
        assert "The site at site 01 has unblinded P1" in alert["summary"]
        assert mailbox.to(f"{role}@example.org")
    for who in ("colleague", "safety_monitor", "sponsor", "data_manager"):
        seen = [trial.items(route, who) for route in ("unblindings", "alerts", "queries")]
        assert seen[0][0]["participant"] == "P1"
        assert not ARM.search(str(seen))
    assert not ARM.search(caplog.text + "".join(map(str, mailbox.mail)))
    assert [(it["actor"], it["reason"]) for it in trial.logged("unblinding")] == [("The site", "Is it the drug?")]


def test_nobody_but_the_participants_site_can_and_it_needs_a_reason(trial, harness):
    trial.member("site", "other", site="02")
    refusals = [unblind(trial, name, 403, "other")["detail"].replace(name, "") for name in ("P1", "P9")]
    assert refusals[0] == refusals[1]
    for role in ("edc", "sponsor", "safety_monitor", "data_manager", "admin"):
        unblind(trial, "P1", 403, role)
    trial.must(422, "POST", "unblindings", "site", json={"participant": "P1", "reason": " "})
    assert trial.logged("unblinding") == []
    unblind(harness.trial(two_arms()), "P1", 409)


def test_the_site_that_allocated_can_even_if_the_edc_spells_it_otherwise(trial, harness, tmp_path):
    trial.post(trial.events.add("enrolment", "P4", site="Site 1"))
    assert "P4" in harness.console(trial, "site", "doctor").get("unblind").text
    assert unblind(trial, "P4")["arm"] == trial.arms["P4"]
    (export := tmp_path / "export.jsonl").write_bytes(trial.export())
    assert CliRunner().invoke(app, ["verify", str(export), "--recompute"]).exit_code == 0


def test_it_works_on_hold_before_enrolment_during_a_rebuild_and_after_the_lock(trial, harness):
    trial.act("dsmb", "hold")
    assert unblind(trial, "P4")["arm"] == trial.arms["P4"]
    trial.must(202, "POST", "rebuild", "statistician", json={"reason": "To be sure."})
    assert unblind(trial, "P1")["arm"] == trial.arms["P1"]
    trial.act("sponsor", "close")
    harness.console(trial, "data_manager").signed_call("actions", {"action": "lock", "reason": "Clean."})
    assert unblind(trial, "P2")["arm"] == trial.arms["P2"]


def test_it_works_with_a_plug_in_missing_and_nothing_evaluated(harness):
    with installed(WATCH):
        trial = harness.trial(double_blind(rule=watch(step(1))))
        site = harness.console(trial, "site")
    harness.service._protocols.clear()
    events = Events()
    events.enrol(site="01", code="K7")
    trial.post(events)
    trial.must(201, "POST", "code-lists", "pharmacist", content="code,arm\nK7,placebo")
    harness.queue.clear()
    assert "P1 · K7" in site.get("unblind").text
    assert unblind(trial, "P1")["arm"] == "placebo"


def test_a_name_in_the_reason_can_be_erased_and_the_rest_stays(trial, harness):
    trial.must(201, "POST", "unblindings", "site", json={"participant": "P1", "reason": "Collapsed at 12 High Street"})
    (entry,) = trial.logged("unblinding")
    asked = harness.console(trial, "statistician").signed_call(
        "erasures", {"entry": entry["seq"], "reason": "Address."}
    )
    harness.console(trial, "dsmb").signed_call(f"erasures/{asked['id']}/order", {"reason": "Agreed."})
    assert b"High Street" not in trial.export()
    assert [(it["participant"], it["reason"]) for it in trial.items("unblindings")] == [("P1", "[erased]")]


def test_it_gives_what_was_really_received(trial):
    other = next(name for name, arm in trial.arms.items() if arm != trial.arms["P1"])
    trial.post([trial.events.add("treatment", "P1", code=trial.codes[other]), trial.events.add("treatment", "P2")])
    answer = unblind(trial, "P1")
    assert (answer["arm"], answer["assigned"]) == (trial.arms[other], trial.arms["P1"])
    assert unblind(trial, "P2")["notes"] == ["The latest report is that they received no treatment."]
    trial.post(trial.events.add("treatment", "P3", code="X1"))
    assert "X1, which is on no list here" in unblind(trial, "P3")["notes"][0]


def test_it_does_not_go_by_a_kit_list_that_has_been_taken_back(harness):
    pharmacy = Pharmacy(harness, [{"number": "K1", "arm": "sham"}], allocation=None)
    pharmacy.mark("unlisted", "K1")
    pharmacy.report("enrolment", "P1", site="01", code="K1")
    unblind(pharmacy.trial, "P1", 409)
    pharmacy.upload([{"number": "k1", "arm": "zorvalimab"}])
    assert unblind(pharmacy.trial, "P1")["arm"] == arms_of(pharmacy.trial)["P1"] == "zorvalimab"


def test_it_names_a_kit_that_was_given_on_an_arm_that_has_since_been_corrected(harness):
    pharmacy = Pharmacy(harness, kit_list(2, site="01"), allocation=None)
    load(pharmacy.trial, {"P1": "zorvalimab"})
    pharmacy.report("enrolment", "P1", site="01")
    kit = pharmacy.dispense("P1", "week 4")
    load(pharmacy.trial, {"P1": "sham"}, reason="Two rows were swapped.")
    assert unblind(pharmacy.trial, "P1")["notes"] == [f"Kit {kit}, dispensed for visit week 4, is zorvalimab."]


def test_after_a_wrong_kit_it_gives_both_arms_and_says_whose_blind_it_breaks_too(harness):
    pharmacy = Pharmacy(harness, kit_list(8, site="01"))
    trial, kits = pharmacy.trial, {name: pharmacy.enrol(name) for name in ("P1", "P2", "P3", "P4")}
    site, own = harness.console(trial, "site", "doctor"), pharmacy.arms[kits["P1"]]
    trial.member("dsmb")
    other = next(name for name, kit in kits.items() if pharmacy.arms[kit] != own)
    pharmacy.report("treatment", "P1", code=kits[other])
    later = pharmacy.dispense("P1", "week 4")
    offered = site.post("unblind", {"typed": kits[other], "reason": "Anaphylaxis"}).text
    assert all(f"Unblind {name} ({kits[other]})" in offered for name in ("P1", other))
    shown = site.post("unblind", {"participant": "P1", "reason": "Anaphylaxis"}).text
    assert f"may have had both {pharmacy.arms[kits[other]]} and {own}" in shown
    assert f"Kit {later}, dispensed for visit week 4, is {own}." in shown
    assert f"{kits[other]} is also on record for another participant" in shown
    assert f"a code that is on record for {other}." in pharmacy.told("code_break", "dsmb")[0]


def test_a_code_that_a_list_gives_to_the_site_serves_before_the_enrolment_has_arrived(harness):
    trial = harness.trial(double_blind())
    site = harness.console(trial, "site", "doctor")
    rows = "participant,code,arm,site\n0130,05555,drug,01\n,07403,placebo,01\n,09000,drug,02"
    trial.must(201, "POST", "code-lists", "statistician", content=rows)
    asked = {typed: site.post("unblind", {"typed": typed, "reason": "Collapse"}).text for typed in ("05555", "130")}
    assert "Unblind 0130 (05555)" in asked["05555"]
    assert all(words in asked["130"] for words in ("Nobody at this site has exactly", "Unblind 0130"))
    assert "If you mean 0130" in unblind(trial, "05555", 403)["detail"]
    assert unblind(trial, "07403")["arm"] == "placebo"
    trial.post(Events().add("enrolment", "0125", site="01", code="07403"))
    assert "If you mean 0125" in unblind(trial, "07403", 403)["detail"]
    unblind(trial, "09000", 403)
    (failed,) = [it for it in trial.items("alerts", "statistician") if it["topic"] == "code_break_failed"]
    assert "needs 09000's arm in an emergency, and that site has no such participant" in failed["summary"]


def test_a_site_is_told_when_a_list_changes_what_it_was_shown(harness):
    trial, events = harness.trial(double_blind()), Events()
    trial.member("site", "elsewhere", site="02")
    for _ in range(4):
        events.enrol(site="01")
    trial.post(events)
    load(trial, {"P1": "placebo", "P2": "placebo", "P3": "placebo"})
    for name, status in (("P1", 201), ("P2", 201), ("P4", 409)):
        unblind(trial, name, status)
    load(trial, {"P1": "drug", "P3": "drug", "P4": "drug"}, reason="The wrong column was copied.")

    def told(who):
        return sorted(it["summary"] for it in trial.items("alerts", who) if it["topic"] == "code_break_outdated")

    known, wrong = told("site")
    assert ("P4 is now known" in known, "unblinding P1 was wrong" in wrong) == (True, True)
    assert (told("safety_monitor"), told("elsewhere"), ARM.search(known + wrong)) == ([known, wrong], [], None)


def test_it_works_with_a_rule_in_error(harness):
    with installed(WATCH):
        trial, events = harness.trial(double_blind(BLOCKS, rule=watch(step(1, effect("CloseArm", "none"))))), Events()
        allocate(trial, "P1")
        events.outcome(events.enrol(site="01"), "bleed", True)
        trial.post(events)
        assert "suspended" in trial.must(409, "POST", "allocations", "site", json={"participant": "P2"})["detail"]
        assert unblind(trial, "P1")["arm"] == trial.logged("allocation")[0]["data"]["arm"]


def test_an_arm_that_is_not_known_is_said_at_once_with_whom_to_call(harness):
    trial, events = harness.trial(double_blind()), Events()
    trial.member("pharmacist")
    events.enrol(site="01")
    trial.post(events)
    assert "is not known here. Call The pharmacist (pharmacist)" in unblind(trial, "P1", 409)["detail"]
    assert [(it["topic"], it["urgency"]) for it in trial.items("alerts", "pharmacist")] == [
        ("code_break_failed", "urgent")
    ]
    load(trial, {"P1": "drug"})
    trial.must(201, "POST", "code-lists", "pharmacist", content="participant,site,arm\nP2,01,placebo")
    assert [unblind(trial, name)["arm"] for name in ("P1", "P2")] == ["drug", "placebo"]


def test_in_the_console_a_code_and_one_confirmation_show_the_arm_on_one_page_only(trial, harness):
    site = harness.console(trial, "site", "doctor")
    assert site.url("unblind") in site.get("").links
    asked = site.post("unblind", {"typed": f" {trial.codes['P2'].lower()} ", "reason": "Anaphylaxis"})
    assert ("Unblind P2" in asked.text, ARM.search(asked.html), trial.logged("unblinding")) == (True, None, [])
    shown = site.post("unblind", asked.fields | {"participant": "P2"})
    assert f"P2 was assigned to {trial.arms['P2']}" in shown.text
    assert (shown.reply.history, shown.reply.headers["cache-control"]) == ([], "no-store")
    assert not ARM.search(str(shown.reply.headers))
    for page in ("site", "unblind", "blinding", "alerts", "site/participant?participant=P2"):
        assert not ARM.search(site.get(page).html), page
    site.post("unblind", {"chosen": "P1", "typed": trial.codes["P2"], "reason": "Which?"}, status=422)


def test_a_site_enrols_and_reports_a_wrong_kit_by_code(trial, harness):
    site = harness.console(trial, "site", "nurse")
    assert f"is allocated the code {trial.codes['P4']}" in site.get("site/allocation", participant="P4").text
    when = {"occurred_at": "2025-01-01T09:00", "zone": "UTC"}
    form = site.get("site/new", type="enrolment", participant="P4")
    assert (form.fields["code"], ARM.search(form.html)) == (trial.codes["P4"], None)
    site.post("site/new?type=enrolment", form.fields | when)
    form = site.get("site/new", type="treatment", participant="P4")
    assert "received no treatment at all" in site.post("site/new?type=treatment", form.fields | when, None).text
    site.post("site/new?type=treatment", form.fields | when | {"code": trial.codes["P1"]})
    assert [it["participant"] for it in trial.items("queries", "site", kind="crossover")] == ["P4"]


def assess(monitor, event):
    case = {"participant": event["participant"], "event": event["id"]}
    monitor.signed_call("cases/assessments", case | {"cause": "probable", "expected": False})
    return case


def test_a_report_that_the_arm_makes_needless_looks_to_a_colleague_like_one_that_went(trial, harness):
    monitor, colleague = (harness.console(trial, "safety_monitor", name) for name in ("reporter", "colleague"))
    trial.post(event := trial.events.add("adverse_event", "P1", term="Rash", serious=True, criteria=["important"]))
    case, report = assess(monitor, event), {"kind": "initial", "sent_at": harness.now.date().isoformat()}
    needless = case | report | {"recipients": ["Regulator"], "was_sent": False}
    assert "that you have unblinded" in trial.must(422, "POST", "cases/reports", "reporter", json=needless)["detail"]
    trial.must(201, "POST", "case-unblindings", "reporter", json=case | {"reason": "To report it."})
    form = report | {"step": "report", "recipients": "Regulator", "needless": "yes"}
    assert "to Regulator, found needless" in monitor.post(f"cases/case?{urlencode(case)}", form).text
    assert "to Regulator, dealt with" in colleague.get("cases/case", **case).text
    theirs, blind = (trial.must(200, "GET", "cases/case", who, params=case) for who in ("reporter", "colleague"))
    assert (theirs["not_sent"], theirs["case"]["due_at"]) == ([blind["case"]["reports"][0]["id"]], None)
    assert blind["not_sent"] is None


def test_a_susar_is_unblinded_for_the_monitor_who_asks_and_for_that_case_alone(trial, harness):
    monitor, colleague = (harness.console(trial, "safety_monitor", name) for name in ("reporter", "colleague"))
    trial.member("dsmb")
    add = trial.events.add
    susar, another = (add("adverse_event", "P1", term=it, serious=True, relation="probable") for it in ("Rash", "Fit"))
    unrelated = add("adverse_event", "P2", term="Fracture", serious=True, relation="not related")
    mild = add("adverse_event", "P3", term="Headache", serious=False, relation="probable")
    trial.post([susar, another, unrelated, mild, follow_up := trial.events.correct(susar, grade=3)])

    def ask(event, status, who="reporter"):
        body = {"participant": event["participant"], "event": event["id"], "reason": "To report it."}
        return trial.must(status, "POST", "case-unblindings", who, json=body)

    def shown(person, event):
        return ARM.findall(person.get("cases/case", participant="P1", event=event["id"]).text)

    assert "not related, so it is no SUSAR" in ask(unrelated, 409)["detail"]
    ask(mild, 404)
    ask(susar, 403, "sponsor")
    assert "Assess it first" in ask(susar, 409)["detail"]
    assess(monitor, follow_up)
    assert shown(monitor, susar) == []
    monitor.post(f"unblind/case?participant=P1&event={follow_up['id']}", {"reason": "To report it."})
    assert ask(susar, 201)["arm"] == trial.arms["P1"]
    assert (set(shown(monitor, susar)), shown(monitor, another), shown(colleague, susar)) == (
        {trial.arms["P1"]},
        [],
        [],
    )
    assert len(trial.logged("case_unblinding")) == 1
    assert [it["topic"] for it in trial.items("alerts", "dsmb")].count("code_break") == 1


@pytest.mark.slow
@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
def test_from_a_phone_it_takes_one_link_one_form_and_one_confirmation(trial, harness):
    doctor = harness.console(trial, "site", "doctor")
    with serving(harness.app) as url, chromium() as browser, window(browser, url, width=360) as page:
        page.context.add_cookies(
            [{"name": COOKIE, "value": open_session(harness.service, doctor.account.id), "url": url}]
        )
        page.goto("/console/")
        link = page.get_by_role("link", name="Emergency unblinding")
        assert link.bounding_box()["y"] < 300
        link.click()
        page.get_by_label("Participant").select_option("P3")
        page.get_by_label("Reason").fill("Anaphylaxis")
        page.get_by_role("button", name="Continue").click()
        page.get_by_role("button", name="Unblind P3").click()
        assert page.get_by_role("status").inner_text().split()[-1] == trial.arms["P3"]
        page.wait_for_load_state()
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
