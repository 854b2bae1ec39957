"""Simulated files as other programs and people leave them: each is read rightly, or its fault is named."""

import io
import json

import pytest
from openpyxl import Workbook

from support.odm import element, form, group, item, odm, subject
from support.trials import two_arms
from trialwatch.conduct.loading import load_protocol
from trialwatch.edc.files import read_events
from trialwatch.protocol.problems import InvalidInput

TRIAL = two_arms({"dlt": {"type": "binary"}})
TABLE = "participant,arm,age,dlt\n1,drug,70,1\n2,placebo,60,0\n"
EVENT = json.dumps(
    {"id": "e", "type": "enrolment", "participant": "1", "occurred_at": "2026-01-05T09:00Z", "arm": "drug"}
)


def read(content, **source):
    protocol = load_protocol(TRIAL | ({"sources": {"edc": source}} if source else {}))
    return read_events(content.encode() if isinstance(content, str) else content, protocol)


def outcomes(content, **source):
    return {it.participant: it.value for it in read(content, **source).events if it.type == "outcome"}


def refusal(content, **source):
    with pytest.raises(InvalidInput) as caught:
        read(content, **source)
    return str(caught.value)


def workbook(change):
    book = Workbook()
    for line in TABLE.split():
        book.active.append(line.split(","))
    change(book.active)
    book.save(content := io.BytesIO())
    return content.getvalue()


def test_nobody_takes_anothers_outcome_across_ditto_marks():
    rows = [("seen at home", 0), ('"', 1), ("phoned", 1), ('"', 0), ("well", 0)]
    text = "participant\tarm\tnote\tdlt\n" + "".join(f"{n}\tdrug\t{a}\t{b}\n" for n, (a, b) in enumerate(rows, 1))
    assert outcomes(text) == {"1": False, "2": True, "3": True, "4": False, "5": False}
    assert "line 3: column site: has only a quotation mark" in refusal(text.replace("note", "site"))


@pytest.mark.parametrize("comment", ["# exported on 1 May\n", "// of {today}\r\n\r\n  # and more\n"])
def test_comments_in_json_are_passed_over_and_lines_keep_their_numbers(comment):
    assert read(f"{comment}{EVENT}\n{comment}").events == read(f"{comment}[{EVENT}]").events == read(EVENT).events
    assert refusal(f"{comment}{EVENT}\n{{}}").startswith(f"line {comment.count(chr(10)) + 2}:")


def test_a_title_in_brackets_is_not_json():
    assert outcomes(f"[Export of 1 May]\n{TABLE}") == {"1": True, "2": False}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (f"Exported on 1 May\n{EVENT}\n", "line 1: this is not JSON, as line 2 is"),
        (f"{EVENT[:-1]}\n{EVENT}\n", "line 1: this is not valid JSON"),
        ('Exported on 1 May\n<?xml version="1.0"?>\n<ODM/>', "line 1: this is not XML, as line 2 is"),
        (TABLE.replace(",", "  "), "line 1: this header has one column"),
        ("'participant','arm'\n'1','drug'\n", "single quotes"),
        ("".join(f'"{line}"\n' for line in TABLE.split()), "each row is one quoted cell"),
        ("About\n" * 60 + TABLE, "line 61: this header is below the first 50 rows"),
        (TABLE + "Total,,130,1\n", "line 4: 'Total' is a summary"),
        (b"$FL2@(#) IBM SPSS STATISTICS\x00\xff", "an SPSS data file"),
        (b"<stata_dta><header>", "a Stata data file"),
        (bytes(12) + b"\xc2\xea\x81\x60", "a SAS data set"),
        (b"RDX3\nX\n", "an R data file"),
        (b"%PDF-1.7", "a PDF document"),
        (b"<!DOCTYPE html><table>", "a web page"),
        (b"BZh91AY&SY", "neither ZIP nor gzip"),
    ],
)
def test_a_refusal_names_the_real_cause(content, cause):
    assert cause in refusal(content)


def test_a_redcap_export_without_dates_is_read_as_a_table_is():
    export = "record_id,arm,dlt,form_complete\n1,drug,1,2\n2,placebo,0,2\n"
    assert outcomes(export, format="redcap") == outcomes(export) == {"1": True, "2": False}
    assert any("has no dates" in note for note in read(export, format="redcap").notes)
    dated = "record_id,arm,dlt,dlt_at,form_complete\n1,drug,1,2026-01-05,2\n"
    assert "no column enrolled_at to count from" in refusal(dated) == refusal(dated, format="redcap")


@pytest.mark.parametrize("cell", [".", ".a", ".Z", "._", "<NA>", "#NULL!", "\\N"])
def test_each_programs_word_for_no_value_is_none(cell):
    assert outcomes(TABLE.replace("70,1", f"{cell},{cell}")) == {"2": False}


def test_what_a_workbook_does_not_show_is_told():
    hidden = workbook(lambda sheet: setattr(sheet.row_dimensions[3], "hidden", True))
    assert outcomes(hidden) == {"1": True, "2": False}
    assert "Rows that are hidden or filtered out, and were read like the rest: 1." in read(hidden).notes
    assert any("'Sheet Copy'" in it for it in read(workbook(lambda sheet: sheet.parent.copy_worksheet(sheet))).notes)
    assert "line 2: column dlt: the cells D2:D3 are merged" in refusal(workbook(lambda it: it.merge_cells("D2:D3")))
    assert outcomes(workbook(lambda sheet: sheet.cell(2, 4, "#NULL!"))) == {"2": False}


@pytest.mark.parametrize(
    ("column", "live", "gone"),
    [("Subject Status", "available", "removed"), ("deleted", "0", "1"), ("RecordActive", "1", "0")],
)
def test_rows_that_a_column_marks_as_removed_are_told_of(column, live, gone):
    text = f"participant,arm,{column}\n1,drug,{live}\n2,drug,{gone}\n"
    assert any(f"{column!r} seems to mark as removed: 1, the first on line 3" in note for note in read(text).notes)


def test_an_accent_written_apart_from_its_letter_is_the_same_code():
    mapped = {"dlt": {"column": "dlt", "codes": {"s\u00ed": True, "0": False}}}
    assert outcomes(TABLE.replace("70,1", "70,si\u0301"), endpoints=mapped) == {"1": True, "2": False}


def test_an_odm_item_in_two_units_is_told_of():
    def weighed(key, unit):
        return subject(
            key, form("F", group("G", item("age", "70", element("MeasurementUnitRef", MeasurementUnitOID=unit))))
        )

    assert any(
        "several units, which are not converted: age." in it
        for it in read(odm(weighed("1", "y"), weighed("2", "mo"))).notes
    )
    assert not any("units" in it for it in read(odm(weighed("1", "y"), weighed("2", "y"))).notes)
