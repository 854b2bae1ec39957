"""Numbers outside their range, and dates far in the future."""

import pytest

from support.ageless import ageless
from support.fold import Fold
from support.trials import dose_finding, efficacy, safety
from trialwatch.conduct.loading import load_protocol
from trialwatch.conduct.replay import replay
from trialwatch.protocol.actions import AllocationRequest
from trialwatch.protocol.events import parse_event
from trialwatch.protocol.examples import example_text
from trialwatch.protocol.problems import InvalidInput

WINDOW = {"bleed": {"type": "binary", "window": "28d"}}


def ranged(age=(0, 120), score=(0, None)):
    endpoints = {"score": {"type": "number", "better": "higher", "range": score and list(score)}}
    protocol = ageless(endpoints, rule=efficacy([4], endpoint="score", test="means"))
    baseline = {"age": {"type": "number", "range": age and list(age)}}
    return protocol | {"baseline": baseline, "populations": {"young": {"age": {"at_most": 80}}}, "eligibility": "young"}


def scored(fold, *scores):
    for arm, score in zip(["drug", "placebo"] * 3, scores, strict=False):
        fold.events.outcome(fold.events.enrol(arm=arm, baseline={"age": 50}), "score", score)


@pytest.mark.parametrize(("age", "refused"), [(-700, True), (0, False), (120, False), (120.5, True)])
def test_an_allocation_request_outside_a_range_is_refused(age, refused):
    problems = AllocationRequest(participant="P", baseline={"age": age}).check(load_protocol(ranged()))
    expected = [(("baseline", "age"), f"{age} is outside its range, 0 to 120; check it")]
    assert [(it.path, it.message) for it in problems] == (expected if refused else [])


def test_an_enrolment_outside_a_range_stands_without_that_value():
    fold = Fold(ranged())
    fold.events.enrol(arm="drug", baseline={"age": -700})
    (record,) = fold.trial.records()
    assert (fold.status.enrolled, record.belongs_to("young")) == (1, False)
    assert [it.message for it in record.queries] == [
        "age (e1) is outside its range, 0 to 120. It is not used; correct it."
    ]
    assert [it.roles for it in fold.notices("out_of_range")] == [("data_manager", "safety_monitor")]


def test_an_outcome_outside_its_range_counts_only_once_corrected():
    fold = Fold(ranged())
    scored(fold, 10, 8, 12, -99)
    assert (fold.looks, fold.status.queries) == ([], {"out_of_range": 1})
    fold.events.correct(fold.events[-1], value=6)
    assert ([it.n for it in fold.looks], fold.status.queries) == ([4], {})


def test_an_amendment_can_add_a_range_which_takes_the_value_out_of_past_looks():
    fold = Fold(ranged(age=None, score=None))
    scored(fold, 10, 8, 12, -99)
    fold.amend(ranged())
    assert [(it.look, it.n) for it in fold.looks] == [(1, 4), (1, 3)]
    assert fold.status.queries == {"out_of_range": 1}


def test_an_amendment_can_declare_repeats_but_not_turn_hours_into_days():
    def protocol(**more):
        return ageless({"it": {"type": "number", "window": "24h"} | more})

    fold = Fold(protocol())
    participant = fold.events.enrol(arm="drug")
    for value in (1, 2):
        fold.events.outcome(participant, "it", value, on=1)
    assert fold.status.queries == {"conflict": 1}
    fold.amend(protocol(repeated="latest"))
    assert fold.status.queries == {}
    with pytest.raises(InvalidInput, match="gives past data their meaning"):
        fold.amend(protocol(window="1d"))


@pytest.mark.parametrize(
    "field",
    [{"type": "number", "range": it} for it in ([5, 1], [1, 1], [None, None], [1], [0, "x"])]
    + [{"type": "binary", "range": [0, 1]}],
)
def test_a_range_that_makes_no_sense_is_refused(field):
    with pytest.raises(InvalidInput, match="range"):
        load_protocol(ageless() | {"baseline": {"age": field}})


@pytest.mark.parametrize("name", ["escape", "focas", "ist", "select2"])
def test_every_number_at_baseline_in_the_examples_has_a_range(name):
    numbers = [it for it in load_protocol(example_text(name)).baseline.values() if it.type == "number"]
    assert numbers
    assert not any(field.in_range(-700) for field in numbers)


def test_a_live_trial_queries_a_date_in_the_future():
    fold = Fold(ageless() | {"clock": "recorded"})
    fold.events.enrol(arm="drug", on=1)
    assert fold.status.queries == {}
    fold.events.enrol(arm="drug", on=30)
    assert (fold.status.queries, len(fold.notices("future_date"))) == ({"future_date": 1}, 1)
    fold.events.correct(fold.events[-1], occurred_at=fold.events[0]["occurred_at"])
    assert fold.status.queries == {}


@pytest.mark.parametrize(("letter", "verdicts"), [("N", []), ("T", ["stop"])])
def test_a_mistyped_year_clears_no_dose_and_hides_no_toxicity(letter, verdicts):
    fold = Fold(dose_finding(window="28d") | {"clock": "recorded"})
    for participant in [fold.events.enrol(dose=1) for _ in range(3)]:
        fold.events.outcome(participant, "dlt", letter == "T", on=368)
        fold.events.outcome(participant, "response", False, on=368)
    assert ([it.verdict for it in fold.decisions], fold.status.queries["future_date"]) == (verdicts, 6)


@pytest.mark.parametrize("kind", ["enrolment", "outcome", "withdrawal"])
def test_a_mistyped_year_that_ends_every_window_says_so(kind):
    fold = Fold(ageless(WINDOW, rule=safety()))
    for _ in range(2):
        fold.events.enrol(arm="drug")
    more = {"enrolment": {"arm": "drug"}, "outcome": {"endpoint": "bleed", "value": False}}.get(kind, {})
    fold.events.add(kind, "P3" if kind == "enrolment" else "P1", on=370, **more)
    assert fold.status.queries["future_date"] == 1
    assert any("Check its year" in it.summary for it in fold.notices("future_date"))


def test_a_replay_of_a_dose_trial_notices_a_mistyped_year():
    fold = Fold(dose_finding(window="28d"))
    for on in (0, 1, 367):
        fold.events.enrol(dose=1, on=on)
    played = replay(fold.protocol, [parse_event(it, fold.protocol) for it in fold.events])
    assert played.status.queries["future_date"] == 1


def test_a_long_follow_up_is_no_mistyped_year():
    fold = Fold(ageless({"well": {"type": "binary", "window": "730d"}, "death": {"type": "time_to_event"}}))
    participant = fold.events.enrol(arm="drug")
    fold.events.outcome(participant, "well", True, on=730)
    fold.events.outcome(participant, "death", True, on=2500)
    assert (fold.status.queries, fold.notices("future_date")) == ({}, [])
