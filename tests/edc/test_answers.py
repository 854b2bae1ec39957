"""A questionnaire's answers, in each of the ways that people keep them."""

import json

import pytest

from support.questionnaires import AT_90, ITEMS, events_in, loaded, trial
from trialwatch.conduct.replay import replay
from trialwatch.protocol.problems import InvalidInput

PROTOCOL = loaded(trial())
REPEATED = {"utility": AT_90 | {"repeated": "latest"}}
PLAIN = ",".join(ITEMS)


def columns(name):
    return ",".join(f"{name}_{item}" for item in ITEMS)


def answers(table, protocol=PROTOCOL):
    return [it.baseline.get("before") if it.type == "enrolment" else it.value for it in events_in(table, protocol)]


def test_a_profile_in_one_cell():
    table = "participant,arm,before,utility\nA,drug,21111.0,11223\nB,drug,99999,11923\nC,drug,NA,\n"
    assert answers(table) == ["21111", "11223", None, "11?23", None]


def test_a_column_for_each_item():
    table = f"participant,arm,{columns('before')},{columns('utility')}\n"
    table += "A,drug,2,1,1,1,1.0,1,1,2,2,3\nB,drug,9,9,9,9,9,,1,9,2,3\n"
    assert answers(table) == ["21111", "11223", None, "?1?23"]


def test_a_long_table_with_a_row_for_each_visit():
    mapped = {"items": ITEMS, "missing": [-1]}
    source = {"row_key": "visit", "baseline": {"before": mapped | {"where": {"visit": 0}}}}
    source["endpoints"] = {"utility": mapped | {"where": {"visit": 90}}}
    table = f"participant,arm,visit,{PLAIN}\nA,drug,0,2,1,1,1,1\nA,drug,30,3,3,3,3,3\nA,drug,90,-1,1,2,2,3\n"
    assert answers(table, loaded(trial(sources={"edc": source}))) == ["21111", "?1223"]


@pytest.mark.parametrize("named", [False, True])
def test_a_long_table_of_dated_visits(named):
    sources = {"edc": {"endpoints": {"utility": {"items": ITEMS, "date": "utility_at"}}}} if named else {}
    table = f"participant,arm,enrolled_at,utility_at,{PLAIN if named else columns('utility')}\n"
    table += "A,drug,2026-01-01,2026-01-31,1,3,3,3,3\nA,drug,2026-01-01,2026-04-01,1,1,2,2,3\n"
    protocol = loaded(trial(endpoints=REPEATED, sources=sources))
    (record,) = replay(protocol, events_in(table, protocol)).trial.records()
    assert [(it.time.days, it.value) for it in record.measurements("utility")] == [(30, -0.21), (90, 0.28)]


def test_items_in_words_in_a_message():
    mapped = {"items": [f"eq.{item}" for item in ITEMS], "codes": {"none": 1, "some": 2, "extreme": 3}}
    protocol = loaded(trial(sources={"edc": {"format": "json", "endpoints": {"utility": mapped}}}))
    said = dict(zip(ITEMS, ["None", "none", "some", "some", "extreme"], strict=True))
    message = {"participant": "A", "arm": "drug", "enrolled_at": "2026-01-01", "eq": said}
    assert answers(json.dumps([message]), protocol) == [None, "11223"]


@pytest.mark.parametrize(
    ("heading", "rows", "words"),
    [
        ("utility", "11523", "line 2.*activities is '5'.*this version"),
        ("utility", "0.812", "line 2.*no score"),
        (columns("utility"), "1,1,1,4,1", "line 2.*column utility_pain.*levels 1 to 3"),
        (columns("utility"), "0,1,1,1,1", "line 2.*mobility is '0'"),
        (columns("utility").removesuffix(",utility_anxiety"), "1,1,1,1", "utility_anxiety"),
        (f"utility,{columns('utility')}", "11111,1,1,1,1,2", "is 11111, but .* make 11112"),
        (columns("utility"), "1,1,1,1,1\nA,drug,1,1,1,1,2", "other values in column utility_anxiety"),
    ],
)
def test_refused(heading, rows, words):
    with pytest.raises(InvalidInput, match=words):
        answers(f"participant,arm,{heading}\nA,drug,{rows}\n")
