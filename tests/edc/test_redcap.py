import csv
import io
import json
import random
from collections import Counter

import pytest

from support.reference import sample
from trialwatch.edc.records import Place
from trialwatch.edc.redcap import Field, is_redcap, read_dictionary, read_redcap
from trialwatch.protocol.problems import InvalidInput
from trialwatch.protocol.sources import Source


def read(text, dictionary=(), **source):
    content = text if isinstance(text, bytes) else text.encode()
    return read_redcap(content, Source.parse({"format": "redcap"} | source), dictionary)


def project(name, data="data.csv", *, described=True):
    fields = read_dictionary(sample(f"edc/redcap/{name}/dictionary.csv").read_bytes())
    return read(sample(f"edc/redcap/{name}/{data}").read_bytes(), fields if described else ()), fields


def rows(extract):
    return [row for record in extract.records for row in record.rows]


def column(extract, name):
    return [row.cells[name] for row in rows(extract) if name in row.cells]


def ticks(extract):
    return Counter(name for row in rows(extract) for name, cell in row.cells.items() if "___" in name and cell == "1")


@pytest.mark.parametrize("described", [True, False])
@pytest.mark.parametrize(
    ("name", "records", "lines", "columns", "fields"),
    [
        ("simple", 5, 5, 24, 16),
        ("longitudinal", 3, 18, 125, 95),
        ("repeating-instruments-sparse", 5, 9, 15, 11),
        ("vignette-repeating", 2, 17, 15, 9),
        ("checkboxes-1", 4, 4, 13, 4),
        ("decimal-comma-and-dot", 4, 4, 9, 8),
        ("dag", 3, 3, 17, 15),
        ("potentially-problematic-values", 2, 2, 5, 4),
        ("potentially-problematic-dictionary", 0, 0, 0, 6),
    ],
)
def test_every_sample_reads_to_its_stated_size(name, records, lines, columns, fields, described):
    extract, dictionary = project(name, described=described)
    names = {name for row in rows(extract) for name in row.cells}
    assert (len(extract.records), len(rows(extract)), len(names), len(dictionary)) == (records, lines, columns, fields)
    assert is_redcap(sorted(names, key=lambda name: name.endswith("_complete"))) == bool(records)


def test_the_samples_events_repeats_and_groups_are_found():
    extract, fields = project("longitudinal")
    assert [record.participant for record in extract.records] == ["100", "220", "304"]
    assert len({row.place.event for row in rows(extract)}) == 12
    assert sum(len(it.columns) for it in fields if it.type == "checkbox") == 25
    forms = Counter(row.place.form for row in rows(project("vignette-repeating")[0]))
    assert forms == {"": 2, "blood_pressure": 6, "laboratory": 4, "image": 5}
    sparse = project("repeating-instruments-sparse")[0]
    assert [len(record.rows) - 1 for record in sparse.records] == [3, 1, 0, 0, 0]
    assert column(sparse, "date_enrolled")[4] == ""
    assert {it.participant: it.site for it in project("dag")[0].records} == {
        "331-1": "daga",
        "331-2": "daga",
        "332-3": "dagb",
    }


def test_the_samples_checkboxes_and_numbers_are_found():
    boxes = project("checkboxes-1")[0]
    assert ticks(boxes).total() == 9
    assert column(boxes, "check_two___a") == ["1", "0", "0", ""]
    numbers = project("decimal-comma-and-dot")[0]
    assert column(numbers, "height_comma") == column(numbers, "height_dot") == ["1.54", "1.84", "1.95", "1.61"]
    assert column(project("potentially-problematic-values")[0], "date_before_validation")[0] == "before validation 1"


def test_the_labelled_sample_reads_as_the_raw_one():
    raw, labelled = project("simple")[0], project("simple", "data-label-values.csv")[0]
    assert ticks(raw) == ticks(labelled) == {f"race___{code}": 4 if code == 5 else 1 for code in range(1, 7)}
    assert column(raw, "ethnicity") == column(labelled, "ethnicity")
    assert Counter(record.site for record in labelled.records) == {"dag_1": 3, "dag_2": 1, None: 1}
    with pytest.raises(InvalidInput, match="raw data"):
        project("simple", "data-label-headers.csv")


def test_both_styles_of_dictionary_read_alike():
    downloaded, served = project("simple")[1], read_dictionary(sample("edc/redcap/simple/metadata.csv").read_bytes())
    assert [(it.name, it.form, it.choices) for it in served] == [(it.name, it.form, it.choices) for it in downloaded]
    assert served[6] == downloaded[6] == Field("dob", "demographics", "text", "Date of birth", {}, "date_ymd", True)
    assert project("potentially-problematic-dictionary")[1][3].label == 'Maybe I don\'t "look the part"'


def test_a_choice_is_split_at_its_first_comma():
    text = 'field_name,form_name,field_type,select_choices_or_calculations\nr,f,checkbox,"-99, No, never|A, Yes|Old"'
    (only,) = read_dictionary(text.encode())
    assert only.choices == {"-99": "No, never", "A": "Yes", "Old": "Old"}
    assert only.columns == ["r____99", "r___a", "r___old"]


def test_zeros_are_no_only_on_a_form_that_someone_answered():
    text = "record_id,x___1,x____1,x___unk,f_complete\n1,0,0,0,0\n2,0,0,0,2\n3,0,1,0,0\n4,0,0,1,2\n5,0,0,0,\n"
    extract = read(text, missing=["UNK"])
    assert column(extract, "x___1") == ["", "0", "0", "", ""]
    assert column(extract, "x____1") == ["", "0", "1", "", ""]


def test_a_mapping_may_name_codes_or_labels_whichever_the_export_has():
    fields = [Field("record_id", "f", "text"), Field("rx", "f", "radio", choices={"1": "Drug", "2": "Placebo"})]
    text = "record_id,rx,f_complete\n1,1,2\n2,Drug,Complete\n"
    assert column(read(text, fields, arm={"column": "rx", "codes": {"1": "a"}}), "rx") == ["1", "1"]
    assert column(read(text, fields, arm={"column": "rx", "codes": {"Drug": "a"}}), "rx") == ["Drug", "Drug"]


def test_labelled_events_and_instruments_get_their_unique_names():
    header = "record_id,redcap_event_name,redcap_repeat_instrument,redcap_repeat_instance,sbp,blood_pressure_complete\n"
    extract = read(
        header + "1,Deadline to return feedback (Arm 2: Drug B),Blood Pressure,3,120,Complete\n1,Dose 1,,2,,"
    )
    places = [Place("deadline_to_return_arm_2", "blood_pressure", "3"), Place("dose_1_arm_1", "", "2")]
    assert [row.place for row in rows(extract)] == places


def test_a_form_counts_once_complete_and_keeps_its_values_while_reopened():
    known, seen = None, []
    for line in ("1,5,0", "1,5,2", "1,6,1", "1,6,2"):
        known = read(f"record_id,score,visit_complete\n{line}", form_status="complete").records[0].after(known)
        seen.append(known.rows[0].cells.get("score"))
    assert seen == [None, "5", "5", "6"]


def test_an_adverse_event_does_not_wait_for_its_form_to_be_complete():
    harms = {"form": "ae", "term": "term", "occurred_at": "onset", "serious": "sae"}
    extract = read("record_id,term,onset,sae,ae_complete\n1,Sepsis,,1,0", form_status="complete", adverse_events=harms)
    assert [(row.place.form, row.cells.get("term")) for row in rows(extract)] == [("", None), ("ae", "Sepsis")]


def test_an_export_of_one_event_says_nothing_of_the_others():
    header = "record_id,redcap_event_name,score,f_complete\n"
    known = read(header + "1,a_arm_1,1,2\n1,b_arm_1,2,2").records[0]
    later = read(header + "1,b_arm_1,3,2")
    assert [row.cells["score"] for row in later.records[0].after(known).rows] == ["1", "3"]
    assert later.covers == []


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("record_id,x,f_complete\n1,1,2\n1,2,2", "line 3: this row repeats line 2"),
        ("record_id,x,f_complete\n,1,2", "line 2: the column 'record_id' is empty"),
        ("Record ID,Age,Complete?\n1,2,Complete", "raw data"),
        ('[{"record": "1", "field_name": "x", "value": "2"}]', "type=flat"),
        ('{"error": "You do not have permissions"}', "not a list"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_remedy(text, remedy):
    with pytest.raises(InvalidInput, match=remedy):
        read(text)


@pytest.mark.parametrize("seed", range(20))
def test_an_export_reads_alike_however_it_was_saved(seed):
    rng, header = random.Random(seed), ["study_id", "redcap_event_name", "note", "x___1", "f_complete"]
    lines = [
        [f"{record:03}", f"visit_{visit}_arm_1", rng.choice(['é, "so"', "a\nb", "", "1;2"]), rng.choice("01"), "2"]
        for record in range(1, rng.randint(2, 6))
        for visit in range(rng.randint(1, 3))
    ]
    wanted = {(line[0], line[1]): dict(zip(header, line, strict=True)) for line in lines}
    rng.shuffle(lines)
    text = io.StringIO()
    csv.writer(text, delimiter=rng.choice(",;\t|")).writerows([[rng.choice([it, it.upper()]) for it in header], *lines])
    saved = text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    for content in (saved, json.dumps(list(wanted.values()))):
        records = read(content).records
        assert {(it.participant, row.place.event): row.cells for it in records for row in it.rows} == wanted


def test_an_instrument_labelled_unlike_its_name_cannot_escape_the_mapping():
    harms = {"form": "ae", "term": "term", "occurred_at": "onset", "serious": "sae"}
    header = "record_id,redcap_repeat_instrument,redcap_repeat_instance,term,ae_complete\n"
    assert rows(read(header + "1,ae,1.0,Sepsis,2.0", adverse_events=harms))[0].place == Place("", "ae", "1")
    with pytest.raises(InvalidInput, match=r"line 2: .*export raw data"):
        read(header + "1,Side Effects,1,Sepsis,Complete", adverse_events=harms)
