"""Which kit a site is given, and what it can learn from that. Arms are checked against the list that the test made."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.kits import ARMS, Pharmacy, kit_list


@pytest.fixture
def pharmacy(harness):
    return Pharmacy(harness, kit_list(8, site="01"))


def drawn(pharmacy):
    return {it["data"]["participant"]: it["data"] for it in pharmacy.trial.logged("allocation")}


def test_allocation_gives_a_kit_that_the_site_holds_in_date_and_of_the_arm_drawn(harness):
    good = kit_list(4, site="01", expiry="2030-01")
    others = kit_list(4, 1, 101, site="02", expiry="2030-01") + kit_list(4, 2, 201, site="", expiry="2030-01")
    stale = kit_list(4, 3, 301, site="01", expiry="2027-10-20")  # 22 days from now, and a kit must last for 30
    pharmacy = Pharmacy(harness, good + others + stale)
    given = {name: pharmacy.allocate(name) for name in ("P1", "P2", "P3", "P4")}
    assert {*given.values()} < {kit["number"] for kit in good}
    assert {name: pharmacy.arms[kit] for name, kit in given.items()} == {
        k: v["arm"] for k, v in drawn(pharmacy).items()
    }
    assert pharmacy.post("allocations", "site", participant="P1") == {"participant": "P1", "code": given["P1"]}


def test_refusal_is_the_same_whichever_arm_has_run_out_and_spends_no_draw(harness):
    refusals = set()
    for arm in ARMS:
        pharmacy = Pharmacy(harness, kit_list(3, site="01"))
        pharmacy.enrol("P0")
        pharmacy.mark("quarantined", *(gone := pharmacy.in_stock(arm)))
        refusals |= {pharmacy.allocate(f"P{number}", 409) for number in range(1, 5)} | {pharmacy.dispense("P0", 2, 409)}
        (told,) = pharmacy.told("kit_refused")
        assert f"in date for: {arm}." in told
        pharmacy.mark("released", *gone)
        pharmacy.allocate("P1")
        assert drawn(pharmacy)["P1"]["draw"]["number"] == 2
    (refusal,) = refusals
    assert not any(arm in refusal for arm in ARMS)


def test_protocol_with_a_kits_section_gives_no_randomisation_numbers_while_it_waits_for_a_list(harness):
    assert Pharmacy(harness).allocate("P1").startswith("R")
    assert "No kit can be given" in Pharmacy(harness, settings={}).allocate("P1", 409)


def test_later_visit_gets_one_kit_of_the_same_arm_however_it_is_asked_for(pharmacy):
    first = pharmacy.enrol("P1")
    second, third = pharmacy.dispense("P1", "Week 04"), pharmacy.dispense("P1", 3, who="edc")
    assert (pharmacy.dispense("P1", "week4"), pharmacy.dispense("P1", "3")) == (second, third)
    assert len({first, second, third}) == 3
    assert len({pharmacy.arms[kit] for kit in (first, second, third)}) == 1
    listed = pharmacy.trial.must(200, "GET", "dispensings", "site", params={"participant": "P1"})
    assert [(it["visit"], it["code"]) for it in listed["items"]] == [
        ("allocation", first),
        ("Week 04", second),
        ("3", third),
    ]


def test_participant_who_was_randomised_elsewhere_gets_a_kit_once_a_code_list_gives_their_arm(harness):
    pharmacy = Pharmacy(harness, kit_list(3, site="01"), allocation=None)
    pharmacy.report("enrolment", "P1", site="01", code="X17")
    assert "No kit can be given" in pharmacy.dispense("P1", 1, 409)
    assert "their arm is not known" in pharmacy.told("kit_refused")[0]
    pharmacy.trial.must(201, "POST", "code-lists", "statistician", content=b"code,arm\nX17,sham\nX18,zorvalimab")
    assert pharmacy.arms[pharmacy.dispense("P1", 1)] == "sham"
    assert pharmacy.post("unblindings", "site", participant="P1", reason="Anaphylaxis")["arm"] == "sham"
    assert [it for it in pharmacy.trial.items("queries") if it["kind"] in ("deviation", "crossover")] == []


def test_no_kit_goes_to_someone_who_has_withdrawn_or_died_or_is_another_sites(pharmacy):
    pharmacy.enrol("P1")
    pharmacy.dispense("P1", 2)
    pharmacy.trial.member("site", "other", site="02")
    assert pharmacy.dispense("P1", 2, 404, "other").replace("P1", "P9") == pharmacy.dispense("P9", 2, 404, "other")
    pharmacy.report("withdrawal", "P1")
    assert "has withdrawn" in pharmacy.dispense("P1", 2, 409)
    pharmacy.enrol("P2")
    pharmacy.report("adverse_event", "P2", term="Sepsis", serious=True, criteria=["death"])
    assert pharmacy.dispense("P2", 2, 409).replace("P2", "P1") == pharmacy.dispense("P1", 3, 409)


def test_no_kit_is_given_or_repeated_while_dosing_is_held_but_a_hold_on_enrolment_stops_no_visit(pharmacy):
    first, _ = pharmacy.enrol("P1"), pharmacy.enrol("P2")
    pharmacy.trial.act("safety_monitor", "hold", participant="P1")
    assert "dosing is on hold" in pharmacy.dispense("P1", 2, 409)
    assert "dosing is on hold" in pharmacy.dispense("P1", "allocation", 409)
    assert "dosing is on hold" in pharmacy.allocate("P1", 409)
    pharmacy.trial.act("safety_monitor", "resume", participant="P1")
    pharmacy.trial.act("dsmb", "hold")
    assert pharmacy.arms[pharmacy.dispense("P1", 2)] == pharmacy.arms[first]
    pharmacy.trial.act("dsmb", "hold", dosing=True)
    assert "dosing is on hold" in pharmacy.dispense("P2", 2, 409)


def test_damaged_kit_is_replaced_once_with_one_of_its_arm(pharmacy):
    first, other = pharmacy.allocate("P1"), pharmacy.allocate("P2")
    pharmacy.post("kits/replacements", "site", 404, participant="P1", kit=other)
    pharmacy.post("kits/replacements", "site", 409, kit=other)
    replacements = {
        pharmacy.post("kits/replacements", "site", participant="P1", kit=first)["replacement"]["code"] for _ in "ab"
    }
    (second,) = replacements
    assert pharmacy.arms[second] == pharmacy.arms[first]
    assert pharmacy.allocate("P1") == second != first
    kits = pharmacy.kits()
    assert (kits[first]["status"], kits[first]["replaced_by"], kits[other]["status"]) == ("damaged", second, "given")
    assert len(pharmacy.told("kit_reported")) == 1
    pharmacy.report("enrolment", "P1", site="01", code=second)
    assert [it for it in pharmacy.trial.items("queries") if it["kind"] == "deviation"] == []


def test_damage_is_recorded_even_if_the_replacement_must_wait(harness):
    pharmacy = Pharmacy(harness, kit_list(1, site="01"))
    first = pharmacy.allocate("P1")
    assert "recorded as unfit" in pharmacy.post("kits/replacements", "site", 409, participant="P1", kit=first)["detail"]
    assert "must not be used (damaged)" in pharmacy.allocate("P1", 409)
    pharmacy.upload(kit_list(1, first=11, site="01"))
    second = pharmacy.post("kits/replacements", "pharmacist", participant="P1", kit=first)["replacement"]["code"]
    assert (pharmacy.allocate("P1"), pharmacy.arms[second]) == (second, pharmacy.arms[first])


def test_cancelled_allocations_kit_waits_for_its_participant_until_the_pharmacist_releases_it(pharmacy):
    kit = pharmacy.allocate("P1")
    pharmacy.trial.act("site", "cancel_allocation", participant="P1")
    assert pharmacy.kits()[kit]["status"] == "set_aside"
    assert kit in pharmacy.told("kit_set_aside")[0]
    assert pharmacy.allocate("P1") == kit
    pharmacy.trial.act("dsmb", "hold")
    assert pharmacy.mark("released", "0001 to 0016")["passed_over"] == {"set_aside": [kit]}
    pharmacy.mark("released", kit)
    assert kit in pharmacy.in_stock(pharmacy.arms[kit])
    pharmacy.report("enrolment", "P1", site="01")  # the site had used it after all
    assert pharmacy.kits()[kit]["status"] == "given_in_error"
    assert kit in pharmacy.told("wrong_kit")[0]


def test_kit_that_a_site_reports_giving_by_mistake_goes_to_nobody_else(pharmacy):
    pharmacy.enrol("P1")
    wrong = pharmacy.in_stock("sham")[0]
    pharmacy.report("treatment", "P1", code=wrong)
    assert pharmacy.kits()[wrong]["status"] == "given_in_error"


def test_discontinued_arm_need_not_be_stocked_for_the_others_visits(harness):
    pharmacy = Pharmacy(harness, kit_list(6, site="01"), settings={"discontinued": ["sham"]})
    on = {pharmacy.arms[pharmacy.enrol(name)]: name for name in ("P1", "P2", "P3", "P4")}
    pharmacy.mark("expired", *pharmacy.in_stock("sham"))
    assert pharmacy.arms[pharmacy.dispense(on["zorvalimab"], 2)] == "zorvalimab"
    assert "sham" not in pharmacy.dispense(on["sham"], 2, 409)
    assert "discontinued" in pharmacy.told("kit_refused")[0]


@pytest.mark.parametrize("database_url", ["postgresql"], indirect=True)
def test_no_kit_is_given_twice_when_requests_race(harness):
    pharmacy = Pharmacy(harness, kit_list(40, site="01"))
    names = [f"P{number}" for number in range(12)]
    with ThreadPoolExecutor(6) as pool:
        firsts = list(pool.map(pharmacy.allocate, sorted(names * 2)))
        seconds = list(pool.map(lambda name: pharmacy.dispense(name, 2), sorted(names * 2)))
    assert (firsts[::2], seconds[::2]) == (firsts[1::2], seconds[1::2])
    assert Counter(Counter(firsts + seconds).values()) == {2: 24}
    assert pharmacy.kits(status="given").keys() == {*firsts, *seconds}


def test_a_kit_that_an_enrolment_named_by_mistake_is_not_theirs_once_that_is_corrected(harness):
    pharmacy = Pharmacy(harness, kit_list(4, site="01"), allocation=None)
    mistyped, real = (pharmacy.in_stock(arm)[0] for arm in ARMS)
    pharmacy.report("enrolment", "P1", site="01", code=mistyped)
    pharmacy.report("enrolment", "P1", site="01", code=real, id="mended", corrects="enrolment P1", reason="A slip")
    assert pharmacy.dispense("P1", "allocation") == real
    assert [(it["number"], it["participant"]) for it in pharmacy.kits(status="set_aside").values()] == [
        (mistyped, None)
    ]
    assert len(pharmacy.told("wrong_kit")) == 1
