"""In a live trial a value waits for its date, unless it is a harm. All data are simulated."""

import pytest

from support.doses import boin
from support.fold import Fold
from support.trials import day, two_arms

LIVE = {"clock": "recorded"}
MINUTE = 1 / 1440


def cohort(protocol, value=False, *, endpoint="dlt", enrolled=0, on=28, now=4, as_released=False, **more):
    fold = Fold(protocol | LIVE, as_released=as_released)
    fold.events.day = now
    for _ in range(3):
        fold.events.outcome(fold.events.enrol(dose=1, on=enrolled), endpoint, value, on=on, **more)
    return fold


def verdicts(fold):
    return [look.verdict for look in fold.looks]


def test_an_undated_no_clears_no_dose_until_its_window_ends():
    fold = cohort(boin(window="28d"))
    fold.wait_until(28 - MINUTE)
    assert (verdicts(fold), fold.status.queries.get("future_date")) == ([], None)
    fold.wait_until(28)
    assert verdicts(fold) == ["escalate"]


def test_an_undated_yes_counts_at_once_and_is_no_mistyped_date():
    fold = cohort(boin(window="28d"), True)
    assert (verdicts(fold), fold.status.queries.get("future_date")) == (["stop"], None)


@pytest.mark.parametrize(("window", "ahead", "expected"), [("28d", 2, ["escalate"]), ("28d", 20, []), ("672h", 2, [])])
def test_a_fast_clock_is_allowed_for_but_ends_no_window(window, ahead, expected):
    fold = cohort(boin(window=window), enrolled=0.5, on=28.5, now=28.5 - ahead * MINUTE)
    assert verdicts(fold) == expected


def test_a_date_waits_for_its_day_to_begin_in_the_trials_zone():
    protocol = boin(window="28d") | {"time_zone": "America/Chicago"}
    fold = cohort(protocol, enrolled=0.5, occurred_at=day(28).date().isoformat())
    fold.wait_until(28.25 - MINUTE)
    assert verdicts(fold) == []
    fold.wait_until(28.25)
    assert verdicts(fold) == ["escalate"]


def test_a_grade_that_fires_a_trigger_does_not_yet_rule_out_a_worse_one():
    protocol = boin()
    protocol["endpoints"] = {
        "grade": {"type": "ordinal", "levels": [0, 1, 2, 3, 4, 5], "better": "lower", "window": "28d"},
        "dlt": {"type": "binary", "from": "grade", "where": {"at_least": 4}},
    }
    when = [{"endpoint": "grade", "where": {"at_least": 3}}]
    protocol["rules"]["severe"] = {"kind": "count", "when": when, "at_least": 3, "action": "notify", "notify": ["dsmb"]}
    fold = cohort(protocol, 3, endpoint="grade")
    assert [it.rule for it in fold.decisions] == ["severe"]
    fold.wait_until(28)
    assert [it.rule for it in fold.decisions] == ["severe", "dose"]


def test_the_queries_do_not_show_whether_a_value_dated_ahead_is_a_harm():
    def queries(value):
        fold = Fold(two_arms({"bleed": {"type": "binary", "better": "lower", "window": "28d"}}) | LIVE)
        fold.events.outcome(fold.events.enrol(arm="drug"), "bleed", value, on=400)
        fold.wait_until(40)
        return fold.trial.roster.get("P1").queries

    assert queries(True) == queries(False) != []


def test_an_upgrade_takes_back_a_dose_that_was_cleared_early():
    fold = cohort(boin(window="28d"), as_released=True)
    assert verdicts(fold) == ["escalate"]
    assert [it.values["next_dose"] for it in fold.upgrade()] == [1]
    fold.wait_until(28)
    assert fold.looks[-1].values["next_dose"] == 2


def test_looks_taken_together_do_not_call_the_advised_dose_a_departure():
    fold = Fold(boin())
    people = [fold.events.enrol(dose=dose) for dose in (1, 2, 3, 2) for _ in range(3)]
    for person in reversed(people):
        fold.events.outcome(person, "dlt", person in ("P7", "P8"))
    assert [look.values["next_dose"] for look in fold.looks] == [2, 3, 2, 3]
    assert [look.reason for look in fold.looks if "in place of" in look.reason] == []
