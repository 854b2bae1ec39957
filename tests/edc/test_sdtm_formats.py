"""SDTM as rows: every format gives the same, and a file that is not whole is refused."""

import gzip
import random
import zlib
from collections import Counter
from contextlib import suppress

import pytest

from support.reference import sample
from support.sdtm import FORMATS, as_csv, as_json, as_ndjson, as_xpt, domain
from trialwatch.edc.records import Scope
from trialwatch.edc.sdtm import is_sdtm, read_sdtm
from trialwatch.protocol import limits
from trialwatch.protocol.problems import InvalidInput, TooLarge
from trialwatch.protocol.sources import Source

DOSES = domain(
    "EX",
    "USUBJID EXTRT EXDOSE EXSTDTC VISIT",
    ("007", "PLACEBO", 0, "2025-01-02", "DAY 1"),
    ("008", "Caféine", -0.25, "2025-01", "DAY 1"),
    ("008", "Caféine", None, "2025-02-03T10:15", "WEEK 4"),
)


def read(content, **settings):
    return read_sdtm(content, Source(format="sdtm", **settings))


def rows_of(content, **settings):
    return [row for record in read(content, **settings).records for row in record.rows]


def cells_of(content, **settings):
    return [row.cells for row in sorted(rows_of(content, **settings), key=lambda row: row.line)]


def published(name):
    return cells_of(sample(f"edc/sdtm/{name}").read_bytes())


def tally(rows, column):
    return Counter(row[column] for row in rows)


def simulated_events(draw):
    def one():
        who, term = draw.choice(["001", "002", "Å-3"]), draw.choice(["RASH", 'Fall, "bad"', "Übelkeit", "頭痛"])
        onset, seen = draw.choice(["2025", "2025-03", "2025-03-04"]), draw.choice(["2025-04-01", "2025-05-01"])
        return who, term, onset, seen, draw.choice("YN"), draw.choice([None, 0, 17, round(draw.uniform(-9, 9), 4)])

    return domain("AE", "USUBJID AETERM AESTDTC AEDTC AESER AESTDY", *(one() for _ in range(draw.randint(1, 40))))


@pytest.mark.parametrize("form", FORMATS)
def test_every_format_keeps_zero_and_ids_and_replaces_only_its_own_domain(form):
    content = FORMATS[form](DOSES)
    extract = read(content)
    assert is_sdtm(content)
    assert [(it.participant, it.replaces) for it in extract.records] == [
        (it, [Scope(form="EX")]) for it in ("007", "008")
    ]
    assert (extract.covers, extract.notes) == ([], [])
    assert [row.place[:2] for row in extract.records[1].rows] == [("DAY 1", "EX"), ("WEEK 4", "EX")]
    doses = [(row["EXTRT"], row["EXDOSE"]) for row in cells_of(content)]
    assert doses == [("PLACEBO", "0"), ("Caféine", "-0.25"), ("Caféine", "")]


@pytest.mark.parametrize("seed", range(20))
def test_no_row_is_lost_or_renamed_by_another_format_order_or_numbering(seed):
    draw = random.Random(seed)
    events, found = simulated_events(draw), []
    for write in FORMATS.values():
        draw.shuffle(events)
        rows = rows_of(write([event | {"AESEQ": number} for number, event in enumerate(events)]))
        found.append({(row.cells["USUBJID"], row.place): row.cells | {"AESEQ": ""} for row in rows})
    assert len(found[0]) == len(events)
    assert all(other == found[0] for other in found)


@pytest.mark.parametrize("form", FORMATS)
def test_a_damaged_file_is_read_or_refused_and_never_crashes(form):
    draw, content = random.Random(form), FORMATS[form](DOSES)
    for _ in range(300):
        damaged = bytearray(content)
        for _ in range(draw.randint(1, 4)):
            damaged[draw.randrange(len(damaged))] = draw.randrange(256)
        is_sdtm(bytes(damaged))
        with suppress(InvalidInput):
            assert len(rows_of(bytes(damaged))) == len(DOSES) or "sv" in form  # text can lose a line's end


@pytest.mark.parametrize("form", [form for form in FORMATS if "sv" not in form])
def test_a_file_cut_anywhere_is_refused(form):
    content = FORMATS[form](DOSES)
    whole = len(content) - 160 if form == "xpt 5" else None  # its headers alone are a sound file with no rows
    for end in set(range(len(content))) - {whole}:
        with pytest.raises(InvalidInput):
            read(content[:end])


def test_version_8_has_long_names_and_says_how_many_rows_it_should_have():
    rows = domain("QS", "USUBJID A_LONGER_NAME", *[("007", "x" * 67)] * 3)  # each row fills one card
    assert cells_of(as_xpt(rows, version=8))[0]["A_LONGER_NAME"] == "x" * 67
    with pytest.raises(InvalidInput, match="should have 3 rows, and has 2"):
        read(as_xpt(rows, version=8)[:-80])


def test_a_long_transport_file_keeps_every_row():
    rows = domain("QS", "USUBJID QSSTRESN", *((str(number), number) for number in range(10_003)))
    assert [row["QSSTRESN"] for row in cells_of(as_xpt(rows))] == [str(number) for number in range(10_003)]


def test_a_transport_files_encoding_is_assumed_with_a_note_or_named():
    western = as_xpt(DOSES, encoding="cp1252")
    assert (cells_of(western)[1]["EXTRT"], "Windows-1252" in read(western).notes[0]) == ("Caféine", True)
    japanese = as_xpt([DOSES[0] | {"EXTRT": "プラセボ"}], encoding="euc_jp")
    assert cells_of(japanese, encoding="euc_jp")[0]["EXTRT"] == "プラセボ"
    with pytest.raises(InvalidInput, match="name its encoding"):
        read(japanese)


@pytest.mark.parametrize("pack", [zlib.compress, gzip.compress])
def test_a_file_that_swells_past_the_limit_is_refused(pack, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", limits.MEGABYTE)
    with pytest.raises(TooLarge, match="once unpacked"):
        read(pack(as_ndjson(DOSES) + b"\n" * limits.MEGABYTE))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (as_json(DOSES, records=4), "says 4 rows, and the file has 3"),
        (as_json(DOSES, rows=[["EX"]]), "line 1: this row should be a list of 7 values"),
        (b'{"datasetJSONVersion": "1.0.0", "clinicalData": {}}', "'1.0.0'; export it as version 1.1"),
        (b"**COMPRESSED** " * 16, "PROC CPORT"),
        (as_xpt(DOSES) + as_xpt(DOSES)[240:], "several datasets"),
        (as_xpt([{"DOMAIN": "TS", "TSVAL": "a title"}]), "no column USUBJID"),
        (as_csv([*DOSES, DOSES[0] | {"DOMAIN": "AE"}]), "line 5: DOMAIN: 'AE' is not EX"),
        (as_csv([*DOSES, DOSES[0] | {"USUBJID": ""}]), "line 5: USUBJID: is empty"),
        (b"DOMAIN,USUBJID,AETERM,AESTDTC\nAE,1,Rash,2025", "AESER: AE needs this column"),
        (b"DOMAIN,USUBJID,ARM,arm\nDM,1,A,B", "ARM: two columns have this name"),
        (b"DOMAIN,USUBJID,ARM\nDM,1,A\nDM,1,B", "line 3: ARM: 1 is also on line 2"),
    ],
    ids=lambda it: it if isinstance(it, str) else "",
)
def test_what_cannot_be_used_is_recognised_and_explained(content, message):
    assert is_sdtm(content)
    with pytest.raises(InvalidInput, match=message):
        read(content)


@pytest.mark.filterwarnings("ignore:column .* is duplicated")
def test_two_variables_of_one_name_are_refused():
    with pytest.raises(InvalidInput, match="EXTRT: two columns have this name"):
        read(as_xpt(DOSES).replace(b"VISIT", b"EXTRT"))


def test_a_participant_twice_in_dm_with_the_same_values_is_one():
    assert len(rows_of(b'"",DOMAIN,USUBJID,ARM\n1,DM,007,A\n2,DM,007,A')) == 1


def test_the_parts_of_a_split_domain_do_not_replace_each_other():
    rows = domain("QS", "USUBJID QSTESTCD", ("007", "MMSE"))
    assert read(as_xpt(rows, name="QSMM")).records[0].replaces == [Scope(form="QSMM")]


@pytest.mark.parametrize(
    "content",
    [b"", b"USUBJID,arm\n1,a", b'{"id": "USUBJID,DOMAIN"}', b"x^ y,z", gzip.compress(b"participant,arm", mtime=0)],
)
def test_other_files_are_not_taken_for_sdtm(content):
    assert not is_sdtm(content)


# The counts below are those published with the samples.


def test_the_pilot_reads_to_its_counts():
    dm, ae, ds, ex = (published(f"pilot/{name}.xpt") for name in ("dm", "ae", "ds", "ex"))
    assert [(len(it), sum(len(name) <= 8 for name in it[0])) for it in (dm, ae, ds, ex)] == [
        (306, 25),
        (1191, 35),
        (596, 13),
        (591, 17),
    ]
    assert tally(dm, "ARMCD") == {"Pbo": 86, "Xan_Lo": 84, "Xan_Hi": 84, "Scrnfail": 52}
    assert tally(dm, "ACTARMCD") == {"Pbo": 86, "Xan_Lo": 96, "Xan_Hi": 72, "Scrnfail": 52}
    assert (len(tally(dm, "SITEID")), tally(dm, "DTHFL")["Y"], tally(dm, "RFICDTC")) == (17, 3, {"": 306})
    assert tally(ae, "AESEV") == {"MILD": 770, "MODERATE": 378, "SEVERE": 43}
    assert (len(tally(ae, "USUBJID")), tally(ae, "AESER")["Y"], tally(ae, "AEENDTC")[""]) == (225, 3, 473)
    assert sum(it["AESER"] == "N" and "Y" in it["AESDTH"] + it["AESLIFE"] + it["AESHOSP"] for it in ae) == 32
    assert Counter(len(it["AESTDTC"]) for it in ae) == {10: 1165, 7: 15, 4: 11}
    assert len(ae) - len({(it["USUBJID"], it["AETERM"], it["AESTDTC"]) for it in ae}) == 310
    assert tally(ds, "DSCAT")["DISPOSITION EVENT"] == 306
    assert [tally(ds, "DSDECOD")[it] for it in ("COMPLETED", "ADVERSE EVENT", "DEATH")] == [110, 92, 3]
    assert tally(ex, "EXDOSE") == {"0": 226, "54": 293, "81": 72}
    assert (len(tally(ex, "USUBJID")), tally(ex, "EXENDTC")[""]) == (254, 6)


def test_the_submission_example_reads_to_its_counts():
    dm, ae, ds = (published(f"dataset-json/{name}.json") for name in ("dm", "ae", "ds"))
    assert [(len(it), sum(len(name) <= 8 for name in it[0])) for it in (dm, ae, ds)] == [(18, 26), (74, 37), (53, 12)]
    assert (tally(dm, "ARMCD"), tally(dm, "DTHFL")["Y"]) == ({"PLACEBO": 5, "ZAN_LOW": 5, "ZAN_HIGH": 7, "": 1}, 3)
    assert (len(tally(ae, "USUBJID")), tally(ae, "AESER")["Y"]) == (13, 4)
    assert (tally(ae, "AEOUT")["FATAL"], tally(ae, "AEENDTC")[""]) == (3, 35)
    deaths = [it["USUBJID"] for it in ds if it["DSDECOD"] == "DEATH"]
    assert (tally(ds, "DSDECOD")["INFORMED CONSENT OBTAINED"], len(deaths), len(set(deaths))) == (18, 5, 3)


@pytest.mark.parametrize("name", ["dm.json", "dm.ndjson", "dm.dsjc", "ae.json", "ds.json"])
def test_dataset_json_equals_its_transport_file(name):
    assert published(f"dataset-json/{name}") == published(f"dataset-json/{name[:2]}.xpt")


def test_the_concentrations_read_to_their_counts():
    pc = published("csv/pc.csv")
    assert (len(pc), sum(len(name) <= 8 for name in pc[0]), len(tally(pc, "USUBJID"))) == (54, 21, 3)
    assert tally(pc, "PCSPEC") == {"PLASMA": 42, "URINE": 12}
    assert tally([it for it in pc if it["CONCENTRATION"] == "BLQ"], "PCSTRESN") == {"": 23, "0": 3}
    assert {it["PCTPTNUM"] for it in pc if it["PCTPT"] == "Pre-dose"} == {"-0.5"}
