"""A statistician's cases for halting rules, and for endpoints that are derived from events."""

import json

import pytest

from support.halting_designs import SEVERE, halting, with_arms, with_doses
from support.protocol_cases import loaded
from support.trials import safety
from trialwatch.protocol.problems import InvalidInput
from trialwatch.protocol_checks import dose_pathways, load_cases, run_cases, warnings_about

RASH = {"term": "Rash", "grade": 3}
HOLDS = {"action": "hold", "hold_dosing": "cases"}


def faults(content, given, expect, rule="own"):
    protocol = loaded(content)
    cases = load_cases(json.dumps({"it": {"rule": rule, "given": given, "expect": expect}}), protocol)
    return run_cases(cases, protocol)[0].faults


def had(*ids, **event):
    return {"ids": list(ids), "adverse_events": RASH | event}


@pytest.mark.parametrize("changes", [{}, {"blinding": "double"}])
def test_a_case_says_who_meets_a_rule_and_what_is_held(changes):
    protocol = with_arms(own=halting(at_least=2, same="term", **HOLDS)) | changes
    given = {"drug": [had("B"), had("C", term="Nausea"), {"n": 3}], "placebo": had("A", term="RASH")}
    expect = {"verdict": "triggered", "participants": ["B", "A"], "enrolment": "hold", "dosing_held": ["A", "B"]}
    assert faults(protocol, given, expect | {"tells": ["dsmb"], "holds": True}) == []
    assert "Expected nothing to fire, but rule own alerted" in faults(protocol, given, "nothing")[0]
    assert faults(protocol, given, {"dosing_held": []}) == ["Expected dosing_held [], but got [A, B]."]


def test_too_few_cases_fire_nothing_and_nor_does_an_event_from_before_the_first_dose():
    protocol = with_arms(own=halting(at_least=2))
    given = {"drug": [had("A"), had("B", at="-2d"), had("C", at="1d") | {"dosing": "3d"}]}
    assert faults(protocol, {"drug": had("A")}, "nothing") == faults(protocol, given, "nothing") == []
    assert faults(protocol, given, "triggered") == ["Expected verdict triggered, but got continue."]


def test_a_rule_holds_again_after_a_review_but_only_on_a_further_case():
    protocol, first = with_arms(own=halting(at_least=2, **HOLDS)), [{"drug": had("A", "B")}, "resume"]
    assert faults(protocol, [*first, {"drug": {"n": 2}}], {"verdict": "nothing", "enrolment": "open"}) == []
    assert faults(protocol, [*first, {"drug": had("C")}], {"verdict": "triggered", "enrolment": "hold"}) == []


@pytest.mark.parametrize(("at", "verdict"), [("21d", "triggered"), ("509h", "triggered"), ("511h", "nothing")])
def test_hours_after_a_later_dose_are_counted_as_hours(at, verdict):
    protocol = with_arms(own=halting(adverse_event={"within": "6h", "of": "latest_dose"}))
    assert faults(protocol, {"drug": had("A", at=at) | {"dosing": ["0d", "21d"]}}, verdict) == []


@pytest.mark.parametrize(
    ("alp", "later", "verdict"), [(1, "8d", "triggered"), (2, "8d", "nothing"), (1, "40d", "nothing")]
)
def test_results_are_given_in_multiples_of_the_limit(alp, later, verdict):
    results = ("ALT", 3, "7d"), ("BILI", 2, later), ("ALP", alp, "7d"), ("AST", 1, later), ("BILI", 1, "7d")
    given = {
        "drug": {"laboratory": [dict(zip(("analyte", "times_upper_limit", "at"), it, strict=True)) for it in results]}
    }
    assert faults(with_arms(own=halting(laboratory="hys_law")), given, verdict) == []


def test_a_share_is_judged_on_the_whole_step():
    protocol = with_arms(40, own=halting(share=0.2, min_treated=5))
    assert faults(protocol, {"drug": [had("A", "B"), {"n": 9}]}, "nothing") == []
    assert faults(protocol, {"drug": [had("A", "B"), {"n": 8}]}, "triggered") == []


def test_data_that_the_rule_cannot_judge_are_never_a_quiet_pass():
    protocol, given = with_arms(own=halting()), {"drug": {"adverse_events": {"term": "Rash"}}}
    assert "has no grade" in faults(protocol, given, "nothing")[0]
    assert faults(protocol, given, {"verdict": "nothing", "queried": True}) == []


def test_a_dose_can_be_held_alone():
    protocol = with_doses(own=halting(at_least=2, per="dose", scope="dose", action="hold", hold_dosing="everyone"))
    given = {"dose 1": had("A"), "dose 2": [had("B", "C"), {"ids": "D"}]}
    assert faults(protocol, given, {"held": ["dose 2 and above"], "dosing_held": ["B", "C", "D"]}) == []


def test_a_safety_rule_counts_an_endpoint_that_is_derived_from_a_cases_events():
    protocol = with_arms(60, own=safety(looks=[10]))
    protocol["endpoints"]["bleed"] = {"type": "binary", "window": "28d"} | SEVERE
    given = {"drug": {"n": 10, "adverse_events": RASH}, "placebo": {"n": 10, "adverse_events": RASH | {"grade": 2}}}
    assert faults(protocol, given, "harm") == []


def test_a_derived_toxicity_has_the_pathways_of_a_reported_one_and_a_side_effect_is_none():
    derived, reported = loaded(with_doses(30, derived=True, own=halting())), loaded(with_doses(30))
    for history in None, "1NET", "1AEE":
        assert dose_pathways(derived, history).rows == dose_pathways(reported, history).rows != []
    assert warnings_about(derived) == []


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"drug": [had("A"), had("A")]}, "has A twice"),
        ({"drug": had("A", "B") | {"n": 3}}, "make its sizes agree"),
        ({"drug": had("A", at="9d") | {"followed": "2d"}}, "followed: ends before"),
        ({"drug": had("A", at="soon")}, "is not a duration"),
        ({"drug": {"laboratory": {"analyte": "ALT"}}}, "needs either `times_upper_limit` or `value`"),
        ([{"drug": had("A")}, "resume"], "belongs between two steps"),
    ],
)
def test_a_case_that_makes_no_sense_is_refused(given, message):
    with pytest.raises(InvalidInput, match=message):
        faults(with_arms(own=halting()), given, "nothing")


@pytest.mark.parametrize(
    ("after", "verdict"), [("1NNN", "escalate"), ("1NNN 2NTN", "stay"), ("1NNN 2TTN", "deescalate"), ("1TTT", "stop")]
)
def test_cohorts_test_a_dose_rule_whose_toxicity_is_derived(after, verdict):
    """BOIN's table for a target of 0.3 (Liu and Yuan, 2015)."""
    content = with_doses(24, derived=True)
    rule = {"kind": "boin", "toxicity": "dlt", "target": 0.3, "toxicity_cutoff": 0.95, "start_dose": 1}
    content["rules"] = {"dose": rule | {"cohort_size": 3, "max_participants": 24, "notify": ["dsmb"]}}
    protocol = loaded(content)
    marks = {"N": {"n": 1}, "T": {"adverse_events": RASH}}
    given = [{f"dose {word[0]}": [marks[it] for it in word[1:]]} for word in after.split()]
    cases = {"marked": {"after": after, "expect": verdict}, "spelt out": {"given": given, "expect": verdict}}
    assert [it.faults for it in run_cases(load_cases(json.dumps(cases), protocol), protocol)] == [[], []]


def test_a_case_can_expect_nothing_of_one_rule_while_another_fires():
    protocol, given = with_arms(own=halting(at_least=2), other=halting()), {"drug": had("A")}
    assert "list it under `also_fired`" in faults(protocol, given, "nothing")[0]
    assert faults(protocol, given, {"verdict": "nothing", "also_fired": ["other"]}) == []
    assert faults(protocol, {"drug": {"n": 1}}, {"verdict": "nothing", "also_fired": ["other"]}) != []
