"""Every measurement of a repeated endpoint becomes an outcome. The data are simulated."""

import json

import pytest

from support.trials import two_arms
from trialwatch.conduct.loading import load_protocol
from trialwatch.edc.files import merge, read_events, read_extract
from trialwatch.edc.mapping import Mapper
from trialwatch.edc.records import Place, Record, Row
from trialwatch.protocol.problems import InvalidInput

ENROLLED = "participant,arm,enrolled_at\nP,drug,2026-01-01\n"


def protocol_with(repeated="worst", **source):
    endpoints = {name: {"type": "number", "better": "lower", "repeated": repeated} for name in ("alt", "ast")}
    return load_protocol(two_arms(endpoints) | {"sources": {"edc": source}})


def outcomes(*files, **settings):
    protocol = protocol_with(**settings)
    events = merge([read_extract(it.encode(), protocol) for it in files], protocol)
    return {it.id: it.value for it in events if it.type == "outcome"}


@pytest.mark.parametrize(
    "files",
    [
        ["participant,arm,enrolled_at,alt,alt_at\nP,drug,2026-01-01,12,2026-01-08\nP,,,0.8,2026-01-15\n"],
        [ENROLLED, "participant,alt,alt_at\nP,12,2026-01-08\nP,0.8,2026-01-08\n"],
        [ENROLLED, "participant,alt,alt_at\nP,12,2026-01-08\n", "participant,alt,alt_at\nP,0.8,2026-01-15\n"],
        [ENROLLED, "participant,endpoint,value,occurred_at\nP,alt,12,2026-01-08\nP,alt,0.8,2026-01-08\n"],
        [ENROLLED, "participant,alt\nP,12\nP,0.8\nP,12.0\n"],
    ],
)
def test_rows_and_later_files_add_measurements(files):
    assert list(outcomes(*files).values()) == [12, 0.8]


def test_a_later_file_corrects_the_value_of_the_same_date():
    first, second = (f"participant,alt,alt_at\nP,{value},2026-01-08\n" for value in (12, 1.2))
    assert outcomes(ENROLLED, first, second) == dict.fromkeys(outcomes(ENROLLED, first), 1.2)


@pytest.mark.parametrize("dates", [("2026-01-08", "2026-01-15"), (None, None)])
def test_a_later_message_is_no_correction_and_no_id_shows_a_value(dates):
    endpoints = {name: {"column": "result", "where": {"test": name}, "date": "on"} for name in ("alt", "ast")}
    sent = [{"arm": "drug", "enrolled_at": "2026-01-01"}, {"test": "ast", "result": 2, "on": dates[0]}]
    sent += [{"test": "alt", "result": value, "on": on} for value, on in zip((12.5, 0.8), dates, strict=True)]
    messages, source = (
        [json.dumps({"participant": "P"} | it) for it in sent],
        {"format": "json", "endpoints": endpoints},
    )
    found = outcomes(*messages, **source)
    assert sorted(found.values()) == [0.8, 2, 12.5]
    assert outcomes(*messages[:-1], **source).items() < found.items()
    assert outcomes(*(it.replace("12.5", "3") for it in messages), **source).keys() == found.keys()


def test_visits_and_forms_each_give_one_even_without_dates():
    protocol = protocol_with(format="odm")
    rows = [Row(Place("v0", "entry"), {"arm": "drug", "enrolled_at": "2026-01-01"})]
    rows += [
        Row(Place(event, form), {"alt": alt})
        for event, form, alt in (("v1", "a", "1"), ("v1", "b", "2"), ("v2", "a", "9"))
    ]
    mapped = Mapper(protocol.sources["edc"], protocol).map(Record("P", rows))
    assert ([it.value for it in mapped.facts[1:]], mapped.problems) == ([1, 2, 9], [])
    assert len({it.id for it in mapped.facts}) == 4


def test_the_latest_cannot_be_found_without_dates():
    with pytest.raises(InvalidInput, match="needed to find the latest; give it in alt_at"):
        outcomes(ENROLLED, "participant,alt\nP,12\nP,0.8\n", repeated="latest")


VISITS = "participant,birth_date,entered_at,visit_date,alt\nP,1970-05-01,,2026-01-08,{}\nP,1970-05-01,,2026-01-15,{}\n"


def warnings(text, read=read_extract, **settings):
    return [it for it in read(text.encode(), protocol_with(**settings)).notes if "Put the dates in" in it]


@pytest.mark.parametrize(("repeated", "values"), [("worst", (130, 130)), ("worst", (130, 40)), ("latest", (9, 9))])
def test_several_undated_values_give_a_warning_that_names_the_likely_column(repeated, values):
    (warning,) = warnings(VISITS.format(*values), repeated=repeated)
    assert warning.startswith("Participant 'P' has several values of alt")
    assert "may be in 'visit_date', which is not read. Put the dates in column alt_at" in warning


def test_a_replay_and_messages_warn_of_undated_values_too():
    table = "participant,arm,alt\nP,drug,1\nP,drug,2\nQ,drug,1\nQ,drug,1\n"
    assert "'P' and 1 more have" in warnings(table, read_events)[0]
    sent = json.dumps([{"participant": "P", "alt": it, "sampled_on": "2026-01-08"} for it in (1, 2)])
    assert "may be in 'sampled_on'" in warnings(sent, format="json")[0]


def test_the_refusal_of_undated_values_names_the_likely_column():
    with pytest.raises(InvalidInput, match="may be in 'visit_date'"):
        outcomes(ENROLLED, VISITS.format(130, 40), repeated="first")


def test_dated_values_and_a_lone_undated_one_give_no_warning():
    assert warnings(VISITS.format(130, 130), endpoints={"alt": {"column": "alt", "date": "visit_date"}}) == []
    assert warnings("participant,alt,birth_date\nP,130,1970-05-01\n") == []


def test_a_lone_undated_value_beside_an_unread_date_gives_a_warning():
    (warning,) = warnings(VISITS.format(130, "NA"))
    assert "may replace them. The dates may be in 'visit_date'" in warning
