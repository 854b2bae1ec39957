"""Laboratory results, vital signs and doses from tables, REDCap, ODM and JSON. All the data are simulated."""

import json
import random
import re

import pytest
import yaml

from support.odm import element, event, form, group, item, items, odm, subject
from support.reference import ROOT
from support.trials import two_arms
from trialwatch.conduct.loading import load_protocol
from trialwatch.edc.files import merge, read_events, read_extract, read_in_parts
from trialwatch.protocol.events import as_json, parse_event
from trialwatch.protocol.problems import InvalidInput

USUAL = "participant;Collection date;Test;Result;Units;Ref. range\n"
LONG = {"occurred_at": "drawn", "analyte": "test", "value": "res", "unit": "u", "upper_limit": "hi"}
LIVER = {"all": [{"analyte": ["ALT"], "times_upper_limit": {"at_least": 3}}]}


def protocol_with(*, watching=False, **source):
    derived = {"liver": {"type": "binary", "window": "28d", "laboratory": LIVER}} if watching else {}
    return load_protocol(two_arms(derived) | ({"sources": {"edc": source}} if source else {}))


def read(text, **source):
    protocol = protocol_with(**source)
    events = read_events(text.encode(), protocol).events
    assert [parse_event(as_json(it), protocol) for it in events] == events
    return [it for it in events if it.type in ("laboratory", "dosing")]


def told(events, keys="analyte value unit upper_limit"):
    return sorted((tuple(getattr(it, key) for key in keys.split()) for it in events), key=str)


def refusal(text, **source):
    with pytest.raises(InvalidInput) as refused:
        read(text, **source)
    return str(refused.value)


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        *((it, (152, None, None)) for it in ("152", "152 H", "152H", "H 152", "152 (HH)", "152*", "152 ↑", "152 U/L")),
        *((it, (3.42, "<", None)) for it in ("<3.42", "< 3,42", "<3.42 L", "less than 3.42")),
        ("≥1 000", (1000, ">=", None)),
        ("-2,5", (-2.5, None, None)),
        *((it, (None, None, it)) for it in ("haemolysed", "2+", "120/80", "1:160", "15O", "5-10", "#VALUE!")),
    ],
)
def test_a_result_is_read_as_it_is_printed(cell, expected):
    assert told(read(f"{USUAL}P1;2025-03-01;ALT;{cell};U/L;10-40"), "value comparator text") == [expected]


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        *((it, (10, 40)) for it in ("10-40", "10 \N{EN DASH} 40", "10 to 40", "(10-40)", "10-40 IU/L")),
        ("3,5-5,1", (3.5, 5.1)),
        ("-2 - 2", (-2, 2)),
        *((it, (None, 40)) for it in ("<40", "≤ 40", "up to 40")),
        (">60", (60, None)),
        *((it, (None, None)) for it in ("", "negative")),
    ],
)
def test_a_range_is_read_from_one_cell(cell, expected):
    assert told(read(f"{USUAL}P1;2025-03-01;ALT;5;U/L;{cell}"), "lower_limit upper_limit") == [expected]


@pytest.mark.parametrize(
    ("row", "complaint"),
    [
        (";ALT;5;U/L;10-40", "column Collection date: is empty"),
        ("2025-03-01;;5;U/L;10-40", "column Test: is empty"),
        ("2025-03-01;ALT;1,250 H;U/L;10-40", "column Result: '1,250' could have a decimal or a thousands mark"),
        ("2025-03-01;ALT;1.250;U/L;10-40", "column Result: '1.250' could have"),
        ("2025-03-01;ALT;5;U/L;M 10-40 F 7-35", "column Ref. range: 'M 10-40 F 7-35' is not a normal range"),
        ("2025-03-01;ALT;5;U/L;40-10", "lower limit above the upper"),
        ("2025-03-01;BILI;2 mg/dL;umol/L;3-21", "has several units"),
    ],
)
def test_a_row_that_cannot_be_read_is_named(row, complaint):
    said = refusal(f"{USUAL}P1;2025-02-01;ALT;5;U/L;10-40\nP1;{row}")
    assert "line 3" in said
    assert complaint in said


def test_any_column_of_the_file_can_show_its_decimal_mark():
    assert told(read(f"{USUAL}P1;2025-03-01;NA;<1,250;g/L;3,5-5,125")) == [("NA", 1.25, "g/L", 5.125)]


def test_ids_rest_on_neither_order_nor_spelling_nor_values_and_repeats_are_all_kept():
    rows = ["2025-03-13;ALT;5", "2025-03-13;ALT;7", "2025-03-13;AST;5", "2025-03-14;ALT;5"]
    first = read(USUAL + "".join(f"P1;{it};U/L;<40\n" for it in rows))
    random.Random(1).shuffle(rows)
    text = USUAL + "".join(f"P1;{it};U/L;<40\n" for it in rows).replace("2025-03-13", "13/03/2025")
    assert len({it.id for it in first}) == 4
    assert set(read(text)) == set(first)
    assert {it.id for it in read(text.replace(";7;", ";700;"))} == {it.id for it in first}


def test_the_time_of_day_can_have_its_own_column():
    text = "participant,drawn,at,test,res,u,hi\nP1,2025-07-01,2:30 pm,ALT,5,,\nP1,2025-07-01,,ALT,6,,\n"
    events = read(text, laboratory=LONG | {"time": "at"}, time_zone="Europe/Paris")
    assert [(as_json(it)["occurred_at"], it.date_as_reported) for it in events] == [
        ("2025-06-30T22:00:00Z", "2025-07-01"),
        ("2025-07-01T12:30:00Z", None),
    ]


def test_a_wide_table_takes_ranges_from_its_columns_or_by_the_participants_site_and_sex():
    ranges = [
        {"analyte": "ALT", "unit": "U/L", "upper_limit": 50, "where": {"site": "02"}},
        {"analyte": "ALT", "unit": "U/L", "upper_limit": 33, "where": {"sex": "F"}},
        {"analyte": "BILI", "unit": "umol/L", "upper_limit": 21},
    ]
    analytes = {"ALT": "alt", "BILI": {"value": "bili", "unit": "bili_unit", "upper_limit": "bili_uln"}}
    protocol = protocol_with(laboratory={"occurred_at": "seen", "analytes": analytes, "ranges": ranges})
    people = "participant,arm,enrolled_at,site,sex\n" + "".join(
        f"{name},drug,2025-01-01,{rest}\n" for name, rest in (("A", "01,F"), ("B", "02,F"), ("C", "01,M"))
    )
    visits = "participant,seen,alt,bili,bili_unit,bili_uln\n"
    visits += "A,2025-02-01,1,4,,\nA,2025-03-01,,5,mg/dL,\nB,2025-02-01,2,6,µmol/l,17\nC,2025-02-01,3,,,\n"
    events = merge([read_extract(it.encode(), protocol) for it in (visits, people)], protocol)
    assert told([it for it in events if it.type == "laboratory"]) == [
        ("ALT", 1, "U/L", 33),
        ("ALT", 2, "U/L", 50),
        ("ALT", 3, None, None),
        ("BILI", 4, "umol/L", 21),
        ("BILI", 5, "mg/dL", None),
        ("BILI", 6, "µmol/l", 17),
    ]


def test_a_mapped_column_that_is_absent_does_not_pass_for_missing_data():
    assert "there is no column 'hi'" in refusal("participant,drawn,test,res,u\nP1,2025-03-01,ALT,5,", laboratory=LONG)


def test_a_table_that_lacks_one_of_the_usual_columns_is_told_which():
    assert "has no column 'occurred_at'" in refusal("participant,when,test,result,unit\nP1,2025-03-01,ALT,5,U/L")


def test_what_could_be_the_drugs_concentrations_is_not_taken_for_laboratory_results():
    assert "concentrations of the drug" in refusal("participant,occurred_at,analyte,value\nP1,2025-03-01,drug,5")


def test_vital_signs_and_doses_have_usual_names_too():
    text = "participant,date,vital sign,result,unit,position\n"
    signs = read(text + "P1,2025-03-01,SYSBP,120,mmHg,supine\nP1,2025-03-01,SYSBP,95,mmHg,standing\n")
    assert told(signs, "vital_sign position value") == [(True, "standing", 95), (True, "supine", 120)]
    doses = "participant,dose date,amount,unit,end date\nP1,2025-03-01,,,\nP1,2025-03-02,2.5,mg,2025-03-09\n"
    assert told(read(doses), "date_as_reported amount unit") == [("2025-03-01", None, None), ("2025-03-02", 2.5, "mg")]
    assert "is before the first dose" in refusal(doses.replace("03-09", "02-09"))


def test_redcap_has_them_in_repeating_instruments_and_on_the_forms_of_a_visit():
    text = (
        "record_id,redcap_event_name,redcap_repeat_instrument,redcap_repeat_instance,"
        "seen,sbp,mg,visit_complete,drawn,test,res,u,hi,labs_complete\n"
        "1,screening_arm_1,,,2025-02-01,150,,2,,,,,,\n"
        "1,week_1_arm_1,,,2025-03-01,140,10,2,,,,,,\n"
        '1,week_1_arm_1,labs,1,,,,,2025-03-02,1,"12,5",U/L,40,2\n'
        "1,week_1_arm_1,labs,2,,,,,2025-03-02,2,130 H,U/L,35,2\n"
    )
    source = {
        "format": "redcap",
        "laboratory": LONG | {"form": "labs", "analyte": {"column": "test", "codes": {"1": "ALT", "2": "AST"}}},
        "vital_signs": {"occurred_at": "seen", "analytes": {"SYSBP": "sbp"}},
        "dosing": {"occurred_at": "seen", "amount": "mg", "amount_in": "mg"},
    }
    events = read(text, **source)
    assert told([it for it in events if it.type == "dosing"], "date_as_reported amount unit") == [
        ("2025-03-01", 10, "mg")
    ]
    assert told([it for it in events if it.type == "laboratory"]) == [
        ("ALT", 12.5, "U/L", 40),
        ("AST", 130, "U/L", 35),
        ("SYSBP", 140, None, None),
        ("SYSBP", 150, None, None),
    ]
    assert {it.id for it in read(text.replace("03-02", "03-03"), **source)} == {it.id for it in events}


def test_odm_has_them_in_repeating_groups_with_the_forms_date_and_each_items_unit():
    def result(key, test, value, unit):
        measured = item("res", value, element("MeasurementUnitRef", MeasurementUnitOID=unit))
        return group("RESULT", items(test=test, hi=40), measured, key=key)

    groups = group("HEAD", items(drawn="2025-03-01")), result(1, "ALT", 50, "MU.1"), result(2, "BILI", 9, "MU.2")
    unit = {"column": "res@unit", "codes": {"MU.1": "U/L", "MU.2": "umol/L"}}
    text = odm(subject("P1", event("V1", form("LAB", *groups))))
    events = read(text, format="odm", laboratory=LONG | {"unit": unit})
    assert told(events) == [("ALT", 50, "U/L", 40), ("BILI", 9, "umol/L", 40)]


def test_messages_that_come_one_by_one_do_not_replace_each_other():
    protocol = protocol_with(format="json", laboratory=LONG)
    sent = [("ALT", "01", 1), ("AST", "01", 2), ("ALT", "02", 3), ("ALT", "01", 4)]
    bodies = ({"participant": "P1", "test": test, "drawn": f"2025-03-{day}", "res": it} for test, day, it in sent)
    events = merge([read_extract(json.dumps(it).encode(), protocol) for it in bodies], protocol)
    assert told(events, "analyte value") == [("ALT", 3), ("ALT", 4), ("AST", 2)]


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("participant,arm,ALT (U/L),salt\nP1,drug,500,1", "may hold results that a rule needs: 'ALT (U/L)'. Map"),
        (f"{USUAL}P1;2025-03-01;T17;500;U/L;<40", "The rules read 'ALT', and the file has no result of that name"),
        ("participant,date,test,result,Norm\nP1,2025-03-01,ALT,500,40", "perhaps from 'Norm'"),
        ("participant,arm,dose_date\nP1,drug,2025-03-01", "'dose_date' was not read. The safety rules count from"),
    ],
)
def test_what_a_rule_needs_and_nothing_reads_is_warned_of(text, warning):
    for reader in (read_events, read_extract):
        assert warning in " ".join(reader(text.encode(), protocol_with(watching=True)).notes)
        assert warning not in " ".join(reader(text.encode(), protocol_with()).notes)


def test_another_name_for_the_same_analyte_is_no_cause_for_a_warning():
    test = {"analyte": ["SGPT"], "times_upper_limit": {"at_least": 3}}
    protocol = load_protocol(two_arms({"liver": {"type": "binary", "window": "28d", "laboratory": {"all": [test]}}}))
    assert read_events(f"{USUAL}P1;2025-03-01;ALT;500;U/L;<40".encode(), protocol).notes == []


def test_a_long_file_is_read_in_parts_that_amount_to_the_whole():
    rows = [f"P{who};2025-03-{day:02};ALT;{who + day};U/L;<40\n" for day in range(1, 11) for who in range(9)]
    content, protocol = (USUAL + "".join(rows)).encode(), protocol_with()
    parts = list(read_in_parts(content, protocol, source=None, overrides=None, complete=False, cells=100))
    assert [len(it.extract.records) for it in parts] == [2, 2, 2, 3]
    assert set(merge(parts, protocol)) == set(read_events(content, protocol).events)


def test_the_manuals_examples_are_read():
    page = (ROOT / "docs/laboratory-data.md").read_text()
    assert [len(read(it)) for it in re.findall(r"```csv\n(.*?)```", page, re.DOTALL)] == [2, 1]
    long, wide = (yaml.safe_load(it)["sources"] for it in re.findall(r"```yaml\n(.*?)```", page, re.DOTALL))
    text = "Subject,Accession,Drawn,Assay,Reported,UOM,Expected\nP1,A1,2025-03-01,SGPT,5,U/L,<40\n"
    assert told(read(text, **long["central_lab"])) == [("ALT", 5, "U/L", 40)]
    text = "participant,sex,visit_date,alt,bili,bili_unit,bili_uln,sbp,pulse,dose_mg\nP1,M,2025-03-01,5,,,,120,,50\n"
    assert sorted(it.unit for it in read(text, **wide["visits"])) == ["U/L", "mg", "mmHg"]
