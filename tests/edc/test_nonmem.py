"""Data sets in NONMEM's layout, all made up. The expected events follow from NONMEM's definitions of its columns."""

import io
import random
from math import exp, log

import openpyxl
import pytest

from trialwatch.edc.nonmem import Reading, read_data_set
from trialwatch.protocol.problems import InvalidInput
from trialwatch.stats.population.data import Dose, Sample

PLAIN = (Dose(0, 100), Sample(1, 8.5), Sample(4, 3))


def read(text, **options):
    """Rows are set apart by ` / `."""
    return read_data_set(text.replace(" / ", "\n").encode(), Reading(**options))


def events(text, **options):
    (participant,) = read(text, **options).population.participants
    return participant.events


@pytest.mark.parametrize(
    "text",
    [
        "ID,TIME,AMT,DV / 1,0,100,. / 1,1,.,8.5 / 1,4,.,3",
        "id,time,amt,dv,evid,mdv / 1,0,100,0,1,1 / 1,1,0,8.5,0,0 / 1,2,0,0,2,1 / 1,3,0,77,0,1 / 1,4,0,3,0,0",
        "# ID and TIME are as usual / #ID,TIME,AMT,DV / 1,0,100,NA / # a note, with, many, more, commas / "
        "1,1,NA,8.5 / #1,2,.,99 / 1,4,NA,3",
        "C,ID,TIME,AMT,DV / .,1,0,100,. / C,1,0.5,.,99 / ,1,1,.,8.5 / Checked, 1, 2, 3, 4, 5 / .,1,4,.,3",
        "#,ID,TIME,AMT,DV / ,1,0,100,. / #,1,0.5,.,99 / ,1,1,.,8.5 / ,1,4,.,3",
        "ID,TIME,AMT,DV / 1,0,100,. / C1,0.5,.,99 / 1,1,.,8.5 / 1,4,.,3",
        "ID,TIME,AMT,DV / C1,0,100,. / C1,1,.,8.5 / C1,4,.,3",
        "  ID   TIME  AMT  DV /  1  0   100  . / C a note /  1  1\t.  8.5 /  1  4   .  3",
        "TABLE NO.  1 /  ID TIME AMT DV /  1.0E+00 0.0E+00 1.0E+02 0.0E+00 /  1 1.0E+00 0 8.5E+00 /  1 4 0 3",
        "ID\tTIME\tAMT\tDV / 1\t0\t100\t / 1\t1\t\t8.5 / 1\t4\t\t3",
        "ID;TIME;AMT;DV / 1;0;100; / 1;1;;8,5 / 1;4;;3",
        "Subject,Time,Amount,Conc / A,0,100, / A,1,,8.5 / A,4,,3",
        "ID,TIME,AMT,DV / 1,4,.,3 / 1,0,100,. / 1,1,.,8.5",
        "ID,TIME,AMT,DV,EVID / 1,0,100,0,101 / 1,1,0,8.5,0 / 1,4,0,3,0",
        "ID,TIME,AMT,DV,EVID / 1,0,100,0,4 / 1,1,0,8.5,0 / 1,4,0,3,0",
        "ID,TIME,AMT,DV / 1,08:30,100,. / 1,9:30,.,8.5 / 1,12:30:00,.,3",
        "ID,DATE,TIME,AMT,DV / 1,1/31/2026,22:00,100,. / 1,1/31/2026,23:00,.,8.5 / 1,2/1/2026,02:00,.,3",
        "ID,DAT1,TIME,AMT,DV / 1,1-2-2026,22:00,100,. / 1,1-2-2026,23:00,.,8.5 / 1,2-2-2026,02:00,.,3",
        "ID,DATE,TIME,AMT,DV / 1,1,22:00,100,. / 1,1,23:00,.,8.5 / 1,2,02:00,.,3",
        "ID,TIME,AMT,DV / 1,2026-01-31T22:00,100,. / 1,2026-01-31T23:00,.,8.5 / 1,2026-02-01T02:00,.,3",
    ],
)
def test_the_usual_ways_to_keep_one_history_agree(text):
    assert events(text) == PLAIN


def test_a_workbook_is_read():
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in [("#ID", "TIME", "AMT", "DV"), (1, 0, 100, "."), (1, 1, None, 8.5), (1, 4, None, 3)]:
        book.active.append(row)
    book.save(file)
    assert read_data_set(file.getvalue()).population.participants[0].events == PLAIN


def test_a_sample_at_a_repeated_dose_is_a_trough_and_otherwise_follows_the_rows():
    text = "ID,TIME,AMT,ADDL,II,DV / 1,0,5,3,0.1,. / 1,0,.,.,.,9 / 1,0.3,.,.,.,2 / 1,1,.,.,.,1 / 1,1,5,.,.,."
    assert events(text) == (
        *(Dose(0, 5), Sample(0, 9), Dose(0.1, 5), Dose(0.2, 5)),
        *(Sample(0.3, 2), Dose(0.3, 5), Sample(1, 1), Dose(1, 5)),
    )


@pytest.mark.parametrize(
    ("columns", "dose", "sample", "options", "expected"),
    [
        ("RATE", "50", ".", {}, Dose(0, 100, 2)),
        ("TINF", "2", ".", {}, Dose(0, 100, 2)),
        ("RATE,DUR", "-2,2", ".,.", {}, Dose(0, 100, 2)),
        ("CMT", "1", "2", {}, Dose(0, 100, oral=True)),
        ("CMT", "depot", "central", {}, Dose(0, 100, oral=True)),
        ("CMT", "2", "2", {}, Dose(0, 100)),
        ("CMT", "1", "1", {}, Dose(0, 100)),
        ("CMT", "1", "1", {"route": "extravascular"}, Dose(0, 100, oral=True)),
        ("ROUTE", "SC", ".", {}, Dose(0, 100, oral=True)),
        ("ROUTE", "IV bolus", ".", {}, Dose(0, 100)),
    ],
)
def test_how_a_dose_was_given(columns, dose, sample, options, expected):
    assert events(f"ID,TIME,AMT,DV,{columns} / 1,0,100,.,{dose} / 1,1,.,8,{sample}", **options)[0] == expected


@pytest.mark.parametrize(
    ("columns", "cells", "options"),
    [
        ("DV", "<0.5", {}),
        ("DV", "BLQ", {"limit": 0.5}),
        ("DV", "0", {"limit": 0.5}),
        ("DV,LLOQ", "0.3,0.5", {}),
        ("DV,MDV,BLQ,LLOQ", ".,1,1,0.5", {}),
        ("DV,BQL,LOQ", "0.25,Y,0.5", {}),
        ("DV,CENS,LIMIT", "0.5,1,0", {}),
        ("LNDV,CENS", f"{log(0.5)},1", {}),
    ],
)
def test_a_sample_below_the_limit_carries_the_limit(columns, cells, options):
    _, sample = events(f"ID,TIME,AMT,{columns} / 1,0,100{',.' * len(columns.split(','))} / 1,1,.,{cells}", **options)
    assert (sample.value, sample.below_limit) == (pytest.approx(0.5), True)


def test_a_zero_is_kept_as_the_first_dose_starts_and_is_otherwise_below_the_limit():
    text = "ID,TIME,AMT,DV,CMT / 1,0,100,.,1 / 1,0,.,0,2 / 1,1,.,8,2 / 1,24,.,0,2"
    with pytest.raises(InvalidInput, match=r"^line 5: column DV: is 0 or below the limit"):
        read(text)
    assert events(text, needs_limits=False)[1:] == (Sample(0, 0), Sample(1, 8), Sample(24, 0, below_limit=True))
    assert events(text, scale="linear")[-1] == Sample(24, 0)


def test_a_logarithm_of_zero_is_a_concentration_of_one():
    found = events("ID,TIME,AMT,DV / 1,0,100,0 / 1,1,0,0 / 1,2,0,-1", scale="log10")
    assert [it.value for it in found[1:]] == pytest.approx([1, 0.1])


def test_what_is_left_out_is_counted_and_noted_by_line():
    data = read(
        "ID,TIME,AMT,DV,WT,SEX,DVID / 1,-1,.,0.4,-99,F,1 / 1,0,100,.,70,F,. / 2,0,100,.,60,M,. / 1,1,.,8,.,F,1 / "
        "1,1,.,500,70,F,2 / 3,0,100,.,-99,M,. / 3,1,.,7,-99,M,1 / 4,1,.,7,80,M,1",
        covariates=["WT", "SEX"],
        categories=["SEX"],
        ignore={"dvid": ["2"]},
    )
    (kept,) = data.population.participants
    assert (kept.events, kept.covariates, data.left_out) == ((Dose(0, 100), Sample(1, 8)), {"WT": 70, "SEX": "f"}, 3)
    for words, line in [
        ("before any dose", 2),
        ("no sample", 4),
        ("same ID", 5),
        ("DVID = 2", 6),
        ("no WT", 7),
        ("no dose", 9),
    ]:
        assert any(words in note and note.endswith(f"Line {line}.") for note in data.notes), words
    assert any("taken as intravenous boluses" in it for it in data.warnings)


def test_a_covariate_that_changes_is_refused_unless_its_first_value_is_asked_for():
    text = "ID,TIME,AMT,DV,WT / 1,0,100,.,70 / 1,1,.,8,72"
    with pytest.raises(InvalidInput, match="line 3: column WT: changes with time"):
        read(text, covariates=["WT"])
    assert read(text, covariates=["WT"], first_covariates=True).population.participants[0].covariates == {"WT": 70}


def test_concentrations_that_rise_are_not_taken_for_those_of_a_bolus():
    text = "ID,TIME,AMT,DV" + "".join(f" / {it},0,100,. / {it},1,.,2 / {it},2,.,6 / {it},8,.,1" for it in range(3))
    with pytest.raises(InvalidInput, match="rise after 3 of the 3 boluses"):
        read(text)
    assert read(text, route="extravascular").population.has_oral
    assert any("Check the route" in note for note in read(text, route="intravenous").notes)


def profiles(curve, seed):
    """An early profile, and a later one that begins after any peak; with an error of 15%."""
    draw, text = random.Random(seed), "ID,TIME,AMT,DV"
    for who in range(24):
        for start, hours in (0, (0.5, 1, 2, 8)), (100, (2, 4, 8)), (200, (2, 8)):
            text += f" / {who},{start},100,."
            text += "".join(f" / {who},{start + it},.,{curve(it) * draw.gauss(1, 0.15):.4f}" for it in hours)
    return text


@pytest.mark.parametrize("seed", range(5))
def test_a_modest_rise_is_told_from_noise(seed):
    with pytest.raises(InvalidInput, match="of the 24 boluses that were sampled soonest"):
        read(profiles(lambda hours: exp(-0.3 * hours) - exp(-1.6 * hours), seed))
    assert read(profiles(lambda hours: exp(-0.1 * hours), seed)).warnings


def test_a_route_that_is_given_needs_no_warning():
    assert not read("ID,TIME,AMT,DV / 1,0,100,. / 1,1,.,8", route="intravenous").warnings
    assert not read("ID,TIME,AMT,DV,RATE / 1,0,100,.,50 / 1,1,.,8,.").warnings


def test_a_fault_on_many_lines_is_told_once_and_hides_no_other():
    text = "ID,TIME,AMT,DV" + "".join(f" / {it},0,-1,." for it in range(14)) + " / 20,.,.,8"
    with pytest.raises(InvalidInput) as refusal:
        read(text)
    assert str(refusal.value).splitlines() == [
        "line 2: column AMT: is negative; correct it. Also on lines 3, 4, 5, 6, 7, 8, 9, 10, 11, 12 and 3 more.",
        "line 16: column TIME: is empty; fill it in, or remove the row",
    ]


def test_logarithms_that_are_all_positive_are_not_taken_for_concentrations():
    doses = enumerate([50, 100, 200, 400] * 2)
    text = "ID,TIME,AMT,DV" + "".join(f" / {who},0,{dose},. / {who},1,.,{log(dose)}" for who, dose in doses)
    with pytest.raises(InvalidInput, match="as if it were a logarithm"):
        read(text)
    assert read(text, scale="log").population.observed.max() == pytest.approx(400)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "the file is empty"),
        ("1,0,100,0 / 1,1,0,8", "no header has a column ID"),
        ("ID,AMT,DV / 1,100,.", "line 1: there is no column TIME"),
        ("ID,TIME,AMT,DV,DV / 1,0,100,.,.", "line 1: two columns are named 'DV'"),
        ("ID TIME AMT DV / 1 0 100 . / 1 1 8", "line 3: this row has 3 cells"),
        ("ID,TIME,AMT,DV / 1,0,100,. / 1,-1,.,8", "line 3: column TIME: is negative"),
        ("ID,TIME,AMT,DV / 1,0,100,. / 1,.,.,8", "line 3: column TIME: is empty"),
        ("ID,TIME,AMT,DV / 1,0,100,. / 1,1,.,-0.2", "line 3: column DV: is negative; say --dv log"),
        ("ID,TIME,AMT,DV / 1,0,100,. / 1,1,.,>50", "line 3: column DV: '>50' is a limit"),
        ("ID,TIME,AMT,DV / 1,0,100,. / 1,1,.,BLQ", "line 3: column DV: is 0 or below the limit, which is not given"),
        ("ID,TIME,AMT,DV / 1,0,100,. / 1,1,100,8", "line 3: column DV: this row has both"),
        (
            "ID,TIME,AMT,DV / 1,0,100,. / 1,1,.,8 / 2,0,9,. / 1,0,50,.",
            "line 5: gives a dose at the same time as line 2",
        ),
        ("ID,TIME,AMT,DV / 1,0,9,. / 1,12,9,. / 1,1,.,8 / 1,12,.,2", "line 5: column TIME: is that of the bolus"),
        ("ID,TIME,AMT,DV,OCC / 1,0,9,.,1 / 1,4,.,8,1 / 1,1,.,8,2", "line 4: column TIME: starts again when OCC"),
        ("ID,TIME,AMT,DV / 1,22:00,9,. / 1,02:00,.,8", "line 3: column TIME: .* add a column DATE"),
        ("ID,DATE,TIME,AMT,DV / 1,1,8,9,. / 1,2,9,.,8", "TIME: could be the time of day"),
        ("ID,DATE,TIME,AMT,DV / 1,1/2/2026,8:00,9,.", "line 2: column DATE: .* day first"),
        ("ID,TIME,AMT,DV,EVID / 1,0,9,.,0", "line 2: column AMT: has an amount, but EVID 0"),
        ("ID,TIME,AMT,DV,EVID / 1,0,9,.,1 / 1,5,.,1,0 / 1,0,9,.,4", "line 4: column EVID: a reset"),
        ("ID,TIME,AMT,DV,EVID / 1,0,9,.,1 / 1,5,.,.,3", "line 3: column EVID: a reset"),
        ("ID,TIME,AMT,DV,SS,II / 1,0,9,.,2,12", "line 2: column SS: is read only as 1"),
        ("ID,TIME,AMT,DV,SS,RATE,EVID / 1,0,0,.,1,5,1", "line 2: column SS: is read only as 1"),
        ("ID,TIME,AMT,DV,SS / 1,0,9,.,1", "line 2: column II: should be above 0"),
        ("ID,TIME,AMT,DV,SS,II,DUR / 1,0,9,.,1,12,13", "line 2: column II: .* no shorter than an infusion"),
        ("ID,TIME,AMT,DV,SS,II / 1,0,.,3,.,. / 1,0,9,.,1,12", "line 2: this sample seems to be a trough"),
        ("ID,TIME,AMT,DV,SS,II / 1,0,9,.,.,. / 1,95,.,3,.,. / 1,96,9,.,1,12", "line 3: this sample seems"),
        ("ID,TIME,AMT,DV,SS,II,ADDL / 1,0,9,.,.,12,5 / 1,30,5,.,1,12,.", "line 2: column ADDL: repeats this dose past"),
        ("ID,TIME,AMT,DV,ADDL / 1,0,9,.,3", "line 2: column II: should be above 0"),
        ("ID,TIME,AMT,DV,RATE / 1,0,9,.,-1", "line 2: column RATE: -1 asks for the rate"),
        ("ID,TIME,AMT,DV,RATE / 1,0,9,.,-2", "line 2: column RATE: -2 asks for the duration"),
        ("ID,TIME,AMT,DV,RATE,DUR / 1,0,9,.,3,1", "line 2: column RATE: makes the infusion last 3"),
        ("ID,TIME,AMT,DV,RATE,CMT / 1,0,9,.,3,1 / 1,1,.,8,.,2", "line 2: an extravascular dose with a rate"),
        ("ID,TIME,AMT,DV,CMT / 1,0,9,.,1 / 1,1,.,8,2 / 1,1,.,8,3", "line 4: column CMT: has several values"),
        ("ID,TIME,AMT,DV,CMT / 1,0,9,.,3 / 1,1,.,8,1", "line 2: column CMT: does not show whether"),
        ("ID,TIME,AMT,DV,YTYPE / 1,0,9,.,. / 1,1,.,8,1 / 1,1,.,8,2", "line 4: column YTYPE: .* --ignore YTYPE=2"),
        ("ID,TIME,AMT,DV,ADM / 1,0,9,.,1 / 2,0,9,.,2", "line 3: column ADM: seems to give several routes"),
        ("ID,TIME,AMT,DV,ROUTE / 1,0,9,.,1 / 1,1,.,8,1", "line 2: the route of this dose is not clear"),
        ("ID,TIME,AMT,DV,ROUTE,CMT / 1,0,9,.,iv,1 / 1,1,.,8,.,2", "line 2: CMT says extravascular, and ROUTE says"),
        ("ID,TIME,AMT,DV,CENS / 1,0,9,.,0 / 1,1,.,8,-1", "line 3: column CENS"),
        ("ID,TIME,AMT,DV,CENS,LIMIT / 1,0,9,.,0,. / 1,1,.,8,1,2", "line 3: column LIMIT"),
        ("ID,TIME,AMT,DV,EXCL / 1,0,9,.,0 / 1,1,.,8,1", "line 3: column EXCL: seems to mark rows"),
        ("ID,TIME,AMT,DV / 1,0,9,.", "no participant has a dose and a sample"),
    ],
)
def test_what_cannot_be_read_rightly_is_refused_with_its_cause(text, message):
    with pytest.raises(InvalidInput, match=message):
        read(text)
