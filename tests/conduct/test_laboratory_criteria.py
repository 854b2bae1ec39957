"""Which results meet a condition. The data are simulated, and the answers are worked by hand."""

import pytest

from support.criteria import Watched
from support.trials import day

THRICE = {"times_upper_limit": {"at_least": 3}}


def watching(test, protocol=()):
    return Watched(protocol, laboratory={"all": [{"analyte": "X"} | test]})


@pytest.mark.parametrize(
    ("test", "value", "more", "expected"),
    [
        (THRICE, 3.3, {"upper_limit": 1.1}, True),  # 2.9999999999999996 in binary
        ({"times_upper_limit": {"above": 3}}, 2.1, {"upper_limit": 0.7}, False),  # 3.0000000000000004
        (THRICE, 119.9, {"upper_limit": 40}, False),
        (THRICE, "<3.42", {"upper_limit": 21}, False),
        (THRICE, ">500", {"upper_limit": 40}, True),
        (THRICE, ">100", {"upper_limit": 40}, "only as a bound"),
        (THRICE, "<120", {"upper_limit": 40}, False),
        (THRICE, "<=120", {"upper_limit": 40}, "only as a bound"),
        ({"times_upper_limit": {"above": 3}}, ">120", {"upper_limit": 40}, True),
        (THRICE, 500, {}, "no upper limit"),
        (THRICE, 500, {"upper_limit": 0}, "no upper limit"),
        (THRICE, None, {"text": "haemolysed"}, "has no number"),
        (THRICE, 500, {"upper_limit": 40, "specimen": "URINE"}, False),
        (THRICE, 500, {"upper_limit": 40, "specimen": "SERUM OR PLASMA"}, True),
        (THRICE | {"specimen": "urine"}, 500, {"upper_limit": 40, "specimen": "24h Urine"}, True),
        ({"times_lower_limit": {"below": 0.5}}, 70, {"lower_limit": 150}, True),
        ({"value": {"below": 8}, "unit": "g/dL"}, 79, {"unit": "g/L"}, True),
        ({"value": {"below": 8}, "unit": "g/dL"}, 80, {"unit": "G/L"}, False),
        ({"value": {"below": 8}, "unit": "g/dL"}, 4, {"unit": "mmol/L"}, "cannot be converted; report it in g/dL"),
        ({"value": {"below": 8}, "unit": "g/dL"}, 4, {}, "has no unit"),
        ({"value": {"above": 300}, "unit": "\N{MICRO SIGN}mol/L"}, 0.31, {"unit": "MMOL/L"}, True),
        ({"value": {"above": 300}, "unit": "umol/l"}, 301, {"unit": "\N{GREEK SMALL LETTER MU}mol/L"}, True),
        ({"value": {"above": 300}, "unit": "U/L"}, 301, {"unit": "IU/L"}, True),
        ({"value": {"below": 0.5}, "unit": "10^9/L"}, 499, {"unit": "cells/mm3"}, True),
        ({"value": {"below": 0.5}, "unit": "x10E9/L"}, 0.5, {"unit": "GI/L"}, False),
        ({"value": {"at_least": 39}, "unit": "°C"}, 102.2, {"unit": "F"}, True),
        ({"value": {"above": 1.5}}, 1.6, {"unit": "ratio"}, True),
        ({"value": {"above": 180}}, 100, {"unit": "mmHg"}, "gives its limit no `unit`"),
    ],
)
def test_a_result_meets_a_test_or_does_not_or_is_queried(test, value, more, expected):
    person = watching(test)
    person.result("x", value, **more)
    assert person.gives(expected), person.answer


@pytest.mark.parametrize(
    ("test", "before", "after", "expected"),
    [
        ({"change": {"at_least": 0.2}}, [(0.1, {})], (0.3, {}), True),
        ({"change": {"at_most": -2}, "unit": "g/dL"}, [(130, {"unit": "g/L"})], (11, {"unit": "g/dL"}), True),
        ({"percent_change": {"at_most": -25}}, [(80, {})], (60, {}), True),
        ({"percent_change": {"at_most": -25}}, [(80, {})], (61, {}), False),
        ({"times_baseline": {"at_least": 2}}, [(10, {}), (20, {})], (30, {}), False),
        ({"times_baseline": {"at_least": 2}}, [(10, {"is_baseline": True}), (20, {})], (30, {}), True),
        (
            {"times_baseline": {"at_least": 2}},
            [(10, {"position": "SUPINE"}), (20, {})],
            (30, {"position": "supine"}),
            True,
        ),
        ({"times_baseline": {"at_least": 2}}, [(10, {"specimen": "urine"})], (30, {}), "has no baseline"),
        ({"times_baseline": {"at_least": 2}}, [("<5", {})], (10, {}), True),
        ({"times_baseline": {"at_least": 2}}, [("<5", {})], (8, {}), "only as a bound"),
        ({"times_baseline": {"at_least": 2}}, [(0, {})], (8, {}), "not above zero"),
        ({"times_baseline": {"at_least": 2}}, [(1, {"unit": "mg/dL"})], (90, {"unit": "umol/L"}), "another unit"),
    ],
)
def test_change_is_from_the_flagged_baseline_or_else_the_last_before_dosing(test, before, after, expected):
    person = watching(test)
    person.result("X", after[0], **after[1])
    for on, (value, more) in enumerate(before, -9):
        person.result("X", value, on, **more)
    assert person.gives(expected), person.answer


@pytest.mark.parametrize(
    ("on", "value", "more", "expected"),
    [
        (2.4, 500, {}, False),
        (2.6, 500, {}, True),
        ("2025-01-03", 500, {}, "before or after the first dose"),
        ("2025-01-03", 20, {}, False),
        ("2025-01-03", 500, {"is_baseline": True}, False),
        ("2025-01-04", 500, {}, True),
        ("2025-01-04", 500, {"is_baseline": True}, "flagged as the baseline"),
    ],
)
def test_only_results_after_the_first_dose_count(on, value, more, expected):
    person = watching(THRICE)
    person.result("X", value, on, upper_limit=40, **more)
    person.add("dosing", 2.5)
    assert person.gives(expected), person.answer


@pytest.mark.parametrize(
    ("confirmation", "values", "days", "awaits"),
    [
        ({"confirmed": True}, [4], [], True),
        ({"confirmed": True}, [4, 1], [], False),
        ({"confirmed": True}, [4, 1, 4], [], True),
        ({"confirmed": True}, [1, 4, 4], [14], False),
        ({"confirmed_after": "14d"}, [4, 4], [], True),
        ({"confirmed_after": "14d"}, [4, 4, 4, 1], [7], False),
    ],
)
def test_a_repeat_confirms_a_result_and_is_asked_for(confirmation, values, days, awaits):
    person = watching(THRICE | confirmation)
    for week, value in enumerate(values, 1):
        person.result("X", value, 7 * week, upper_limit=1)
    assert (person.days_met, bool(person.queries())) == (days, awaits)


@pytest.mark.parametrize(
    ("bilirubin_on", "alp", "expected"),
    [
        (40, {40: 1}, True),
        (70, {40: 1, 70: 3}, True),  # cholestasis that comes later does not excuse it
        (71, {40: 1}, False),
        (40, {40: 3, 50: 3}, False),
        (40, {20: 1, 40: 3}, "another near it would not"),
        (40, {}, "has no ALP"),
        (40, {5: 1}, "has no ALP"),
    ],
)
def test_hys_law_goes_by_the_alp_at_the_time_that_alt_rose(bilirubin_on, alp, expected):
    person = Watched(laboratory="hys_law")
    person.result("AST", 1, 2, upper_limit=1)  # so that the endpoint's window has a result
    for on, value in alp.items():
        person.result("ALP", value, on, upper_limit=1)
    person.result("BILI", 1, 30, upper_limit=1)
    person.result("AST", 1, 60, upper_limit=1)
    person.result("ALT", 3, 40, upper_limit=1)
    person.result("Total bilirubin", 2, bilirubin_on, upper_limit=1)
    assert person.gives(expected), person.answer
    assert [it.urgency for it in person.notices("cannot_judge")] == ["urgent"] * isinstance(expected, str)


def test_a_raised_alt_with_no_bilirubin_near_it_is_queried_until_one_comes():
    person = Watched(laboratory="hys_law")
    person.result("BILI", 1, 5, upper_limit=1)
    person.result("ALT", 3, 40, upper_limit=1)
    assert person.gives("has no BILI near it")
    person.result("BILI", 1, 41, upper_limit=1)
    assert person.gives(False)


def test_a_late_result_is_judged_beside_normal_ones_that_came_before_it():
    repeated, doubled = watching(THRICE | {"confirmed": True}), watching({"times_baseline": {"at_least": 2}})
    for on, value in [(14, 1), (21, 4), (7, 4)]:
        repeated.result("X", value, on, upper_limit=1)
    for on, value in [(-9, 10), (7, 12), (-2, 6)]:
        doubled.result("X", value, on)
    assert (repeated.days_met, doubled.days_met) == ([], [7])


def test_results_from_screening_raise_no_query_and_count_as_the_baseline():
    person = watching({"times_baseline": {"at_least": 2}})
    person.events.add("laboratory", "P2", on=-7, analyte="X", value=1)
    assert person.status.queries == {}
    person.events.add("laboratory", person.events.enrol(arm="drug"), on=3, analyte="X", value=2)
    assert [record.value("toxic") for record in person.trial.records()] == [None, True]


def test_a_result_or_the_end_of_a_course_that_is_dated_in_the_future_is_queried():
    person = watching(THRICE, {"clock": "recorded"})
    result = person.result("Sodium", 140, on=400)
    person.add("dosing", 0, ended_at=day(400).isoformat())
    assert len(person.queries("future_date")) == 2
    person.events.correct(result, occurred_at=day(0).isoformat())
    assert len(person.queries("future_date")) == 1


RISE = {"change": {"above": 60}, "unit": "ms"}


@pytest.mark.parametrize("values", [(390, 405, 420), (420, 390, 405), (405, 420, 390)])
@pytest.mark.parametrize(("later", "expected"), [(465, False), (466, True)])
def test_baselines_of_one_moment_are_averaged_in_any_order(values, later, expected):
    person = watching(RISE)
    for value in values:
        person.result("X", value, on=-1, unit="ms")
    person.result("X", later, unit="ms")
    assert person.gives(expected)


def test_a_result_that_may_have_followed_the_dose_on_its_day_does_not_become_the_baseline():
    person = watching(RISE)
    person.result("X", 400, on=8 / 24, unit="ms"), person.result("X", 480, on=11 / 24, unit="ms")
    assert person.gives("before or after the first dose")
    person.result("X", 485, on=1, unit="ms")
    assert person.days_met == [1]


def test_a_repeat_of_the_same_day_with_no_time_is_queried():
    person = watching(THRICE | {"confirmed": True})
    for value, on in ((40, 5), (41, 5), (9, 19)):
        person.result("X", value, on=on, upper_limit=10)
    assert person.gives("repeat of the same day")


@pytest.mark.parametrize(
    ("analyte", "baseline", "doubled"),
    [
        ("CREAT", ("CREAT", 1, "mg/dL"), ("Creatinine", 176.8, "µmol/L")),  # by the usual factor, 88.4
        ("BILI", ("T. Bili", 17.1, "umol/L"), ("Bilirubin total", 2, "mg%")),
        ("HGB", ("Haemoglobin", 7, "gm/dL"), ("Hb", 8.6884, "mmol/L")),
        ("CA", ("Calcium", 4, "mEq/L"), ("CA", 4, "mmol/L")),
        ("ALT", ("ALT/SGPT", 20, "U/L"), ("GPT (ALT)", 40, "IU/L")),
    ],
)
def test_a_common_analyte_is_known_by_its_usual_names_and_in_its_usual_units(analyte, baseline, doubled):
    person = watching({"analyte": analyte, "times_baseline": {"at_least": 2, "at_most": 2}})
    for (name, value, unit), on in ((baseline, -1), (doubled, 5)):
        person.result(name, value, on=on, unit=unit)
    assert person.gives(True)


@pytest.mark.parametrize(("name", "alerts"), [("Creatinine (enzymatic)", 1), ("Sodium", 0), ("Ferritin", 0)])
def test_an_analyte_whose_name_just_misses_is_alerted_once(name, alerts):
    person = watching({"analyte": "CREAT"} | THRICE)
    person.result("CREAT", 1, upper_limit=1), person.result(name, 9), person.result(name, 9)
    assert (len(person.notices("unseen_data")), person.answer) == (alerts, False)


def test_hys_law_that_began_within_a_window_counts_though_it_was_complete_only_after_it():
    person = Watched(laboratory="hys_law")
    for on, values in ((26, (10, 10, 50)), (31, (10, 29, 50))):
        for analyte, value in zip(("ALP", "BILI", "ALT"), values, strict=True):
            person.result(analyte, value, on=on, unit="U/L", upper_limit=10)
    (occurrence,) = person.record.occurrences(person.protocol.endpoints["toxic"])
    assert (person.record.value("toxic"), person.record.readings["toxic"].report.occurred_at) == (True, day(26))
    assert occurrence.figures == (
        "ALT 50 U/L (5 times its upper limit), BILI 29 U/L (2.9 times its upper limit), "
        "ALP 10 U/L (1 times its upper limit)"
    )
