import json
from datetime import UTC, datetime

import pytest

from support.trials import dose_finding, harmful, two_arms
from trialwatch.conduct.loading import load_protocol
from trialwatch.edc.files import read_events
from trialwatch.protocol.events import as_json
from trialwatch.protocol.problems import InvalidInput

PLAIN = two_arms({"bleed": {"type": "binary", "window": "10d"}})
CLEAN = """participant,enrolled_at,site,arm,age,bleed,well
007,2025-01-02,Genève,drug,71.5,1,0
7,2025-01-20,NA,placebo,,0,
"""


def read(content, protocol=PLAIN, **overrides):
    content = content.encode() if isinstance(content, str) else content
    return read_events(content, load_protocol(protocol), overrides=overrides)


def refusal(content, protocol=PLAIN, **overrides):
    with pytest.raises(InvalidInput) as caught:
        read(content, protocol, **overrides)
    return str(caught.value)


def test_a_plain_table_becomes_events_in_order_of_time():
    events = [as_json(event) for event in read(CLEAN).events]
    assert [(event["id"], event["occurred_at"][:10]) for event in events] == [
        ("007/enrolment", "2025-01-02"),
        ("007/outcome/well", "2025-01-02"),
        ("007/outcome/bleed", "2025-01-12"),
        ("7/enrolment", "2025-01-20"),
        ("7/outcome/bleed", "2025-01-30"),
    ]
    assert (events[0]["baseline"], events[2]["value"], events[3]["site"]) == ({"age": 71.5}, True, "NA")


def with_dates(first, second):
    return CLEAN.replace("2025-01-02", first).replace("2025-01-20", second)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace(",", ";").replace("71.5", "71,5").encode("cp1252"),
        CLEAN.replace(",", " , ").replace("enrolled_at", "Enrolled At").replace("drug", "DRUG"),
        CLEAN.replace(",1,0", ",Yes,FALSE").replace(",,0,", ",NA,0.0,#N/A"),
        "Export, of 1 March\n\n" + CLEAN.replace("\n", "\n,,,,,,\n"),
        CLEAN + CLEAN,
        with_dates("01/02/2025", "1/20/2025"),
        with_dates("02/01/2025 00:00", "20/01/2025 12:00 AM"),
        with_dates("02-Jan-25", '"January 20, 2025"'),
        with_dates("45659", "20JAN2025"),
        with_dates("2025-01-02 00:00:00", "20.1.2025"),
    ],
)
def test_an_ordinary_file_gives_the_same_events_as_a_clean_one(content):
    assert read(content).events == read(CLEAN).events


@pytest.mark.parametrize("cell", ["2025-01-02T01:00+01:00", "2025-01-02 00:00"])
def test_a_time_of_day_is_not_marked_as_a_date(cell):
    timed, dated = read(with_dates(cell, "2025-01-20")).events[0], read(CLEAN).events[0]
    assert timed.occurred_at == dated.occurred_at
    assert (timed.date_as_reported, dated.date_as_reported) == (None, "2025-01-02")


@pytest.mark.parametrize(
    ("content", "advice"),
    [
        (CLEAN.replace(",1,0", ",maybe,0"), "line 2: column bleed: 'maybe' is not a yes or no"),
        (CLEAN.replace("placebo", ""), "line 3: column arm: is empty"),
        (CLEAN.replace("2025-01-20", ""), "line 3: column enrolled_at: is empty"),
        (CLEAN.replace("2025-01-20", "2025-02-30"), "is not a date"),
        (with_dates("03/04/2025", "05/04/2025"), "--dates %d/%m/%Y or --dates %m/%d/%Y"),
        (with_dates("13/04/2025", "04/13/2025"), "does not settle"),
        (CLEAN.replace("71.5", '"1,234"'), "decimal or a thousands mark"),
        (CLEAN.replace("71.5", "71,5"), "line 2: this row has more cells"),
        (CLEAN.replace("Genève", '"Genève'), "line 2: a quotation mark here opens a cell and never closes"),
        (CLEAN.replace("\n7,", "\n007,"), "line 3: this participant is also on line 2"),
        (CLEAN.replace("bleed", "bleeds"), "rename it to 'bleed'"),
        (CLEAN.replace("well", "BLEED"), "two columns are named 'bleed'"),
        (CLEAN.replace("participant", "subject"), "no header has a column named 'participant'"),
        (b"PK\x03\x04", "save the table as CSV"),
        ("\n", "empty"),
        (CLEAN.split()[0], "no rows"),
        (CLEAN.encode().replace(b"NA", b"\xe9"), "line 3: this is not UTF-8"),
    ],
)
def test_nothing_is_guessed_or_dropped(content, advice):
    assert advice in refusal(content)


def test_the_user_can_settle_what_the_file_does_not():
    content = with_dates("03/04/2025", "05/04/2025").replace("71.5", '"1,234"')
    enrolment = read(content, dates="%d/%m/%Y", decimal=",").events[0]
    assert (enrolment.occurred_at.month, enrolment.baseline["age"]) == (4, 1.234)


def test_what_was_assumed_or_passed_over_is_said():
    notes = " ".join(read(CLEAN.replace("well", "comment").encode("cp1252")).notes)
    assert all(word in notes for word in ("Windows-1252", "not used: 'comment'", "no column for: well"))


def test_a_source_maps_names_codes_and_dates():
    source = {
        "participant": "ID",
        "enrolled_at": "RAND",
        "time_zone": "America/New_York",
        "arm": {"column": "RX", "codes": {"A": "drug", "B": "placebo"}},
        "endpoints": {"bleed": {"column": "H", "codes": {"1": True, "2": False}, "missing": [9], "date": "HDATE"}},
    }
    content = "ID,RAND,RX,H,HDATE\nX,2025-07-01 20:00,b,2,2025-07-12\nY,2025-08-01,A,9,\n"
    first, outcome, second = read(content, PLAIN | {"sources": {"edc": source}}).events
    assert (first.arm, first.occurred_at) == ("placebo", datetime(2025, 7, 2, tzinfo=UTC))
    assert (outcome.value, outcome.occurred_at.day, second.participant) == (False, 12, "Y")


def test_rows_without_dates_keep_their_order_whatever_the_windows():
    events = read("participant,dose,dlt\nB,level 2,0\nA,1,1\n", dose_finding(window="28d")).events
    assert [event.id for event in events] == ["B/enrolment", "B/outcome/dlt", "A/enrolment", "A/outcome/dlt"]


def test_a_dose_that_could_be_a_level_or_a_label_is_refused():
    protocol = dose_finding() | {"doses": ["0.5", "1", "2"]}
    assert "could be a level or a dose's label" in refusal("participant,dose\nA,2\n", protocol)


def test_json_and_json_lines_read_alike_and_name_the_bad_line():
    events = harmful()
    lines = [json.dumps(event) for event in events]
    assert read("\r\n".join(lines * 2)).events == read(json.dumps(events, indent=1)).events
    assert refusal("\n".join([*lines[:2], "{oops}"])).startswith("line 3: this is not valid JSON")
    assert refusal("\n".join([lines[0], lines[0].replace("placebo", "drug")])).startswith(
        "line 2: id: e1 is used twice"
    )
