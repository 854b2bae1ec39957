"""A pharmacy's kit list is added whole, or refused by row."""

import io
import json
import random
from datetime import date

import pytest
from openpyxl import Workbook

from support.kits import ARMS, Pharmacy, kit_list
from trialwatch.conduct.kit_entries import ListedKit
from trialwatch.edc.kit_lists import ListWording, read_kit_list
from trialwatch.operations.core.logged_kits import kit_in_log
from trialwatch.operations.pharmacy.patterns import pattern_in_numbers
from trialwatch.protocol.problems import InvalidInput, suggestion

pytestmark = pytest.mark.parametrize("database_url", [None])


def workbook():
    book = Workbook()
    book.active.append(["Kit No.", "Treatment", "Lot", "Expiry date", "Centre"])
    book.active.append([7, "Sham", "B1", date(2030, 2, 28), "01"])
    book.active["A2"].number_format = "0000"
    book.save(content := io.BytesIO())
    return content.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        b"Shipment 12\nkit_number;arm;batch;expiry;site\n0007;SHAM;B1;28.02.2030;01\n",
        b"number,arm,batch,expiry,site\n0007,sham,B1,02/2030,01\n",
        json.dumps([{"number": "0007", "arm": "sham", "batch": "B1", "expiry": "2030-02-28", "site": "01"}]).encode(),
        workbook(),
    ],
    ids=["semicolons", "month", "json", "workbook"],
)
def test_list_is_read_in_any_format_and_keeps_leading_zeros(harness, content):
    pharmacy = Pharmacy(harness)
    assert pharmacy.trial.must(201, "POST", "kits", "pharmacist", content=content)["by_arm"] == {"sham": 1}
    with harness.service.reading(pharmacy.trial.id) as log:
        assert kit_in_log(log, "0007") == ListedKit("0007", "sham", "B1", date(2030, 2, 28), "01")
        assert kit_in_log(log, "7") is None


def test_list_with_faults_is_refused_whole_and_each_row_is_named(harness):
    pharmacy = Pharmacy(harness, [{"number": "K1", "arm": "sham"}])
    rows = ["number,arm,expiry", "K2,sham,", "k2,sham,", "K3,shame,", "K4,sham,03/04/2030", "k1,sham,", ",sham,2030"]
    refusal = pharmacy.trial.must(
        422, "POST", "kits?without_expiry=true", "pharmacist", content="\n".join(rows).encode()
    )
    faults = [(it["line"], it["field"]) for it in refusal["errors"]]
    assert faults == [(3, "number"), (4, "arm"), (5, "expiry"), (6, "number"), (7, "number"), (7, "expiry")]
    assert "repeated from line 2" in refusal["detail"]
    assert "on an earlier list" in refusal["detail"]
    assert list(pharmacy.kits()) == ["K1"]


def read(content, **wording):
    file = read_kit_list(content if isinstance(content, bytes) else content.encode(), ARMS, ListWording(**wording))
    return " ".join(it.message for it in file.problems) or file.rows[0].cells.get("expiry")


def test_expiry_is_read_as_packagers_write_it_or_the_list_is_refused(database_url):
    for heading in ("Exp. Date", "EXPDT", "Retest date", "Expiry (DD-MMM-YYYY)"):
        assert read(f"number,arm,{heading}\n1,sham,31-MAR-2028") == "2028-03-31"
    for cell, form in [("2028/03", None), ("Mar-28", None), ("03/28", "MM/YY"), ("31/03/28", "dd/mm/yy")]:
        assert read(f"number,arm,expiry\n1,sham,{cell}", expiry_format=form) == "2028-03-31"
    assert "give `expiry_format`" in read("number,arm,expiry\n1,sham,03/28")
    assert "is empty" in read("number,arm,expiry\n1,sham,")
    unknown = "number,arm,Good until\n1,sham,2028-03-31"
    assert "which of 'Good until'" in read(unknown)
    assert (read(unknown, expiry_column="good until"), read(unknown, without_expiry=True)) == ("2028-03-31", None)
    with pytest.raises(InvalidInput, match="known to mean the expiry"):
        read(unknown, expiry_column="Good to")


@pytest.mark.parametrize(("shown", "expiry"), [("mmm-yy", "2028-03-31"), ("dd-mmm-yy", "2028-03-01")])
def test_workbooks_date_that_shows_no_day_is_a_month(database_url, shown, expiry):
    book = Workbook()
    book.active.append(["number", "arm", "expiry"])
    book.active.append([1, "sham", date(2028, 3, 1)])
    book.active["C2"].number_format = shown
    book.save(content := io.BytesIO())
    assert read(content.getvalue()) == expiry


def test_arm_is_never_guessed_and_no_name_may_mean_two(database_url):
    assert read("number,arm\n1,zorvalimab 2").endswith("use one of: zorvalimab, sham")
    hints = [suggestion(it, ["zorvex 10 mg"])[:3] for it in ("zorvex 100 mg", "zorvex 10 mcg", "zorvx 10mg")]
    assert hints == ["use", "use", "did"]
    with pytest.raises(InvalidInput, match="cannot mean both"):
        read("number,arm\n1,sham", arm_name=["sham=zorvalimab"])


def test_later_lists_add_and_the_same_list_again_changes_nothing(harness):
    pharmacy = Pharmacy(harness, first := kit_list(3, site="01"))
    pharmacy.allocate("P1")
    assert pharmacy.upload(kit_list(2, first=50))["added"] == 4
    before = pharmacy.kits()
    assert pharmacy.upload(first[::-1])["added"] == 0
    assert pharmacy.kits() == before
    assert len(pharmacy.trial.logged("kit_list")) == 2


@pytest.mark.parametrize(
    ("number_of", "what"),
    [
        (lambda place, arm: f"{place + 20 * arm:04d}", "sorted by arm"),
        (lambda place, arm: f"{2 * place + arm:04d}", "odd and even"),
        (lambda place, arm: f"{'XY'[arm]}{place * 37 % 101}", "letters"),
        (lambda place, arm: f"{ARMS[arm]}-{place}", "names its arm"),
        (lambda place, arm: f"{place // 2 * 4 + place % 2 + 2 * arm:04d}", "neighbouring numbers"),
    ],
)
def test_numbers_that_show_the_arm_are_refused_unless_a_reason_is_logged(harness, number_of, what):
    pharmacy = Pharmacy(harness)
    kits = [{"number": number_of(place, arm), "arm": ARMS[arm]} for arm in (0, 1) for place in range(20)]
    assert "Sites could tell the arms" in pharmacy.upload(kits, 422)["detail"]
    warnings = pharmacy.upload(kits, despite_pattern="Sites never see the numbers")["warnings"]
    assert what in warnings[0] or "repeat every 4" in warnings[0]
    assert pharmacy.trial.logged("kit_list")[0]["reason"] == "Sites never see the numbers"


def test_wrong_list_can_be_taken_off_and_uploaded_again_but_not_a_kit_that_anyone_had(harness):
    pharmacy = Pharmacy(harness, wrong := kit_list(3, site="01"))
    pharmacy.mark("unlisted", "0001 to 0006")
    assert pharmacy.upload(wrong)["added"] == 6
    pharmacy.mark("unlisted", "0001 to 0006")
    pharmacy.allocate("P1", 409)
    pharmacy.upload([kit | {"arm": ARMS[kit["arm"] == ARMS[0]]} for kit in wrong])
    kit = pharmacy.allocate("P1")
    with harness.service.reading(pharmacy.trial.id) as log:
        assert kit_in_log(log, kit).arm == pharmacy.arms[kit] == pharmacy.trial.logged("allocation")[0]["data"]["arm"]
    pharmacy.trial.act("site", "cancel_allocation", participant="P1")
    pharmacy.mark("released", kit)
    assert "must stay" in pharmacy.mark("unlisted", kit, status=422)["detail"]


def test_two_lists_of_one_arm_each_are_judged_together(harness):
    pharmacy = Pharmacy(harness)
    assert "All these kits are of one arm" in pharmacy.upload(kit_list(20, arms=["sham"]))["warnings"][0]
    assert "sorted by arm" in pharmacy.upload(kit_list(20, first=21, arms=["zorvalimab"]), 422)["detail"]


def test_lists_in_random_order_or_permuted_blocks_pass(database_url):
    draw, found = random.Random(1), []
    for _ in range(200):
        size = draw.choice([8, 24, 60, 200])
        block = draw.choice([4, size])
        arms = [arm for _ in range(size // block) for arm in draw.sample(ARMS * (block // 2), k=block)]
        found.append(pattern_in_numbers([ListedKit(f"{number:04d}", arm) for number, arm in enumerate(arms, 1)]))
    assert sum(bool(it and it.is_sure) for it in found) <= 1
    assert sum(map(bool, found)) <= 20


def test_pharmacist_is_warned_of_a_batch_that_differs_by_arm_and_of_a_site_that_nobody_is_at(harness):
    kits = [kit | {"batch": kit["arm"][0], "site": "1"} for kit in kit_list(10)]
    warnings = " ".join(Pharmacy(harness).upload(kits)["warnings"])
    assert "The batch differs by arm" in warnings
    assert "No member is at these sites: 1. Members are at: 01." in warnings


def test_kit_that_an_enrolment_named_before_its_list_came_gives_the_arm_and_is_not_in_stock(harness):
    pharmacy = Pharmacy(harness, allocation=None)
    pharmacy.report("enrolment", "P1", site="01", code="0003")
    pharmacy.upload(kit_list(4, site="01"))
    assert pharmacy.kits()["0003"]["participant"] == "P1"
    assert pharmacy.arms[pharmacy.dispense("P1", 2)] == pharmacy.arms["0003"]
