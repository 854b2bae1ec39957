import pytest

from support.trials import dose_finding, two_arms
from trialwatch.conduct.loading import load_protocol
from trialwatch.protocol.documents import parse_json
from trialwatch.protocol.events import as_json, parse_event, parse_events
from trialwatch.protocol.problems import InvalidInput

ENDPOINTS = {
    "mrs": {"type": "ordinal", "levels": [0, 1, 2]},
    "dead": {"type": "binary", "from": "mrs", "where": {"at_least": 2}},
}
PROTOCOL = load_protocol(two_arms(ENDPOINTS))
COMMON = {"id": "e1", "participant": "P1", "occurred_at": "2026-03-01T09:00:00Z"}
ENROLMENT = COMMON | {"type": "enrolment", "arm": "drug"}
OUTCOME = COMMON | {"type": "outcome", "endpoint": "bleed", "value": True}


@pytest.mark.parametrize(
    ("event", "advice"),
    [
        (ENROLMENT | {"type": "enrollment"}, "type: 'enrollment' is not a type of event; did you mean 'enrolment'?"),
        (ENROLMENT | {"type": []}, "type: [] is not a type of event"),
        (ENROLMENT | {"arm": "Drug"}, "arm: 'Drug' is not an arm; did you mean 'drug'?"),
        (ENROLMENT | {"dose": 1}, "dose: this trial has no doses"),
        (ENROLMENT | {"participant": 7}, "participant: should be text"),
        (ENROLMENT | {"participant": "P1 "}, "spaces at an end"),
        (ENROLMENT | {"participant": "P\0"}, "unprintable"),
        (ENROLMENT | {"participant": "\ud800"}, "participant: "),
        (ENROLMENT | {"occurred_at": "2026-03-01T09:00:00"}, "has no time zone"),
        (ENROLMENT | {"occurred_at": 1772355600}, "is not a date and time"),
        (ENROLMENT | {"occurred_at": "0001-01-01T00:00:00+05:00"}, "outside 1900 to 2199"),
        (ENROLMENT | {"occurred_at": "1900-01-01T00:00:00+01:00"}, "the year 1899"),
        (ENROLMENT | {"baseline": {"age": "70"}}, "baseline.age: '70' is not a number"),
        (ENROLMENT | {"baseline": {"aeg": 70}}, "is not a baseline field"),
        (ENROLMENT | {"colour": "red"}, "colour: is not a known key"),
        (OUTCOME | {"value": "yes"}, "use true or false"),
        (OUTCOME | {"value": None}, "value: should be true, false"),
        (OUTCOME | {"endpoint": "mrs", "value": True}, "not one of its levels"),
        (OUTCOME | {"endpoint": "dead"}, "report mrs instead"),
        (OUTCOME | {"corrects": "e0"}, "reason: is required"),
        (OUTCOME | {"corrects": "e0", "reason": "  "}, "write some words"),
        (OUTCOME | {"corrects": "e1", "reason": "why"}, "names this very event"),
        (COMMON | {"type": "retraction"}, "corrects: is required"),
        (COMMON | {"type": "adverse_event", "term": "Sepsis"}, "serious: is required"),
        ("text", "should be an object"),
    ],
)
def test_a_malformed_event_is_refused_with_its_field_and_remedy(event, advice):
    with pytest.raises(InvalidInput) as caught:
        parse_event(event, PROTOCOL)
    assert advice in str(caught.value)


@pytest.mark.parametrize("dose", [0, 6, True, 1.5, "1", None])
def test_a_dose_must_be_a_level(dose):
    with pytest.raises(InvalidInput, match="dose"):
        parse_event(COMMON | {"type": "enrolment", "dose": dose}, load_protocol(dose_finding()))


def test_every_bad_event_in_a_list_is_named():
    with pytest.raises(InvalidInput) as caught:
        parse_events([OUTCOME | {"value": 7}, ENROLMENT, ENROLMENT | {"arm": "x"}], PROTOCOL)
    assert [problem.field for problem in caught.value.problems] == ["[0].value", "[2].arm"]


def test_two_spellings_of_one_event_are_logged_alike():
    respelt = OUTCOME | {"occurred_at": "2026-03-01T10:00:00.000+01:00", "final": False, "reason": None}
    assert as_json(parse_event(respelt, PROTOCOL)) == OUTCOME


@pytest.mark.parametrize("text", ["NaN", "[-Infinity]", "1e999", "9" * 5000, '{"a":1,"a":2}', "[" * 33 + "]" * 33, "{"])
def test_json_that_the_log_could_not_hold_is_refused(text):
    with pytest.raises(InvalidInput):
        parse_json(text)


def test_brackets_inside_text_are_not_nesting():
    assert parse_json('["\\\\", "\\"' + "[" * 50 + '"]') == ["\\", '"' + "[" * 50]
