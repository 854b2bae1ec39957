import json
import random

import pytest

from support.pushing import APP, PROTOCOL, cloudevent, patient
from trialwatch.conduct.loading import accepted_protocol
from trialwatch.edc import cloudevents
from trialwatch.edc.mapping import Mapper, settle
from trialwatch.edc.messages import parse_message, read_messages
from trialwatch.protocol.problems import InvalidInput
from trialwatch.protocol.sources import Source

TRIAL = accepted_protocol(PROTOCOL)


def cells(content, **mapping):
    extract = read_messages(content, Source.parse({"format": "json"} | mapping))
    return [row.cells for record in extract.records for row in record.rows]


def facts_after(*messages, **mapping):
    source, known = Source.parse(APP | mapping), None
    for message in messages:
        (record,) = settle(read_messages(message, source), source, TRIAL, strict=False).records
        known = record.after(known)
    mapped = Mapper(source, TRIAL).map(known)
    assert mapped.problems == []
    return mapped.facts


@pytest.mark.parametrize("path", ["a.1.b", "a[1].b", "A.1.B", "x.y.z"])
def test_a_column_is_a_path_through_objects_and_lists(path):
    message = {"participant": "1", "a": [{"b": "no"}, {"b": "drug"}], "x.y": {"z": "drug"}}
    assert cells(message, arm=path) == [{"participant": "1", path: "drug"}]


@pytest.mark.parametrize("number", ["1.10", "12345678901234567890", "0.1234567890123456789", "-0", "1e400"])
def test_a_number_is_kept_as_it_was_written(number):
    body = f'{{"participant": "007", "said": "a \\" 1.5", "n": {number}, "yes": true}}'.encode()
    assert cells(parse_message(body, Source())) == [
        {"participant": "007", "said": 'a " 1.5', "n": number, "yes": "true"}
    ]


def test_a_json_number_keeps_its_meaning_where_texts_have_decimal_commas():
    parsed = parse_message(json.dumps(patient(age=1.234)).encode(), Source(decimal=","))
    assert [facts_after(it, decimal=",")[0].baseline for it in (parsed, patient(age=1.234))] == [{"age": 1.234}] * 2


def test_null_erases_and_absence_does_not():
    first = patient(age=70) | {"results": [{"bled": True, "on": "2025-03-02"}]}
    assert facts_after(first, {"patient": {"id": "007"}}) == facts_after(first)
    assert [fact.type for fact in facts_after(first)] == ["enrolment", "outcome"]
    (enrolment,) = facts_after(first, {"patient": {"id": "007", "age": None}, "results": None})
    assert (enrolment.arm, enrolment.baseline) == ("drug", {})


def test_rows_see_their_messages_other_fields_and_their_own_come_first():
    message = {"participant": "1", "site": "A", "data": {"rows": [{"n": 1}, {"n": 2, "site": "B"}]}}
    rows = cells(message, records="data.rows", row_key=["n"])
    assert rows == [{"participant": "1", "site": "A", "n": "1"}, {"participant": "1", "site": "B", "n": "2"}]


def test_a_message_with_no_rows_still_gives_its_own_fields():
    assert cells({"participant": "1", "arm": "drug", "rows": []}, records="rows") == [
        {"participant": "1", "arm": "drug"}
    ]
    assert cells({"rows": []}, records="rows") == []


@pytest.mark.parametrize("mapping", [{}, {"row_key": ["kind"]}])
def test_a_second_adverse_event_does_not_replace_the_first(mapping):
    harms = [{"number": n, "term": term, "on": "2025-03-02", "serious": True} for n, term in ((1, "Fall"), (2, "Rash"))]
    messages = [{"kind": "harm", "patient": {"id": "007"}, "ae": harm} for harm in harms]
    assert [fact.term for fact in facts_after(*messages, **mapping)] == ["Fall", "Rash"]


def test_messages_that_a_mapping_chooses_between_do_not_replace_each_other():
    endpoints = {name: {"column": "value", "date": "on", "where": {"test": name}} for name in ("bleed", "well")}
    messages = [{"patient": {"id": "007"}, "test": name, "value": True, "on": "2025-03-02"} for name in endpoints]
    assert [fact.endpoint for fact in facts_after(*messages, endpoints=endpoints)] == ["bleed", "well"]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ([{"participant": "1"}, {"arm": "drug"}], "row 2, column participant: is missing"),
        ({"participant": "1", "n": [1, 2]}, "column n: holds several values"),
        ([{"participant": "1", "n": 1, "arm": arm} for arm in "ab"], "row 2, column arm: differs from row 1"),
        ("hello", "is not an object"),
    ],
)
def test_what_is_unclear_is_refused_with_its_row_and_column(content, words):
    with pytest.raises(InvalidInput, match=words):
        cells(content, row_key=["n"])


def test_a_cloudevents_attributes_are_columns_beside_its_data():
    (row,) = cells(cloudevent("m1", {"id": "theirs"}, ward="7"), participant="ce-subject")
    assert (row["ce-subject"], row["ce-ward"], row["ce-id"], row["id"]) == ("007", "7", "m1", "theirs")


def test_binary_headers_are_unquoted_and_decoded_once():
    headers = {"ce-specversion": "1.0", "ce-id": '"a \\"b\\""', "ce-source": "%2541", "ce-type": "Euro%20%E2%82%AC"}
    attributes = cloudevents.from_binary(headers, b"").attributes
    assert (attributes["id"], attributes["source"], attributes["type"]) == ('a "b"', "%41", "Euro €")
    with pytest.raises(InvalidInput, match="ce-id: is not percent-encoded UTF-8"):
        cloudevents.from_binary(headers | {"ce-id": "%C0%A0"}, b"")


def any_json(draw, depth):
    if depth and (kind := draw.randrange(3)):
        values = [any_json(draw, depth - 1) for _ in range(draw.randint(1, 3))]
        return values if kind == 1 else dict(zip(draw.sample(["a", "b", "é", "7"], len(values)), values, strict=True))
    return draw.choice([None, True, "007", 'x"1\\', "2, 3", draw.randint(-(10**20), 10**20), draw.random() * 100 + 1])


def leaves(value, path):
    if isinstance(value, dict | list):
        for step, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(inner, f"{path}.{step}")
    else:
        yield path, "" if value is None else value if isinstance(value, str) else json.dumps(value)


@pytest.mark.parametrize("seed", range(20))
def test_every_value_is_found_at_its_path_however_the_json_is_written(seed):
    draw = random.Random(seed)
    message = {"participant": "007", "root": any_json(draw, 4)}
    text = json.dumps(message, indent=draw.choice([None, 2]), ensure_ascii=draw.random() < 0.5)
    parsed = parse_message(text.encode(draw.choice(["utf-8", "utf-8-sig", "utf-16"])), Source())
    for path, expected in leaves(message["root"], "root"):
        assert cells(parsed, arm=path) == cells(message, arm=path) == [{"participant": "007", path: expected}]


@pytest.mark.parametrize("seed", range(10))
def test_damaged_messages_are_read_or_refused_and_never_crash(seed):
    draw, source, outcomes = random.Random(seed), Source.parse(APP | {"records": "a"}), set()
    for _ in range(100):
        body = bytearray(json.dumps(cloudevent("m", patient() | {"a": any_json(draw, 3)})).encode())
        for _ in range(draw.randrange(2)):
            body[draw.randrange(len(body))] = draw.choice(b'"\\{}[]0,:\xff')
        try:
            outcomes.add(bool(read_messages(parse_message(bytes(body), source), source).records))
        except InvalidInput:
            outcomes.add(False)
    assert outcomes == {True, False}
