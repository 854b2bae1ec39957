"""Due dates are counted by hand on a calendar. Chicago's clocks change on 9 March and 2 November 2025."""

from datetime import datetime

import pytest

from support.fold import Fold
from support.trials import day, dose_finding, efficacy, safety, two_arms

IN_HOSPITAL = {"criteria": ["hospitalisation"], "grade": 3}


def trial(zone="America/Chicago", *, now="2025-12-25T08:42:00-06:00", as_released=False, **clocks):
    fold = Fold(two_arms() | {"clock": "recorded", "time_zone": zone, "clocks": clocks}, as_released=as_released)
    fold.events.enrol(arm="drug")
    fold.wait_until((datetime.fromisoformat(now) - day(0)).total_seconds() / 86400)
    return fold


def report(fold, **more):
    return fold.events.add("adverse_event", "P1", **{"term": "Nausea", "serious": True} | more)


def alert(fold):
    return fold.notices("serious_adverse_event")[-1].summary


def queries(fold, kind):
    assert fold.status
    return [it for it in fold.trial.roster.get("P1").queries if it.kind == kind]


@pytest.mark.parametrize(
    ("zone", "received", "clocks", "due"),
    [
        ("America/Chicago", "2025-03-01T23:30:00-06:00", {}, "2025-03-16 23:59 CDT"),
        ("America/Chicago", "2025-10-25T00:30:00-05:00", {}, "2025-11-09 23:59 CST"),
        ("America/Chicago", "2025-03-01T23:30:00-06:00", {"serious_report": "2w"}, "2025-03-15 23:59 CDT"),
        ("America/Chicago", "2025-03-01T23:30:00-06:00", {"serious_report": "360h"}, "2025-03-17 00:30 CDT"),
        ("Asia/Tokyo", "2025-12-01", {}, "2025-12-16 23:59 JST"),
        ("America/Nuuk", "2025-03-14T23:30:00-02:00", {}, "2025-03-29 22:59 -02"),  # that day has no 23:59
    ],
)
def test_days_are_calendar_days_and_the_due_date_is_local(zone, received, clocks, due):
    fold = trial(zone, **clocks)
    report(fold, on=0, received_at=received, **IN_HOSPITAL)
    said = [alert(fold), fold.notices("report_due")[0].summary, queries(fold, "report_due")[0].message]
    assert all(f"due by {due}." in it for it in said)


def test_an_upgrade_brings_a_deadline_back_to_its_calendar_day():
    fold = trial(as_released=True)
    report(fold, on=0, received_at="2025-03-01T23:30:00-06:00", **IN_HOSPITAL)
    assert "2025-03-17 00:30" in alert(fold)
    fold.upgrade()
    assert "moved earlier" in alert(fold)
    assert "2025-03-16 23:30" in alert(fold)


@pytest.mark.parametrize(
    ("dates", "said", "queried"),
    [
        ({"aware_at": "2025-12-24"}, "whether it came in time: 8.7 to 32.7 hours", False),
        ({"aware_at": "2025-12-23"}, "was reported late: at least 32.7 hours after the site knew", True),
        ({"aware_at": "2025-12-19", "received_at": "2025-12-20"}, "in time: 0.0 to 48.0 hours", False),
        ({"aware_at": "2025-12-19T09:00:00-06:00", "received_at": "2025-12-20"}, "in time: 15.0 to 39.0 hours", False),
        ({"aware_at": "2025-12-01", "date_as_reported": "aware_at 2025-12"}, "may have been reported late", True),
    ],
)
def test_a_report_is_called_late_only_if_its_dates_show_it(dates, said, queried):
    fold = trial()
    report(fold, on=300, **dates)
    assert (said in alert(fold), bool(queries(fold, "late_report"))) == (True, queried)


@pytest.mark.parametrize(
    ("dates", "assumed"),
    [
        ({"aware_at": "2025-12-19"}, True),
        ({}, True),
        ({"aware_at": "2025-12-25"}, False),
        ({"aware_at": "2025-12-10", "received_at": "2025-12-20"}, False),
    ],
)
def test_the_alert_says_when_an_old_event_has_no_receipt(dates, assumed):
    fold = trial()
    report(fold, on=300, **dates)
    assert ("time at which it was logged" in alert(fold)) == assumed


@pytest.mark.parametrize(
    ("news", "said"),
    [
        ({"outcome": "Fatal"}, "Nausea, which was fatal."),
        ({"criteria": ["life_threatening"]}, "Nausea, which is life-threatening."),
        ({"criteria": ["disability"]}, "Nausea."),
    ],
)
def test_the_alert_says_how_grave_even_an_expected_event_is(news, said):
    fold = trial()
    fold.events.correct(report(fold, expected=True, **IN_HOSPITAL), **news)
    assert said in alert(fold)


DEATH = {"death": {"type": "binary", "better": "lower"}}
SCALE = {
    "mrs": {"type": "ordinal", "levels": [0, 6], "better": "lower"},
    "death": {"type": "binary", "from": "mrs", "where": {"at_least": 6}},
}
LOOKS = [100, 200]


def died(protocol, way="withdrawal", site="01", **options):
    fold = Fold(protocol, **options)
    fold.events.enrol(**{"arm": "drug"} if "arms" in protocol else {"dose": 1}, **{"site": site} if site else {})
    if way == "withdrawal":
        fold.events.add("withdrawal", "P1", reason="Death")
    else:
        fold.events.outcome("P1", way, True)
    return fold


def told(fold):
    return [(it.roles, it.site) for it in fold.notices("adverse_event_needed")]


BOTH = [(("safety_monitor",), None), (("site",), "01")]


@pytest.mark.parametrize(
    ("protocol", "way", "readers"),
    [
        (dose_finding(), "withdrawal", ["site", "sponsor"]),
        (two_arms(benefit=efficacy(LOOKS)), "withdrawal", ["site"]),
        (two_arms(DEATH, harm=safety(endpoint="death")), "death", []),
        (two_arms({"death": {"type": "time_to_event"}}), "withdrawal", []),
    ],
)
def test_a_death_with_no_adverse_event_is_told_once_and_queried_until_one_comes(protocol, way, readers):
    fold = died(protocol, way)
    report(fold, serious=False)
    assert told(fold) == BOTH
    assert [role for it in queries(fold, "conflict") for role in ("site", "sponsor") if it.is_for(role)] == readers
    report(fold, grade=5)
    assert (told(fold), queries(fold, "conflict")) == (BOTH, [])


@pytest.mark.parametrize(
    ("protocol", "way"),
    [
        (two_arms(DEATH, benefit=efficacy(LOOKS, endpoint="death")), "death"),
        (two_arms(DEATH, benefit=efficacy(LOOKS, endpoint="death")), "withdrawal"),
        (two_arms(SCALE, benefit=efficacy(LOOKS, endpoint="mrs")), "withdrawal"),
        (two_arms({"mortality": DEATH["death"]}, benefit=efficacy(LOOKS, endpoint="mortality")), "withdrawal"),
        (two_arms({"death": {"type": "time_to_event"}}), "death"),
    ],
)
def test_a_trial_that_measures_deaths_is_not_told_of_each(protocol, way):
    fold = died(protocol, way)
    assert (told(fold), queries(fold, "conflict")) == ([], [])


def test_no_site_is_told_of_a_death_whose_site_is_unknown():
    assert told(died(two_arms(), site=None)) == BOTH[:1]


def test_an_upgrade_tells_of_an_earlier_death():
    fold = died(two_arms(), as_released=True)
    assert (told(fold), fold.upgrade(), told(fold)) == ([], [], BOTH)
