"""Ordinary cells that could be read as something else: day numbers, codes for no value, and spellings."""

from datetime import UTC, datetime

import pytest

from support.trials import two_arms
from trialwatch.conduct.loading import load_protocol
from trialwatch.edc.files import merge, read_events, read_extract
from trialwatch.edc.mapping.doubts import missing_codes
from trialwatch.protocol.problems import InvalidInput

TRIAL = two_arms({"pain": {"type": "number"}, "death": {"type": "time_to_event"}})


def read(text, trial=TRIAL, **source):
    return read_events(text.encode(), load_protocol(trial | {"sources": {"edc": source}}))


def enrolled(cell, **source):
    return read(f"participant,arm,enrolled_at\nP,drug,{cell}\n", **source).events[0].occurred_at


# SAS and Stata count from 1960-01-01, R from 1970-01-01, and spreadsheets from 1899-12-30.
@pytest.mark.parametrize(
    ("cell", "dates"),
    [
        ("24110", "sas"),
        ("24110.0", "Stata"),
        ("20457", "r"),
        ("46026", "spreadsheet"),
        ("46026", None),
        ("2083104000", "sas"),
        ("2083104000000", "stata"),
        ("04JAN2026", "sas"),
    ],
)
def test_a_day_number_is_counted_as_its_program_counts(cell, dates):
    assert enrolled(cell, dates=dates) == datetime(2026, 1, 4, tzinfo=UTC)


def test_a_day_number_that_could_be_anyones_is_refused():
    with pytest.raises(InvalidInput, match=r"enrolled_at: .*--dates sas for 2026-01-04.*spreadsheet for 1966-01-03"):
        enrolled("24110")


@pytest.mark.parametrize("cell", ["-99", "0", "9999", "99999", "01-01-2999", "9999-09-09"])
@pytest.mark.parametrize("dates", [None, "sas"])
def test_a_code_is_no_date(cell, dates):
    with pytest.raises(InvalidInput, match="enrolled_at"):
        enrolled(cell, dates=dates)


def test_a_source_with_no_zone_takes_the_trials():
    assert enrolled("2026-01-04", trial=TRIAL | {"time_zone": "America/Chicago"}) == datetime(2026, 1, 4, 6, tzinfo=UTC)


@pytest.mark.parametrize(
    ("numbers", "codes"),
    [
        ([6, -99, 4, 5, 3, -96], [-99, -96]),
        ([0, 2, 5, 7, 10, -9], [-9]),
        ([0, 2, 10, 99], [99]),
        ([45, 71, 85, 999], [999]),
        ([9999], [9999]),
        ([45, 71, 85, 88, 99], []),  # ages
        ([-80, -35, 0, 20, -99, -95], []),  # per cent changes
        ([-4, -2, 0, 1, 3, -9], []),  # changes in a score
        ([30, 400, 999, 1521], []),  # days
        ([99], []),
    ],
)
def test_a_code_for_no_value_is_told_from_a_real_one(numbers, codes):
    assert missing_codes(numbers) == codes


def test_a_code_for_no_value_is_named_until_the_source_lists_it():
    text = "participant;arm;enrolled_at;pain;withdrawn_at\n1;drug;25-01-2026;6;\n2;drug;25-01-2026;-99;01-01-1900\n"
    notes = " ".join(read(text).notes)
    assert "Column pain has -99" in notes
    assert "Column withdrawn_at has 1900-01-01" in notes
    listed = read(text, missing=[-99, "01-01-1900"])
    assert "looks like" not in " ".join(listed.notes)
    assert [it.type for it in listed.events] == ["enrolment", "outcome", "enrolment"]


def test_a_site_has_one_spelling_in_a_file_and_across_files():
    files = [
        "participant,site,arm\n1,St James,drug\n2,ST  JAMES,drug\n3,York,drug\n",
        "participant,site,arm\n4,stjames,drug\n",
    ]
    protocol = load_protocol(TRIAL)
    reads = [read_extract(it.encode(), protocol) for it in files]
    assert [it.site for it in merge(reads, protocol)] == ["St James", "St James", "York", "St James"]
    assert "is taken to be 'St James'" in " ".join(reads[0].notes)


@pytest.mark.parametrize(
    ("first", "second", "sites"),
    [
        ("St. James", "st james", 1),
        ("Gen\u00e8ve", "Gene\u0300ve", 1),
        ("Site 1", "SITE1", 1),
        ("Leeds.", "\uff2ceeds", 1),
        ("1_12", "11_2", 2),
    ],
)
def test_only_spelling_joins_two_sites(first, second, sites):
    assert len({it.site for it in read(f"participant,site,arm\n1,{first},drug\n2,{second},drug\n").events}) == sites


def test_an_id_that_stands_for_no_value_is_named():
    assert "look like missing ids: 'NaN'; '#REF!'" in " ".join(read("participant,arm\nNaN,drug\n#REF!,drug\n").notes)


def test_ids_that_are_nearly_the_same_are_kept_apart_and_named():
    file = read("participant,site,arm\nP1,01,drug\np1,1,drug\n")
    assert [(it.participant, it.site) for it in file.events] == [("P1", "01"), ("p1", "1")]
    assert all(pair in " ".join(file.notes) for pair in ("'P1' and 'p1'", "'01' and '1'"))


def test_a_partial_date_is_not_put_before_an_enrolment_that_it_could_follow():
    text = "participant,arm,enrolled_at,death,death_at,withdrawn_at\nP,drug,2026-03-15,1,2026-03,2026-02\n"
    days = {it.type: it.occurred_at.day for it in read(text, partial_dates="earliest").events}
    assert days == {"enrolment": 15, "outcome": 15, "withdrawal": 1}


def test_a_redcap_export_with_no_dates_is_read_as_a_table_is():
    file = read("record_id,arm,pain,form_complete\n1,drug,1,2\n2,placebo,0,2\n", format="redcap")
    assert [it.id for it in file.events] == ["1/enrolment", "1/outcome/pain", "2/enrolment", "2/outcome/pain"]


def test_a_second_row_of_headings_is_named():
    with pytest.raises(InvalidInput, match="line 2: if this is a second row of headings"):
        read("participant,arm,pain\nSubject,Treatment,Pain score\n1,drug,3\n")
