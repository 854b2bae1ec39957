"""Times to event from time and status columns, ADaM's AVAL and CNSR, and a last contact. The data are simulated."""

from datetime import date

import pytest

from trialwatch.conduct.loading import load_protocol
from trialwatch.edc.files import read_events
from trialwatch.protocol.calendar import date_of, days_between
from trialwatch.protocol.problems import InvalidInput

TIMED = {"type": "time_to_event", "better": "longer"}


def protocol_with(endpoints=("death",), zone="UTC", **mapping):
    trial = {"id": "t", "title": "t", "arms": ["a", "b"], "rules": {}, "time_zone": zone}
    sources = {"edc": {"endpoints": mapping}} if mapping else {}
    return load_protocol(trial | {"endpoints": dict.fromkeys(endpoints, TIMED), "sources": sources})


def read(table, **settings):
    protocol = protocol_with(**settings)
    return read_events(table.encode(), protocol), protocol


def times(table, **settings):
    """Each report as its participant, endpoint, days from enrolment and status."""
    file, protocol = read(table, **settings)
    enrolments = {it.participant: it for it in file.events if it.type == "enrolment"}
    return [
        (it.participant, it.endpoint, days_between(enrolments[it.participant], it, protocol.zone), it.value)
        for it in file.events
        if it.type == "outcome"
    ]


@pytest.mark.parametrize("zone", ["UTC", "America/Chicago", "Australia/Sydney"])
@pytest.mark.parametrize(
    ("columns", "cells", "days"),
    [
        ("death,death_days", "1,200", 200),
        ("Death_Weeks,DEATH", "4,yes", 28),
        ("death_status,death_months", "1,12", 365),
        ("death_event,death_years", "1,1.5", 548),
        ("death_cnsr,death_days", "0,0", 0),
        ("AVAL,CNSR", "30,0", 30),
        ("PARAM,AVAL,CNSR", "Overall survival (Months),12,0", 365),
        ("PARAM,AVAL,CNSR", "5-year survival,12,0", 12),
        ("AVAL,AVALU,CNSR,PARAMCD", "2,WEEKS,0,OS", 14),
        ("enrolled_at,death,death_days", "2026-03-01 23:30,1,60", 60),
        ("enrolled_at,death,death_at,death_days", "2026-03-01,1,2026-03-11,junk", 10),
    ],
)
def test_usual_names_need_no_mapping(columns, cells, days, zone):
    assert times(f"participant,arm,{columns}\nP,a,{cells}\n", zone=zone) == [("P", "death", days, True)]


def test_a_source_names_the_time_its_unit_and_the_codes():
    death = {"column": "status", "codes": {"1": False, "2": True}, "time": "time", "unit": "weeks"}
    table = "participant,arm,time,status\nP,a,10,1\nQ,b,3,2\n"
    assert times(table, death=death) == [("Q", "death", 21, True), ("P", "death", 70, False)]


def test_without_dates_everyone_enters_before_any_follow_up_and_nobody_is_chased():
    file, _ = read("participant,arm,death,death_days\nP,a,0,90\nQ,b,1,0\nR,b,1,5\n")
    assert [it.participant for it in file.events] == list("PQQRRP")
    assert [it.final for it in file.events if it.type == "outcome"] == [False, False, True]
    assert "enter on one day" in " ".join(file.notes)


ADTTE = """participant,arm,PARAMCD,STARTDT,ADT,AVAL,CNSR,AVALC
P,a,PFS,2026-01-05,2026-01-14,10,0,
P,a,OS,2026-01-05,2026-02-03,30,2,
P,a,TTDE,2026-01-09,2026-01-09,1,0,
"""


@pytest.mark.parametrize("without", [None, "ADT"])
def test_adtte_has_a_row_for_each_parameter_and_counts_the_first_day_as_one(without):
    table = ADTTE.replace(f",{without},", ",other,")
    assert times(table, endpoints=["os", "pfs"]) == [("P", "pfs", 9, True), ("P", "os", 29, False)]
    file, protocol = read(table, endpoints=["os", "pfs"])
    assert date_of(file.events[-1], protocol.zone) == date(2026, 2, 3)


def test_a_parameter_is_chosen_by_where_and_one_that_is_not_found_is_said():
    assert times(ADTTE, endpoints=["relapse"], relapse={"column": "CNSR", "where": {"PARAMCD": "PFS"}}) == [
        ("P", "relapse", 9, True)
    ]
    assert "No row is read for relapse" in " ".join(read(ADTTE, endpoints=["relapse"])[0].notes)


def test_a_start_that_is_not_the_enrolment_is_said():
    table = "participant,arm,enrolled_at,STARTDT,AVAL,CNSR\nP,a,2026-01-01,2026-01-05,10,0\n"
    assert times(table) == [("P", "death", 13, True)]
    assert "STARTDT is not always the day of enrolment" in " ".join(read(table)[0].notes)


CONTACTS = """participant,arm,enrolled_at,dead,died,seen
P,a,2026-01-01,1,2026-01-11,2026-01-08
Q,b,2026-01-01,0,,2026-01-21
"""


@pytest.mark.parametrize("status", [{}, {"column": "dead"}])
def test_the_last_contact_dates_those_without_the_event(status):
    death = status | {"date": "died", "last_contact": "seen"}
    assert times(CONTACTS, death=death) == [("P", "death", 10, True), ("Q", "death", 20, False)]


@pytest.mark.parametrize(
    ("old", "new", "advice"),
    [
        ("1,2026-01-11", "1,", "give it in died"),
        ("1,2026-01-11", "0,2026-01-11", "says no, but died has a date"),
        ("2026-01-21", "", "give it in died or seen"),
    ],
)
def test_a_last_contact_never_stands_in_for_the_event(old, new, advice):
    with pytest.raises(InvalidInput, match=advice):
        read(CONTACTS.replace(old, new), death={"column": "dead", "date": "died", "last_contact": "seen"})


@pytest.mark.parametrize(
    ("columns", "cells", "advice"),
    [
        ("death", "1", "give the time to it in death_days"),
        ("death,time", "1,30", "map `date` or `time`"),
        ("death,death_days", "0,", "death_days: is empty"),
        ("death,death_days", "1,-99", "below 0"),
        ("death,death_years", "1,365", "too long"),
        ("death,death_days", "2,30", "not a yes or no"),
        ("AVAL,CNSR", "3.5,0", "has no unit"),
        ("AVAL,AVALU,CNSR", "3,cycles,0", "is in 'cycles'"),
        ("AVAL,CNSR", "3,-1", "is not 0 for the event"),
        ("enrolled_at,AVAL,CNSR", "2026-01-01,0,0", "set `first_day`"),
    ],
)
def test_what_cannot_be_timed_is_refused_with_the_remedy(columns, cells, advice):
    with pytest.raises(InvalidInput, match=advice):
        read(f"participant,arm,{columns}\nP,a,{cells}\n")


def test_a_column_named_censor_could_run_either_way():
    table, death = "participant,arm,censor,days\nP,a,1,5\n", {"column": "censor", "time": "days"}
    assert "set `censored: true`" in " ".join(read(table, death=death)[0].notes)
    assert times(table, death=death | {"censored": True}) == [("P", "death", 5, False)]


def test_a_time_and_status_under_other_names_are_not_passed_over_in_silence():
    assert "map its `column`, `time` and `unit`" in read("participant,arm,time,status\nP,a,30,1\n")[0].notes[-1]


def test_keys_that_do_not_go_together_are_refused():
    with pytest.raises(InvalidInput, match="unit: needs `time`"):
        protocol_with(death={"column": "d", "unit": "days"})
