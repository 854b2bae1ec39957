"""Which adverse events meet a condition. The data are simulated, and the answers follow from the manual's words."""

import pytest

from support.criteria import Watched, toxicity
from trialwatch.conduct.loading import load_protocol
from trialwatch.protocol.problems import InvalidInput
from trialwatch.protocol_checks.reach import warnings_about
from trialwatch.rules.doses import TitrationSettings

SEVERE, LIKELY = {"grade": {"at_least": 3}}, {"relation": {"one_of": ["POSSIBLE", "PROBABLE"]}}
SKIN = {"organ_class": "Skin disorders"}


@pytest.mark.parametrize(
    ("condition", "event", "expected"),
    [
        ({}, {}, True),
        (SEVERE, {"grade": 3}, True),
        (SEVERE, {"grade": 2}, False),
        (SEVERE, {}, "has no grade"),
        (SEVERE, {"outcome": "FATAL"}, True),
        ({"grade": {"at_least": 4}}, {"grade": 3, "criteria": ["life_threatening"]}, True),
        ({"grade": {"one_of": [5]}}, {}, False),
        (SEVERE | {"term": "Fever"}, {}, False),
        ([SEVERE, {"serious": True}], {"serious": True}, True),
        ({"serious": True}, {"criteria": ["hospitalisation"]}, True),
        ({"serious": True}, {"grade": 4}, False),
        ({"fatal": True}, {"grade": 5}, True),
        ({"criteria": ["hospitalisation"]}, {"serious": True}, "does not say why it is serious"),
        ({"criteria": ["hospitalisation"]}, {"serious": True, "criteria": ["important"]}, False),
        ({"related": True}, {}, True),
        ({"related": True}, {"relation": "Not related."}, False),
        ({"related": True}, {"relation": "Unlikely"}, True),
        (LIKELY, {}, True),
        (LIKELY, {"relation": "Not assessed"}, True),
        (LIKELY, {"relation": "Possibly related."}, True),
        (LIKELY, {"relation": "Y"}, True),
        (LIKELY, {"relation": "REMOTE"}, False),
        (LIKELY, {"relation": "NONE"}, False),
        (LIKELY, {"relation": "DEFINITE"}, "a stronger relation"),
        ({"relation": "NONE"}, {}, False),
        ({"relation": "NONE"}, {"relation": "unrelated"}, True),
        ({"term": ["Skin  rash"]}, {"term": " SKIN RASH. "}, True),
        ({"term": "Rash"}, {"term": "Rash maculo-papular"}, False),
        ({"term_list": "allergy"}, {"term": "anaphylaxis"}, True),
        ({"term_list": "allergy"}, {}, False),
        (SEVERE | {"except_term": ["rash"]}, {"grade": 3}, False),
        (SKIN, {"organ_class": "SKIN DISORDERS"}, True),
        (SKIN, {"organ_class": "Eye disorders"}, False),
        (SKIN, {}, "has no organ class"),
    ],
)
def test_an_event_meets_a_condition_or_does_not_or_is_queried(condition, event, expected):
    person = Watched({"term_lists": {"allergy": ["Anaphylaxis", "Angioedema"]}}, adverse_event=condition)
    person.harm(**event)
    assert person.gives(expected), person.answer


@pytest.mark.parametrize(
    ("condition", "on", "more", "expected"),
    [
        ({}, 1, {}, False),
        ({}, 2.25, {}, False),
        ({}, "2025-01-03", {}, True),
        ({}, 0, {"date_as_reported": "2025-01"}, True),
        ({}, -31, {"date_as_reported": "2024-12"}, False),
        ({"treatment_emergent": False}, 1, {}, True),
        ({"within": "24h"}, 3.5, {}, True),
        ({"within": "24h"}, 3.6, {}, False),
        ({"within": "6h"}, "2025-01-04", {}, True),
        ({"within": "2d"}, 4.9, {}, True),
        ({"within": "2d"}, 11, {}, False),
        ({"within": "2d", "of": "latest_dose"}, 9, {}, False),
        ({"within": "2d", "of": "latest_dose"}, 16, {}, True),
        ({"within": "2d", "of": "latest_dose"}, 17, {}, False),
    ],
)
def test_an_event_counts_if_it_could_have_followed_a_dose_so_soon(condition, on, more, expected):
    person = Watched(adverse_event=condition)
    person.harm(on, **more)
    person.add("dosing", 10, ended_at="2025-01-15")
    person.add("dosing", 2.5)
    assert person.gives(expected)


def test_the_monitor_hears_of_a_missing_grade_and_the_sponsor_does_not():
    person = Watched(adverse_event=SEVERE)
    event = person.harm()
    (notice,), (query,) = person.notices("cannot_judge"), person.record.queries
    assert "safety_monitor" in notice.roles
    assert [role for role in ("safety_monitor", "site", "sponsor", "edc") if query.is_for(role)] == [
        "safety_monitor",
        "site",
    ]
    person.events.correct(event, grade=3)
    assert person.answer is True


def analytes(*tests, **more):
    return {"laboratory": {"all": [{"analyte": "ALT"} | test for test in tests], **more}}


@pytest.mark.parametrize(
    ("criteria", "words"),
    [
        ({"adverse_event": {"grade": {"at_least": 6}}}, "grades run from 1 to 5"),
        ({"adverse_event": {"grade": {}}}, "tests nothing"),
        ({"adverse_event": {"term_list": "allergy"}}, "add it under `term_lists`"),
        ({"adverse_event": {"of": "latest_dose"}}, "without `within`"),
        ({"adverse_event": {"sirious": True}}, "serious"),
        ({"adverse_event": {}, "window": None}, "window"),
        ({"adverse_event": {}, "type": "number"}, "should be binary"),
        ({"laboratory": "hy_law"}, "hys_law"),
        (analytes({}), "tests nothing"),
        (analytes({"value": {"above": 5, "below": 3}}), "can never hold"),
        (analytes({"times_upper_limit": {"below": 3}}), "is met by normal results"),
        (analytes({"times_upper_limit": {"above": 3}, "unit": "U/L"}), "applies only to `value` and `change`"),
        (analytes({"times_upper_limit": {"above": 3}}, within="7d"), "several tests"),
    ],
)
def test_criteria_that_cannot_mean_what_was_meant_are_refused(criteria, words):
    with pytest.raises(InvalidInput) as refusal:
        load_protocol(toxicity(**criteria))
    assert words in str(refusal.value)


@pytest.mark.parametrize(
    ("listed", "reported"),
    [
        ("Guillain-Barre syndrome", "Guillain Barré syndrome"),
        ("Diarrhoea", "Diarrhea"),
        ("Haemolytic anaemia", "Hemolytic anemia"),
        ("Oedema peripheral", "Edema peripheral"),
        ("Dyspnea", "Dyspnoea"),
    ],
)
def test_accents_hyphens_and_british_spelling_make_no_difference(listed, reported):
    person = Watched(adverse_event={"term": listed})
    person.harm(term=reported)
    assert person.gives(True)


def test_a_list_of_relations_that_leaves_out_a_stronger_one_is_warned_of_and_such_an_event_is_urgent():
    person = Watched(adverse_event={"relation": ["POSSIBLE", "PROBABLE"]})
    person.harm(relation="Definite")
    assert [it.urgency for it in person.notices("cannot_judge")] == ["urgent"]
    assert ["leaves out definite" in it.message for it in warnings_about(person.protocol)] == [True]
    assert warnings_about(Watched(adverse_event={"relation": ["Probable", "Certain"]}).protocol) == []


@pytest.mark.parametrize(("relation", "ends"), [("Not related.", False), ("NONE", False), ("Unlikely", True)])
def test_titration_reads_a_cause_as_everything_else_does(relation, ends):
    person, titration = Watched(adverse_event={}), TitrationSettings(ends_at_grade=2, unrelated=["not related"])
    person.harm(grade=2, relation=relation)
    (event,) = person.record.adverse_events
    assert titration.ended_by(event, person.protocol) is ends
    assert titration.ended_by(event, person.protocol.lacking(["words_for_cause"]))
