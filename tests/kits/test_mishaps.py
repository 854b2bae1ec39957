"""Wrong kits, excursions and recalls: no used or doubtful kit returns to stock, and whoever has one is told."""

import csv

import pytest

from support.kits import Pharmacy, kit_list
from trialwatch.ledger.verification import Export
from trialwatch.operations.engine.recompute import recompute

pytestmark = pytest.mark.parametrize("database_url", [None])

ALL = "0001 to 0016"


@pytest.fixture
def pharmacy(harness):
    pharmacy = Pharmacy(harness, kit_list(8, site="01", batch="B1", expiry="2030-01"))
    yield pharmacy
    recompute(Export(pharmacy.trial.export().splitlines()))


def barrier(pharmacy, **asked):
    return pharmacy.trial.must(200, "GET", "arm", "pharmacist", params=asked)["barrier"]


@pytest.mark.parametrize("in_quarantine", [False, True])
def test_kit_that_was_given_in_error_never_returns_to_stock_and_is_accounted_for(pharmacy, in_quarantine):
    own, wrong = pharmacy.enrol("P1"), pharmacy.in_stock("sham")[0]
    if in_quarantine:
        pharmacy.mark("quarantined", wrong)
    pharmacy.report("treatment", "P1", code=wrong)
    pharmacy.mark("quarantined", ALL)
    assert pharmacy.mark("released", ALL)["passed_over"] == {"given": [own], "given_in_error": [wrong]}
    pharmacy.mark("released", wrong, status=422)
    pharmacy.mark("unused", own)
    text = pharmacy.trial.call("GET", "kits/accountability", "pharmacist").content.decode("utf-8-sig")
    rows = {it["number"]: (it["status"], it["given_in_error_to"]) for it in csv.DictReader(text.splitlines())}
    assert (rows[wrong], rows[own]) == (("given_in_error", "P1"), ("unused", ""))
    assert "given in error to P1" in barrier(pharmacy, code=wrong)
    assert pharmacy.kits(search="P1").keys() == {own, wrong}


def test_kit_whose_report_is_retracted_returns_only_by_its_number(pharmacy):
    pharmacy.enrol("P1")
    pharmacy.report("treatment", "P1", code=(kit := pharmacy.in_stock("sham")[0]))
    pharmacy.report("retraction", "P1", corrects="treatment P1", reason="Mistyped")
    assert pharmacy.mark("released", ALL)["passed_over"]["set_aside"] == [kit]
    pharmacy.mark("released", kit)
    assert kit in pharmacy.in_stock("sham")


def test_participant_whose_kit_went_to_another_is_not_sent_to_it(pharmacy):
    pharmacy.enrol("P1")
    pharmacy.report("treatment", "P1", code=(kit := pharmacy.allocate("P2")))
    assert "given to someone else" in pharmacy.allocate("P2", 409)
    pharmacy.trial.act("site", "cancel_allocation", participant="P2")
    assert pharmacy.allocate("P2") != kit
    assert pharmacy.kits()[kit]["status"] == "given_in_error"


def test_treatment_that_comes_before_its_enrolment_leaves_the_kit_theirs(harness):
    pharmacy = Pharmacy(harness, kit_list(4, site="01"), allocation=None)
    pharmacy.report("treatment", "P1", code="0003")
    pharmacy.report("enrolment", "P1", site="01", code="0003")
    assert [pharmacy.kits()["0003"][it] for it in ("status", "participant", "given_in_error_to")] == ["given", "P1", []]


def test_kit_whose_arm_a_code_break_has_shown_goes_to_nobody_else(pharmacy):
    kit = pharmacy.allocate("P1")
    pharmacy.post("unblindings", "site", participant="P1", reason="Collapse")
    pharmacy.trial.act("site", "cancel_allocation", participant="P1")
    assert "was unblinded" in pharmacy.mark("released", kit, status=422)["detail"]


def test_excursion_reaches_every_kit_on_the_shelf_and_its_end_leaves_each_as_it_was(pharmacy):
    at_home, waiting, _ = pharmacy.enrol("P1"), pharmacy.allocate("P2"), pharmacy.allocate("P3")
    pharmacy.trial.act("site", "cancel_allocation", participant="P3")
    before = pharmacy.kits()
    receipt = pharmacy.mark("quarantined", at_site="01")
    assert (receipt["changed"], receipt["passed_over"]) == (15, {"given": [at_home]})
    assert "must not be used (quarantined)" in pharmacy.allocate("P2", 409)
    assert "quarantined" in barrier(pharmacy, participant="P2")
    (told,) = pharmacy.told("kit_unfit", "site")
    assert f": {waiting} (P2)." in told
    assert pharmacy.mark("quarantined", at_site="01")["changed"] == 0
    pharmacy.mark("released", at_site="01")
    assert (pharmacy.kits(), pharmacy.allocate("P2")) == (before, waiting)
    assert waiting in pharmacy.told("kit_released", "site")[0]
    assert "no kit at site '1'" in pharmacy.mark("quarantined", at_site="1", status=422)["detail"]


def test_end_of_an_excursion_does_not_end_a_recall(pharmacy):
    pharmacy.mark("quarantined", "0001 to 0004", reason="Recall")
    pharmacy.mark("quarantined", at_site="01", reason="Warm fridge")
    assert "'Recall', 'Warm fridge'" in pharmacy.mark("released", at_site="01", status=422)["detail"]
    pharmacy.mark("released", at_site="01", quarantine="Warm fridge")
    assert list(pharmacy.kits(status="quarantined")) == ["0001", "0002", "0003", "0004"]


def test_site_is_told_when_a_kit_that_it_gave_is_recalled_or_expires_sooner(pharmacy):
    first, second = pharmacy.enrol("P1"), pharmacy.enrol("P2")
    pharmacy.trial.member("site", "other", site="02")
    receipt = pharmacy.post("kits/expiries", "pharmacist", kits=[first], expiry="2027-09-01", reason="Failed a retest")
    assert f"{first} (P1)" in receipt["warnings"][0]
    assert "(expired)" in barrier(pharmacy, participant="P1")
    assert "repeat with `recall`" in pharmacy.mark("damaged", batch="B1")["warnings"][-1]
    assert pharmacy.mark("damaged", batch="B1", recall=True)["changed"] == 2
    redated, recalled = pharmacy.told("kit_unfit", "site")
    assert ("after 2027-09-01" in redated, f"{second} (P2)" in recalled) == (True, True)
    assert pharmacy.told("kit_unfit", "other") == []


def test_site_is_told_once_when_an_allocated_kit_expires_on_its_shelf(harness):
    pharmacy = Pharmacy(harness, kit_list(4, site="01", expiry="2027-09-30"), settings={"period_of_use": "0d"})
    _, waiting = pharmacy.enrol("P1"), pharmacy.allocate("P2")
    for _ in range(2):
        harness.wait(days=3)
    (told,) = pharmacy.told("kit_unfit", "site")
    assert f"expired: {waiting} (P2)." in told


def test_kit_for_what_may_be_the_same_visit_must_be_confirmed(pharmacy, harness):
    def ask(visit, status, **more):
        return pharmacy.post("dispensings", "site", status, participant="P1", visit=visit, **more).get("detail")

    pharmacy.allocate("P1")
    assert "has not been reported" in ask("Week 4", 409)
    pharmacy.report("enrolment", "P1", site="01")
    assert "less than a day ago" in ask("Baseline", 409)
    harness.wait(days=1)
    ask("Week 4", 201)
    ask("week 4", 201)
    harness.wait(days=1)
    assert "'Week 4', which has a similar name" in ask("Wk 4", 409)
    ask("Month 4", 201, another_visit=True)
    assert len(pharmacy.kits(status="given")) == 3


def test_pharmacist_is_told_of_a_hold_on_dosing(pharmacy, harness):
    pharmacy.enrol("P1")
    pharmacy.trial.member("pharmacist", "elsewhere", site="02")
    pharmacy.trial.act("safety_monitor", "hold", participant="P1")
    assert "Dosing is on hold for P1" in harness.console(pharmacy.trial, "pharmacist", "a person").get("pharmacy").text
    pharmacy.trial.act("dsmb", "hold", dosing=True)
    assert [len(pharmacy.told("dosing_hold", who)) for who in ("pharmacist", "elsewhere")] == [2, 1]


def test_mistyped_site_leaves_no_trace_in_the_stock(pharmacy):
    for site in ("1", "01"):
        pharmacy.post("kits/moves", "pharmacist", kits=[ALL], site=site)
    assert [it["site"] for it in pharmacy.trial.must(200, "GET", "kits/stock", "pharmacist")["sites"]] == ["01"]
    assert not any(it.startswith("Site 1 ") for it in pharmacy.told("low_stock"))
