"""Exposure from untidy samples. Each expected figure can be worked by hand."""

import random
from math import log

import pytest

from support.samples import BELOW, HALVING, Samples, one, protocol_with
from trialwatch.plots import Plot
from trialwatch.protocol.problems import InvalidInput

DAILY = {"every": "24h"}


def test_a_plain_profile_gives_every_parameter():
    dosing = {"amounts": [2, 4, 8], "every": "6h"}
    found = one(HALVING).parameters(dosing=dosing, unit="ng/mL", threshold=4)
    infinity = 30.5 + 1 / log(2)
    expected = {"auc_last": 30.5, "auc_infinity": infinity, "auc_interval": 30.5 + 0.5 / log(2), "cmax": 16, "tmax": 1}
    expected |= {"half_life": 1, "lambda_z_points": 4, "time_above": 2, "clearance": 2000 / infinity, "ctrough": None}
    assert {key: found[key] for key in expected} == pytest.approx(expected)


def test_time_above_can_be_interpolated():
    found = one(HALVING).parameters(unit="ng/mL", threshold=4, time_above="interpolated")
    assert found["time_above"] == pytest.approx(3 - 0.25)


def test_a_value_below_the_limit_is_zero_only_before_the_first_that_is_quantified():
    events = one({1: BELOW, 2: 8.0, 3: BELOW, 4: 4.0, 5: BELOW})
    found = events.parameters(dosing=DAILY)
    assert (found["auc_last"], found["tlast"], found["half_life"]) == (4 + 12, 4, None)
    assert found["auc_interval"] == 4 + 12 + 2
    assert "lies between two" in events.notes()


def test_a_number_under_its_own_lower_limit_is_below_the_limit():
    events = one(HALVING)
    events.draw("P1", 6, 0.25, lower_limit=0.5)
    assert events.parameters()["tlast"] == 5


def test_a_bolus_is_traced_back_to_the_dose():
    found = one(HALVING).parameters(dosing={"route": "bolus"}, auc="linear_up_log_down")
    assert (found["auc_infinity"], found["lambda_z_points"]) == pytest.approx((32 / log(2), 5))


def test_samples_during_an_infusion_are_no_part_of_the_terminal_slope():
    assert one(HALVING).parameters(dosing={"route": "infusion", "over": "150min"})["lambda_z_points"] == 3


def test_a_poor_terminal_fit_gives_no_half_life_and_nothing_that_rests_on_it():
    events = one({1: 16.0, 2: 8.0, 3: 2.0, 4: 7.0, 5: 3.0})
    found = events.parameters(dosing=DAILY)
    assert found["half_life"] is found["auc_infinity"] is found["auc_interval"] is None
    assert "adjusted R² is below 0.8" in events.notes()


def test_units_are_converted_or_left_out_and_never_mixed():
    events = one({1: 16.0, 2: 8.0, 3: 4.0})
    events.draw("P1", 4, 0.002, unit="µg/mL")
    events.draw("P1", 5, 1.0, unit="ug/L")
    events.draw("P1", 6, 900.0, unit="nmol/L")
    assert "choose one with `unit`" in events.results()["pk"].values["not_estimable"]
    assert events.parameters(unit="ng/mL")["auc_last"] == 30.5
    assert "nmol/L cannot be converted" in events.notes(unit="ng/mL")


def test_samples_at_one_time_count_once():
    events = one(HALVING | {1: 14.0})
    events.draw("P1", 2, 8.0)
    assert events.notes() == ""
    events.draw("P1", 1, 18.0)
    assert events.parameters()["auc_last"] == 30.5
    assert "disagree" in events.notes()


def test_corrections_retractions_and_impossible_values_leave_no_trace():
    events = one(HALVING | {2: 80.0, 6: 50.0, 7: -1.0})
    events.correct(events.find("P1", value=80.0), value=8.0)
    events.retract(events.find("P1", value=50.0))
    events.draw("P1", 0.5, 99.0, date_as_reported="2025-01")
    assert events.parameters() == one(HALVING).parameters()


def test_the_order_in_which_samples_arrive_makes_no_difference():
    events = one(HALVING | {0: BELOW, 24: 0.5, 25: 20.0})
    shuffled = Samples()
    shuffled += events[:2] + random.Random(1).sample(events[2:], len(events) - 2)
    assert shuffled.parameters(dosing=DAILY) == events.parameters(dosing=DAILY)


def test_hours_run_from_the_treatment_and_the_group_is_what_was_received():
    events = Samples()
    events.add("treatment", who := events.enrol(dose=1), on=2, dose=2)
    for hours, value in HALVING.items():
        events.draw(who, 48 + hours, value)
    found = events.parameters()
    assert (found["group"], found["tmax"], found["auc_last"]) == (2, 1, 30.5)


def two_cycles(second_dose_at, *, recorded=False, run_on=0):
    events = Samples()
    who = events.profile({})
    if recorded:
        events.add("treatment", who, on=second_dose_at / 24, dose=2)
    events.draw(who, second_dose_at - 0.25, 0.5, nominal_hours=run_on)
    for hours, value in HALVING.items():
        events.draw(who, hours, value, nominal_hours=hours)
        events.draw(who, second_dose_at + hours, 2 * value, nominal_hours=run_on + hours)
    return events


@pytest.mark.parametrize("second_dose_at", [20, 24, 30])
@pytest.mark.parametrize(("recorded", "run_on"), [(True, 0), (False, 0), (False, 24)])
def test_an_early_or_late_second_dose_keeps_its_samples_and_ends_the_first_cycle(second_dose_at, recorded, run_on):
    events = two_cycles(second_dose_at, recorded=recorded, run_on=run_on)
    first, second = events.parameters(dosing=DAILY), events.parameters(dosing=DAILY, cycle=2)
    assert (first["cmax"], first["ctrough"], first["tlast"]) == pytest.approx((16, 0.5, second_dose_at - 0.25))
    assert (second["cmax"], second["tmax"], second["auc_last"]) == pytest.approx((32, 1, 61.25))
    assert (second["group"], second["auc_infinity"]) == (2 if recorded else 1, None)


def test_a_second_dose_that_the_settings_do_not_foresee_is_pointed_out():
    assert "far from its planned time" in two_cycles(24).notes()


@pytest.mark.parametrize("dosing", [{"max_doses": 1}, {"all_recorded": True}, {}])
def test_no_dose_is_assumed_beyond_the_last_or_after_withdrawal(dosing):
    events = one(HALVING | {24: 0.5, 48: 0.1})
    if not dosing:
        events.add("withdrawal", "P1", on=0.5)
    found = events.parameters(dosing=DAILY | dosing)
    assert (found["tlast"], found["ctrough"]) == (48, 0.5)


def test_nominal_times_rescue_a_dose_that_has_only_a_date():
    events = Samples()
    who = events.profile({})
    for hours, value in ({0: BELOW} | HALVING).items():
        events.draw(who, 9 + hours, value, nominal_hours=hours)
    assert "far from its planned time" in events.notes()
    assert events.parameters(times="nominal") == one(HALVING).parameters()


def test_those_left_out_are_named_with_the_reason():
    events = one(HALVING)
    events.profile({1: 5.0, 2: 4.0})
    events.profile({1: 5.0, 2: 4.0, 3: 1.0})
    events.add("treatment", events.enrol(dose=1))
    values = events.results({"min_span": "4h"})["pk"].values
    assert [it["participant"] for it in values["participants"]] == ["P1"]
    assert values["notes"] == [
        {"note": "Left out: fewer than 3 samples after the dose.", "participants": ["P2"]},
        {"note": "Left out: no sample 4 h or more after the dose.", "participants": ["P3"]},
        {"note": "Left out: not known to have been dosed in cycle 1.", "participants": ["P4"]},
    ]


def test_each_dose_is_summarised_and_drawn():
    events = one(HALVING)
    events.profile({hours: 4 * value for hours, value in HALVING.items()})
    events.profile(dict.fromkeys(HALVING, BELOW), dose=3)
    result = events.results()["pk"]
    low, high = result.values["groups"]
    assert (low["n"], low["cmax"]["geometric_mean"], low["cmax"]["mean"]) == pytest.approx((2, 32, 40))
    assert (high["group"], high["cmax"]["mean"], high["half_life"]["n"]) == (3, 0, 0)
    (plot,) = (block for block in result.blocks if isinstance(block, Plot))
    assert b"Hours after the dose" in plot.svg()
    assert b"mathdefault" not in plot.svg()
    assert len(result.files[".csv"].splitlines()) == 4


@pytest.mark.parametrize(
    ("pk", "message"),
    [
        ({"dosing": {"amounts": [1, 2]}}, "dosing.amounts: has 2 for 3 doses"),
        ({"dosing": {"per": "sex"}}, "'sex' is not a baseline field of type number"),
        ({"dosing": {"route": "infusion"}}, "dosing.over: and `route: infusion` go together"),
        ({"dosing": {"max_doses": 2}}, "dosing.max_doses: limits only"),
        ({"threshold": 10}, "unit: is required with a `threshold`"),
    ],
)
def test_settings_that_cannot_work_are_refused_by_name(pk, message):
    with pytest.raises(InvalidInput, match=message):
        protocol_with(pk)
