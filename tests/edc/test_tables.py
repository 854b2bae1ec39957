"""Simulated tables of every shape, as text, workbooks and archives."""

import gzip
import io
import json
import os
import pty
import random
import select
import sys
from datetime import UTC, date, datetime, timedelta
from zipfile import ZIP_DEFLATED, ZipFile

import pytest
from openpyxl import Workbook
from openpyxl.utils.datetime import MAC_EPOCH

from support.deployment import run
from support.trials import two_arms
from trialwatch.cli.progress_line import showing_progress
from trialwatch.conduct.loading import load_protocol
from trialwatch.edc.files import merge, read_events, read_extract
from trialwatch.edc.progress import counted
from trialwatch.protocol import limits
from trialwatch.protocol.problems import InvalidInput, TooLarge

TRIAL = two_arms({"bleed": {"type": "binary", "window": "10d"}, "score": {"type": "number"}})
HEADER = ["participant", "enrolled_at", "arm", "age", "bleed"]
CLEAN = "participant,enrolled_at,arm,age,bleed\n007,2025-01-02,drug,1.234,1\n7,2025-01-20,placebo,,0\n"
HARMS = {"adverse_events": {"term": "term", "occurred_at": "onset", "serious": "serious", "grade": "grade"}}
LISTING = (
    "participant,term,onset,serious,grade\n007,Rash,2025-02-01,N,1\n007,Rash,2025-02-01,N,2\n7,Fall,2025-02-14,Y,3\n"
)


def protocol_with(**source):
    return load_protocol(TRIAL | ({"sources": {"edc": source}} if source else {}))


def as_bytes(content):
    return content.encode() if isinstance(content, str) else content


def events(content, **source):
    return read_events(as_bytes(content), protocol_with(**source)).events


def merged(*contents, complete=False, **source):
    """With `complete`, the last file is."""
    protocol, last = protocol_with(**source), len(contents) - 1
    reads = [read_extract(as_bytes(it), protocol, complete=complete and n == last) for n, it in enumerate(contents)]
    return {event.id: event for event in merge(reads, protocol)}


def refusal(content, **source):
    with pytest.raises(InvalidInput) as caught:
        events(content, **source)
    return str(caught.value)


def workbook(*rows, epoch=None, title="Data"):
    book = Workbook()
    book.epoch = epoch or book.epoch
    book.active.append(["About this export", "simulated"])
    sheet = book.create_sheet(title)
    for row in (["Export"], [], *rows):
        sheet.append(row)
    sheet["A4"].number_format = "000"
    book.save(content := io.BytesIO())
    return content.getvalue()


def clean_workbook(first=date(2025, 1, 2), age=1.234, **options):
    return workbook(HEADER, [7, first, "drug", age, True], [7, date(2025, 1, 20), "placebo", "#N/A", 0], **options)


def zipped(**files):
    with ZipFile(content := io.BytesIO(), "w", ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return content.getvalue()


def edited(book, old, new):
    with ZipFile(io.BytesIO(book)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert old in parts["xl/worksheets/sheet2.xml"]
    return zipped(**parts | {"xl/worksheets/sheet2.xml": parts["xl/worksheets/sheet2.xml"].replace(old, new)})


def test_a_table_of_observations_needs_no_mapping():
    table = (
        "participant,arm,enrolled_at,Endpoint,Value,Occurred At\n"
        "A,drug,2025-01-01,score,3,2025-02-01\nA,,,SCORE,4,2025-03-01\nA,drug,2025-01-01,bleed,yes,\n"
        "B,placebo,2025-01-02,,,\n"
    )
    assert [event.id for event in events(table)] == [
        "A/enrolment",
        "B/enrolment",
        "A/outcome/bleed",
        "A/outcome/score/2025-02-01T00:00:00Z",
        "A/outcome/score/2025-03-01T00:00:00Z",
    ]


@pytest.mark.parametrize(
    ("rows", "advice"),
    [
        ("A,scores,1,2025-02-01", "line 2: column endpoint: 'scores' is not a reported endpoint; did you mean 'score'"),
        ("A,score,high,2025-02-01", "line 2: column value: 'high' is not a number"),
        ("A,score,1,soon", "line 2: column occurred_at: 'soon' is not a date"),
        ("A,score,1,2025-02-01\nA,score,2,1 Feb 2025", "line 3: this row is also on line 2, with other values"),
        (",score,1,2025-02-01", "line 2: column participant: is empty"),
    ],
)
def test_a_bad_observation_is_named_by_its_row_and_column(rows, advice):
    assert advice in refusal(f"participant,endpoint,value,occurred_at\n{rows}\n")


def test_a_row_key_tells_a_participants_rows_apart():
    table = "participant,arm,enrolled_at,visit,score\nA,drug,2025-01-01,Day 7,1\nA,drug,2025-01-01,Day 90,2\n"
    chosen = {"endpoints": {"score": {"column": "score", "where": {"visit": "day 90"}}}}
    assert events(table, row_key="visit", **chosen)[1].value == 2
    assert "say in `row_key` what tells them apart" in refusal(table, **chosen)
    assert "line 3: column score: has '2' here and '1'" in refusal(table, row_key="visit")


def test_rows_of_a_listing_keep_their_ids_in_another_order_spelling_and_grade():
    header, *rows = LISTING.replace("2025-02-14", "14/02/2025").replace("Y,3", "Y,4").replace("Fall", "FALL").split()
    first = merged(LISTING, **HARMS)
    later = merged(LISTING, "\n".join([header, rows[2], *rows[:2]]), **HARMS)
    assert (len(first), later.keys()) == (3, first.keys())
    assert [event.grade for event in later.values()] == [1, 2, 4]


def test_a_listing_without_one_of_its_columns_is_refused():
    with pytest.raises(InvalidInput, match="there is no column 'serious'"):
        merged("participant,term,onset\nA,Fall,2025-02-01\n", **HARMS)


def test_a_table_leaves_absent_columns_and_participants_alone():
    known = merged(CLEAN, "participant,bleed,score\n007,,5\n")
    assert sorted(known) == ["007/enrolment", "007/outcome/score", "7/enrolment", "7/outcome/bleed"]
    assert (known["007/enrolment"].baseline, known["007/outcome/score"].occurred_at.year) == ({"age": 1.234}, 2025)


def test_a_complete_table_is_all_that_there_is_of_its_kind():
    fewer = "participant,enrolled_at,arm\n007,2025-01-02,drug\n"
    assert list(merged(CLEAN, fewer, complete=True)) == ["007/enrolment"]
    kinds = [it.type for it in merged(CLEAN, LISTING, fewer, complete=True, **HARMS).values()]
    assert kinds == ["enrolment", *["adverse_event"] * 3]
    known = merged(CLEAN, LISTING, "\n".join(LISTING.split()[:2]), complete=True, **HARMS)
    assert sorted(it.type for it in known.values()) == ["adverse_event", *["enrolment"] * 2, *["outcome"] * 2]
    with pytest.raises(InvalidInput, match="there is no column 'arm'"):
        merged(CLEAN, "participant,bleed\n007,1\n", complete=True)


def test_the_date_of_an_endpoint_that_the_table_lacks_is_an_unused_column():
    assert events("participant,arm,score_at\nA,drug,soon\n") == events("participant,arm\nA,drug\n")


def test_a_point_among_semicolons_is_not_taken_for_a_decimal_one():
    assert "line 2: column age: '1.234' could have a decimal or a thousands mark" in refusal(CLEAN.replace(",", ";"))


def test_a_table_source_that_names_sdtm_or_redcap_columns_gets_only_what_it_maps():
    table = "DOMAIN,USUBJID,ARM,RFSTDTC,SITEID,dm_complete\nDM,A,drug,2025-01-01,1,2\n"
    (enrolment,) = events(table, participant="USUBJID", enrolled_at="RFSTDTC")
    assert (enrolment.id, enrolment.site) == ("A/enrolment", None)


def test_each_format_reaches_its_reader_and_its_source():
    sources = {
        "hook": {"format": "json", "participant": "patient.id", "enrolled_at": "at"},
        "redcap": {"format": "redcap", "participant": "record_id"},
        "sdtm": {"format": "sdtm"},
        "odm": {"format": "odm"},
    }
    items = '<ItemData ItemOID="arm" Value="drug"/><ItemData ItemOID="enrolled_at" Value="2025-01-02"/>'
    redcap = {"record_id": "A", "redcap_event_name": "v_arm_1", "arm": "drug", "enrolled_at": "2025-01-02"}
    sdtm = {"DOMAIN": "DM", "USUBJID": "A", "ARM": "drug", "RFSTDTC": "2025-01-02"}
    files = [
        ("hook", '{"patient": {"id": "A"}, "arm": "drug", "at": "2025-01-02"}\n' * 2),
        ("redcap", json.dumps([redcap])),
        *((name, f"{','.join(it)}\n{','.join(it.values())}\n") for name, it in (("redcap", redcap), ("sdtm", sdtm))),
        *((name, workbook(list(it), list(it.values()))) for name, it in (("redcap", redcap), ("sdtm", sdtm))),
        (
            "odm",
            '<ODM xmlns="http://www.cdisc.org/ns/odm/v1.3" FileType="Snapshot"><ClinicalData StudyOID="S">'
            f'<SubjectData SubjectKey="A"><FormData FormOID="F"><ItemGroupData ItemGroupOID="G">{items}'
            "</ItemGroupData></FormData></SubjectData></ClinicalData></ODM>",
        ),
        (None, "participant,arm,enrolled_at\nA,drug,2025-01-02\n"),
        (
            None,
            '{"id": "A/enrolment", "type": "enrolment", "participant": "A", '
            '"arm": "drug", "occurred_at": "2025-01-02T00:00Z"}',
        ),
    ]
    protocol = load_protocol(TRIAL | {"sources": sources})
    for name, content in files:
        read = read_extract(gzip.compress(as_bytes(content)), protocol)
        (enrolment,) = (event for event in merge([read], protocol) if event.type == "enrolment")
        assert (read.name, enrolment.id, enrolment.occurred_at) == (
            name,
            "A/enrolment",
            datetime(2025, 1, 2, tzinfo=UTC),
        )


@pytest.mark.parametrize(
    "make",
    [
        clean_workbook,
        lambda: clean_workbook(epoch=MAC_EPOCH),
        lambda: clean_workbook(first=45659),
        lambda: clean_workbook(first=45659 - 1462, epoch=MAC_EPOCH),
        lambda: clean_workbook(first="2 Jan 2025", age=1.2340000000000002),
        lambda: edited(clean_workbook(), b"<v>1.234</v>", b"<f>1+0.234</f><v>1.234</v>"),
        lambda: edited(clean_workbook(), b'<dimension ref="A1:E5"', b'<dimension ref="A1:A1"'),
        lambda: zipped(**{"export.xlsx": clean_workbook()}),
        lambda: zipped(**{"folder/data.csv": CLEAN, "__MACOSX/._data.csv": ""}),
        lambda: gzip.compress(CLEAN.encode("utf-16")),
    ],
)
def test_workbooks_and_archives_give_the_same_events_as_plain_text(make):
    assert events(make()) == events(CLEAN)


def test_a_workbooks_own_numbers_and_dates_need_no_pattern_and_can_be_codes():
    assert events(clean_workbook(), decimal=",", dates="%d/%m/%Y", sheet="data") == events(CLEAN)
    assert events(clean_workbook(age=-9.9), missing=[-9.9])[0].baseline == {}


@pytest.mark.parametrize(
    ("make", "advice"),
    [
        (lambda: clean_workbook(age="#DIV/0!"), "line 4: column age: holds the error #DIV/0!"),
        (lambda: clean_workbook(age="=1+1"), "line 4: column age: has a formula that was never calculated"),
        (lambda: edited(clean_workbook(), b"<worksheet", b'<!DOCTYPE a [<!ENTITY b "c">]><worksheet'), "XML entities"),
        (lambda: edited(clean_workbook(), b"</sheetData>", b""), "this workbook cannot be read"),
        (lambda: clean_workbook()[:-100], "is damaged"),
        (lambda: gzip.compress(CLEAN.encode())[:-9], "is damaged"),
        (lambda: zipped(a=CLEAN, b=CLEAN), "holds 2 files"),
        (lambda: gzip.compress(gzip.compress(gzip.compress(gzip.compress(b"a")))), "archive of archives"),
        (lambda: b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "save it as .xlsx or CSV"),
    ],
)
def test_what_cannot_be_read_has_a_remedy(make, advice):
    assert advice in refusal(make())


def test_a_sheet_that_is_not_there_is_named():
    assert "'Date' is not a sheet of this workbook; did you mean 'Data'?" in refusal(clean_workbook(), sheet="Date")


def test_what_swells_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", limits.MEGABYTE)
    padding = b" " * (limits.MEGABYTE + 1)
    swollen = edited(clean_workbook(), b"<sheetData>", b"<sheetData>" + padding)
    for content in (gzip.compress(padding), zipped(a=padding), swollen):
        with pytest.raises(TooLarge, match="once unpacked"):
            events(content)


@pytest.mark.parametrize("seed", range(10))
def test_any_way_of_saving_a_table_gives_the_same_events(seed):
    draw = random.Random(seed)
    days = [date(2025, 1, 13) + timedelta(days=draw.randrange(300) * bool(n)) for n in range(30)]
    rows = [
        [f"{n:03}", day, draw.choice(["drug", "placebo"]), draw.randrange(200, 900) / 8, draw.random() < 0.3]
        for n, day in enumerate(days)
    ]

    def saved(separator=",", pattern="%Y-%m-%d", words=("0", "1"), mark=".", encoding="utf-8"):
        texts = [
            [who, day.strftime(pattern), arm, str(age).replace(".", mark), words[bleed]]
            for who, day, arm, age, bleed in rows
        ]
        return "\r\n".join(separator.join(cells) for cells in [HEADER, *texts]).encode(encoding)

    pattern = draw.choice(["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d%b%Y"])
    words, encoding = draw.choice([("no", "yes"), ("FALSE", "TRUE")]), draw.choice(["utf-8-sig", "utf-16", "cp1252"])
    untidy = saved(draw.choice(";\t|"), pattern, words, draw.choice(".,"), encoding)
    assert events(untidy) == events(workbook(HEADER, *rows)) == events(saved()) == list(merged(untidy, untidy).values())


@pytest.mark.parametrize("seed", range(3))
def test_a_damaged_file_is_read_or_refused_and_never_crashes(seed):
    draw, protocol, refused = random.Random(seed), protocol_with(**HARMS), 0
    for whole in (CLEAN.encode(), LISTING.encode(), gzip.compress(CLEAN.encode()), zipped(a=CLEAN), clean_workbook()):
        for _ in range(25):
            content = bytearray(whole)
            content[draw.randrange(len(content))] = draw.randrange(256)
            try:
                read_events(bytes(content), protocol)
            except InvalidInput:
                refused += 1
    assert refused > 25


@pytest.mark.slow
def test_replay_merges_several_files_and_names_the_one_at_fault(tmp_path):
    files = {"trial.json": json.dumps(TRIAL | {"sources": {"edc": HARMS}}), "ae.csv": LISTING, "dm.csv": CLEAN}
    for name, text in (files | {"bad.csv": LISTING.replace("Y,3", "Y,9")}).items():
        (tmp_path / name).write_text(text)
    paths = [tmp_path / name for name in files]
    assert "7 events, 2 participants" in run("replay", *paths).stdout
    assert "bad.csv: line 4: column grade" in run("replay", *paths, tmp_path / "bad.csv").stderr


def test_a_long_read_shows_a_terminal_how_far_it_has_come(monkeypatch):
    screen, terminal = pty.openpty()
    with os.fdopen(terminal, "w") as stream, os.fdopen(screen, "rb", buffering=0) as shown:
        monkeypatch.setattr(sys, "stderr", stream)
        with showing_progress("Reading data.csv"):
            list(counted(range(5000), "rows read"))
            assert select.select([shown], [], [], 30)[0]
            assert shown.read(200).startswith(b"\rReading data.csv: 5,000 rows read")


@pytest.mark.parametrize("site", ["", "site"])
def test_an_unmapped_listing_of_adverse_events_is_told_to_map_them(site):
    listing = f"participant,term,onset,serious,{site}\nA,Rash,2025-02-01,no,\n".encode()
    with pytest.raises(InvalidInput, match=r"not mapped: 'term', 'onset', 'serious'; .* under `adverse_events`"):
        read_events(listing, load_protocol(TRIAL))
    if site:
        assert "No adverse event was read" in " ".join(read_extract(listing, load_protocol(TRIAL)).notes)


def test_a_table_of_unknown_columns_has_them_named():
    with pytest.raises(InvalidInput, match="these are not known: 'test', 'result'"):
        merged("participant,test,result\nA,ALT,30\n")


def test_absent_columns_are_noted_in_the_order_of_the_protocol():
    numbers = {name: {"type": "number"} for name in ("weight", "age")}
    protocol = load_protocol(two_arms({name: {"type": "number"} for name in ("urea", "alt")}) | {"baseline": numbers})
    (note,) = read_events(b"participant,arm,enrolled_at\nA,drug,2025-01-01\n", protocol).notes
    assert note.endswith(f"no column for: {', '.join([*protocol.measured, 'weight', 'age'])}.")
    assert "urea, alt" in note
