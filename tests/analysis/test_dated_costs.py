"""Costs from a `repeated` endpoint, read from a table of made-up data, against sums done by hand."""

from datetime import date, timedelta

import pytest
import yaml

from support import questionnaires
from support.trials import two_arms
from trialwatch.conduct.loading import load_protocol
from trialwatch.protocol.problems import InvalidInput

ENDPOINTS = {
    "cost": {"type": "number", "window": "730d", "tolerance": "30d", "repeated": "latest"},
    "single": {"type": "number", "window": "730d"},
    "death": {"type": "time_to_event"},
}
FORMS = [(183, 1), (365, 2), (730, 4)]
BILLS = {"reported_as": "bills"}


def plan(items, discount=0):
    timing = {"treated": "drug", "control": "placebo", "at": [6, 12, 24], "unit": "months", "discount": discount}
    return timing | {"kind": "costs", "costs": {"currency": "GBP", "items": items}}


def analysed(costs, died=None, left=None, discount=0, **item):
    """Two on the drug have these costs. Those on placebo have every form, and one is seen after all windows."""

    def on(day):
        return "" if day is None else date(2023, 1, 9) + timedelta(day)

    rows = [f"{who},placebo,{on(0)},,cost,{it * who},{on(day)}" for who in (1, 2) for day, it in FORMS]
    rows.append(f"1,placebo,{on(0)},,death,no,{on(950)}")
    for who in (3, 4):
        rows += [f"{who},drug,{on(0)},{on(left)},cost,{it},{on(day)}" for day, it in costs]
        rows += [f"{who},drug,{on(0)},{on(left)},death,{'yes' if died else 'no'},{on(died or left or 950)}"]
    table = "\n".join(["participant,arm,enrolled_at,withdrawn_at,endpoint,value,occurred_at", *rows])
    settings = plan({"care": {"endpoints": ["cost"]} | item}, discount)
    return questionnaires.analysed(two_arms(ENDPOINTS), table, settings).values


def gaps(found):
    return [it["at"] for it in found["missing"] if it["treated"]]


def warnings(found):
    return " ".join(found.get("warnings", ()))


@pytest.mark.parametrize(
    ("costs", "died", "total"),
    [
        ([*FORMS[:2], (450, 4)], 450, 7),  # nearer to the visit before
        ([*FORMS[:2], (370, 4)], 370, 7),
        ([*FORMS[:2], (445, 4)], 450, 7),
        ([*FORMS[:1], (600, 4)], 300, 5),  # filled in long after
        ([*FORMS[:1], (370, 4)], 370, 5),  # the visit's own form, which leaves nothing to report
        ([*FORMS, (800, 50)], 800, 7),  # for a time after the analysis ends
        ([(20, 4)], 20, 4),
    ],
)
def test_the_last_total_of_someone_who_died_is_for_the_period_of_the_death(costs, died, total):
    found = analysed(costs, died)
    assert (found["cost"]["treated"]["mean"], gaps(found)) == (total, [])
    assert "Values of" not in warnings(found)


@pytest.mark.parametrize(("costs", "missing"), [([(183, 1), (450, 4)], 12), ([(183, 1), (380, 2)], 24)])
def test_a_death_hides_no_missing_total(costs, missing):
    assert gaps(analysed(costs, died=450)) == [missing]


def test_bills_are_counted_and_discounted_by_their_own_dates():
    found = analysed([(0, 7), (200, 500), (200, 500), (500, 1100), (730, 11), (731, 9999)], discount=0.1, **BILLS)
    assert found["cost"]["treated"]["mean"] == pytest.approx(7 + 1000 + 1000 + 10)
    assert "same day and participant: 2. Each is counted" in warnings(found)
    assert any("after day 730: 2." in it for it in found["remarks"])


def test_a_period_with_no_bill_is_missing_only_after_a_withdrawal():
    assert analysed([], **BILLS)["cost"]["treated"]["mean"] == 0
    assert gaps(analysed([(10, 5)], died=20, **BILLS)) == []
    found = analysed([(10, 5), (200, 30)], left=250, impute=[{"value": 0}], **BILLS)
    assert (gaps(found), found["cost"]["treated"]["mean"]) == ([12, 24], 35)


@pytest.mark.parametrize("more", [(365, 2), (500, 9), (880, 9), (0, 9)])
def test_totals_that_look_like_bills_are_warned_of(more):
    assert "give the item `reported_as: bills`" in warnings(analysed([*FORMS, more]))


def test_a_total_at_enrolment_is_from_before_the_trial():
    found = analysed([(0, 9), *FORMS], reported_as="totals")
    assert (found["cost"]["treated"]["mean"], "Values of" in warnings(found)) == (7, False)


@pytest.mark.parametrize(
    ("items", "words"),
    [
        ({name: {"endpoints": ["cost"]} for name in ("beds", "visits")}, "would count cost twice, as beds has it too"),
        ({"beds": {"endpoints": ["single"], "at": [24]} | BILLS}, "give it `repeated: latest`"),
    ],
)
def test_items_that_cannot_be_right_are_refused_by_line(items, words):
    with pytest.raises(InvalidInput) as refusal:
        load_protocol(yaml.safe_dump(two_arms(ENDPOINTS) | {"analyses": {"it": plan(items)}}))
    assert any(words in it.message and it.line for it in refusal.value.problems)
