"""What precedes the first dose on record is ordinary only if nothing speaks against that. The data are simulated."""

import pytest

from support.criteria import Watched
from support.fold import Fold
from support.trials import day, dose_finding

SEVERE = {"grade": {"at_least": 3}}
LOW = {"all": [{"analyte": "PLAT", "value": {"below": 25}}]}
DOUBLED = {"all": [{"analyte": "PLAT", "times_baseline": {"at_least": 2}}]}


def assert_queried(person, words):
    person.wait_until(60)
    urgent = [it for it in person.notices("cannot_judge") if it.urgency == "urgent"]
    assert person.gives(words or False), person.answer
    assert (person.record.value("toxic"), len(urgent)) == ((None, 1) if words else (False, 0))


@pytest.mark.parametrize(
    ("dosed", "onset", "more", "words"),
    [
        (7, 5, {"relation": "Possible"}, "judged related"),
        (7, 5, {"relation": "Possible", "grade": None}, "judged related"),
        (7, 5, {"relation": "Possible", "grade": 2}, None),
        (7, 5, {"relation": "Not related"}, None),
        (7, 5, {}, None),
        (22, 5, {}, "over 14 days later"),
        (22, -5, {}, None),
        (0, -356, {}, "check its year"),
        (0, -720, {"resolved_at": day(14).isoformat()}, "check its year"),
        (0, -720, {}, None),
    ],
)
def test_an_event_before_the_first_dose_is_queried_only_if_its_date_is_doubtful(dosed, onset, more, words):
    person = Watched(adverse_event=SEVERE)
    person.add("dosing", dosed)
    person.harm(onset, **{"grade": 3} | more)
    assert_queried(person, words)


@pytest.mark.parametrize("dose_comes_first", [True, False])
@pytest.mark.parametrize(
    ("condition", "dosed", "on", "value", "more", "words"),
    [
        (LOW, 22, 7, 10, {}, "over 14 days later"),
        (DOUBLED, 22, 7, 400, {}, "over 14 days later"),
        (LOW, 22, 7, 10, {"is_baseline": True}, None),
        (LOW, 22, 7, 150, {}, None),
        (LOW, 14, 2, 10, {}, None),
        (LOW, 22, -20, 10, {}, None),
        (LOW, 0, -355, 10, {}, "check its year"),
    ],
)
def test_so_is_a_result(condition, dosed, on, value, more, words, dose_comes_first):
    person = Watched(laboratory=condition)
    if dose_comes_first:
        person.add("dosing", dosed)
    person.result("PLAT", 200, -1), person.result("PLAT", value, on, **more)
    if not dose_comes_first:
        person.add("dosing", dosed)
    person.result("PLAT", 200, dosed + 5)
    assert_queried(person, words)


def test_a_dose_rule_waits_for_the_missing_first_dose_and_then_counts_the_toxicity():
    protocol = dose_finding(window="28d")
    dlt = protocol["endpoints"]["dlt"] | {"adverse_event": SEVERE}
    fold = Fold(protocol | {"endpoints": protocol["endpoints"] | {"dlt": dlt}})
    for person, dosed in zip([fold.events.enrol(dose=1) for _ in range(3)], (0, 0, 21), strict=True):
        fold.events.add("dosing", person, on=dosed), fold.events.outcome(person, "response", False, on=28)
    fold.events.add("adverse_event", "P3", on=5, term="Colitis", serious=False, grade=3, relation="Related")
    fold.wait_until(60)
    assert fold.looks == []
    fold.events.add("dosing", "P3", on=0)
    assert (len(fold.looks), fold.trial.records()[2].value("dlt")) == (1, True)


@pytest.mark.parametrize(("text", "words"), [("ND", None), ("Not done", None), ("clotted", "has no number")])
def test_a_test_that_was_not_done_is_no_result(text, words):
    person = Watched(laboratory=LOW)
    person.add("laboratory", 3, analyte="PLAT", text=text), person.result("PLAT", 200)
    assert person.gives(words or False)
