"""Endpoints that take the first of several events, on simulated data."""

import random
from datetime import timedelta

import pytest

from support.fold import Fold
from support.trials import Events, day, dose_finding, efficacy, safety, two_arms
from trialwatch.conduct.loading import load_protocol
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.replay import replay
from trialwatch.protocol.events import parse_event
from trialwatch.protocol.problems import InvalidInput
from trialwatch.rules.participant import FollowUp

TIMED = {"type": "time_to_event", "better": "longer"}
SURVIVAL = {"progression": TIMED, "death": TIMED, "pfs": TIMED | {"first_of": ["progression", "death"]}}
HARM = {"type": "binary", "window": "30d"}
CARDIAC = {
    "stroke": HARM | {"tolerance": "3d"},
    "infarct": HARM,
    "mace": {"type": "binary", "better": "lower", "first_of": ["stroke", "infarct"]},
}


def record_of(endpoints, reports, on=400, **rules):
    protocol, events = load_protocol(two_arms(endpoints, **rules) | {"clock": "occurred"}), Events()
    person = events.enrol(arm="drug")
    for name, value, at in reports:
        events.outcome(person, name, value, on=at)
    return ParticipantRecord(person, [parse_event(it, protocol) for it in events], protocol, day(on))


@pytest.mark.parametrize(
    ("reports", "expected", "first"),
    [
        ([("progression", True, 40), ("death", True, 90)], (40, True), "progression"),
        ([("progression", False, 40), ("death", False, 90)], (40, False), None),
        ([("progression", False, 40), ("death", True, 90)], (90, True), "death"),
        ([("death", True, 90)], (90, True), "death"),
        ([("death", True, 40), ("progression", True, 40.5)], (40, True), "progression"),
        ([("death", False, 90)], None, None),
    ],
)
def test_a_time_ends_at_the_first_event_or_the_earliest_last_assessment(reports, expected, first):
    record = record_of(SURVIVAL, reports)
    assert record.follow_up("pfs") == (expected and FollowUp(timedelta(days=expected[0]), expected[1]))
    assert record.first_events.get("pfs") == first


def test_a_time_is_censored_at_its_components_window():
    windowed = SURVIVAL | {name: TIMED | {"window": "60d"} for name in ("progression", "death")}
    record = record_of(windowed, [("progression", False, 70), ("death", True, 90)])
    assert (record.follow_up("pfs"), record.value("pfs")) == (FollowUp(timedelta(days=60), False), False)


@pytest.mark.parametrize(
    ("reports", "expected"),
    [
        ([("stroke", True, 5)], True),
        ([("stroke", False, 30)], None),
        ([("stroke", False, 30), ("infarct", False, 10)], None),
        ([("stroke", False, 28), ("infarct", False, 30)], False),
        ([("stroke", False, 30), ("infarct", True, 12)], True),
    ],
)
def test_a_binary_one_is_unknown_until_one_is_yes_or_all_are_no(reports, expected):
    assert record_of(CARDIAC, reports).value("mace") is expected


def test_a_safety_rule_counts_each_participant_once():
    fold = Fold(two_arms(CARDIAC, rule=safety(endpoint="mace", looks=[10])))
    for index in range(20):
        person = fold.events.enrol(arm=("placebo", "drug")[index % 2])
        fold.events.outcome(person, "stroke", index in (0, 1, 3), on=30)
        fold.events.outcome(person, "infarct", index in (1, 5), on=30)
    fold.events.sort(key=lambda it: it["occurred_at"])
    assert fold.looks[0].inputs == {"treated": {"events": 3, "n": 10}, "control": {"events": 1, "n": 10}}


def _table(seed):
    """One row for each participant, reported by component, and with the composite worked out beforehand."""
    draw, by_part, whole = random.Random(seed), Events(), Events()
    for index in range(80):
        arm, grows, dies = ("drug", "placebo")[index % 2], *(1 + int(draw.expovariate(1 / it)) for it in (150, 300))
        scanned = min(dies, draw.choice([200, 400]))
        person = by_part.enrol(arm=arm, on=index)
        by_part.outcome(person, "progression", grows <= scanned, on=index + min(grows, scanned))
        by_part.outcome(person, "death", dies <= 400, on=index + min(dies, 400))
        time = grows if grows <= scanned else dies if dies <= 400 else scanned
        whole.outcome(whole.enrol(arm=arm, on=index), "pfs", grows <= scanned or dies <= 400, on=index + time)
    return by_part, whole


def _looks(endpoints, events):
    protocol = load_protocol(two_arms(endpoints, rule=efficacy([30, 55], endpoint="pfs")))
    return [(it.verdict, it.values) for it in replay(protocol, [parse_event(it, protocol) for it in events]).decisions]


@pytest.mark.parametrize("seed", [1, 2])
def test_looks_are_those_of_the_composite_worked_out_beforehand(seed):
    by_part, whole = _table(seed)
    found = _looks(SURVIVAL, by_part)
    assert len(found) == 2
    assert found == _looks({"pfs": TIMED}, whole)


def test_retracting_one_component_falls_back_on_the_other():
    fold = Fold(two_arms(SURVIVAL, rule=efficacy([4, 8], endpoint="pfs")))
    people = [fold.events.enrol(arm=("drug", "placebo")[index % 2]) for index in range(8)]
    fold.tick(importing=True)
    mistaken = fold.events.outcome(people[0], "progression", True, on=5)
    for person, at in zip(people, (25, 10, 20, 30), strict=False):
        fold.events.outcome(person, "death", True, on=at)
    for person in people[4:]:
        fold.events.outcome(person, "progression", False, on=40)
        fold.events.outcome(person, "death", False, on=40)
    fold.events.day = 40
    fold.tick(importing=False)
    fold.events.retract(mistaken)
    first, second = fold.looks
    assert second.supersedes == first.id
    assert second.values["z"] > first.values["z"]


def test_an_event_that_replaces_one_components_contact_reaches_a_past_look():
    fold = Fold(two_arms(SURVIVAL, rule=efficacy([2, 8], endpoint="pfs")))
    people = [fold.events.enrol(arm=("drug", "placebo")[index % 2]) for index in range(8)]
    fold.events.day = 30
    for index, person in enumerate(reversed(people)):
        contact = fold.events.outcome(person, "progression", False)
        fold.events.outcome(person, "death", index in (5, 6))
    fold.events.outcome(contact["participant"], "progression", True, on=10)
    fold.events.retract(contact)
    assert [it.inputs["treated"]["events"] for it in fold.looks] == [1, 2]


def test_a_look_waits_for_the_component_that_lags():
    fold = Fold(two_arms(SURVIVAL, rule=efficacy([2, 8], endpoint="pfs")))
    people = [fold.events.enrol(arm=("drug", "placebo")[index % 2]) for index in range(8)]
    fold.events.day = 30
    for index, person in enumerate(people):
        fold.events.outcome(person, "death", index < 2)
    assert not fold.looks
    assert "progression and death" in fold.notices("follow_up")[0].summary
    for person in people[2:]:
        fold.events.outcome(person, "progression", False)
    assert fold.looks[0].values["follow_up"]["completeness"] == 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"pfs": SURVIVAL["pfs"] | {"first_of": ["progression", "deth"]}}, "deth"),
        ({"pfs": SURVIVAL["pfs"] | {"first_of": ["pfs", "death"]}}, "itself a composite"),
        ({"pfs": SURVIVAL["pfs"] | {"first_of": ["bleed", "death"]}}, "every component should be time_to_event"),
        ({"pfs": SURVIVAL["pfs"] | {"window": "30d"}}, "set it there"),
        ({"pfs": {"type": "number", "first_of": ["progression", "death"]}}, "binary or time_to_event"),
        ({"death": TIMED | {"window": "30d"}}, "different windows"),
        ({"death": TIMED | {"better": "shorter"}}, "against this endpoint's"),
    ],
)
def test_a_composite_that_cannot_be_read_is_refused(changes, message):
    with pytest.raises(InvalidInput, match=message):
        load_protocol(two_arms(SURVIVAL | changes, rule=efficacy([4], endpoint="pfs")))


def test_a_dose_rule_cannot_take_one():
    protocol = dose_finding(window="30d", toxicity="mace")
    with pytest.raises(InvalidInput, match="is a composite"):
        load_protocol(protocol | {"endpoints": protocol["endpoints"] | CARDIAC})


def test_it_cannot_be_reported():
    with pytest.raises(InvalidInput, match="report progression and death instead"):
        record_of(SURVIVAL, [("pfs", True, 3)])
