import pytest

from support.fold import Fold
from support.trials import day, two_arms
from trialwatch.conduct.enrolment import Refused
from trialwatch.conduct.replay import replay
from trialwatch.protocol.events import parse_events

WINDOW = {"bleed": {"type": "binary", "window": "10d"}}


def live(endpoints=None, **clocks):
    return Fold(two_arms(endpoints) | {"clock": "recorded", "clocks": clocks})


def serious(fold, **more):
    return fold.events.add("adverse_event", "P1", **{"term": "Sepsis", "serious": True} | more)


@pytest.mark.parametrize(
    ("report", "remark"),
    [
        ({"aware_at": day(4).isoformat()}, None),
        ({"aware_at": day(3.5).isoformat()}, "36.0 hours after the site knew, and 5 days after onset"),
        ({"aware_at": day(0.75).isoformat()}, "4 days and 6 hours after the site knew"),
        ({}, "with no time of awareness given"),
        ({"aware_at": day(1).isoformat(), "received_at": day(1.5).isoformat()}, None),
    ],
)
def test_a_serious_event_is_late_a_day_after_the_site_knew(report, remark):
    fold = live()
    fold.events.day = 5
    serious(fold, on=0, **report)
    (alert,) = fold.notices("serious_adverse_event")
    assert len(fold.findings("late_report")) == bool(remark)
    assert (remark in alert.summary) if remark else ("late" not in alert.summary)


def test_a_follow_up_is_not_late_and_restarts_no_clock():
    fold = live()
    first = serious(fold)
    fold.wait_until(3)
    fold.events.correct(first, grade=3, criteria=["hospitalisation"])
    assert fold.findings("late_report") == []
    assert "due by 2025-01-16" in fold.notices("serious_adverse_event")[1].summary


@pytest.mark.parametrize(
    ("report", "days"),
    [
        ({}, 7),
        ({"grade": 4}, 7),
        ({"grade": 3}, 7),
        ({"grade": 3, "criteria": ["hospitalisation"]}, 15),
        ({"grade": 3, "outcome": "Fatal"}, 7),
        ({"criteria": ["disability"], "device": True}, 10),
        ({"grade": 5, "device": True}, 7),
        ({"criteria": ["important"], "relation": "possible", "expected": False}, 15),
    ],
)
def test_the_monitor_is_reminded_before_a_deadline_and_when_it_passes(report, days):
    fold, reminded = live(), []
    serious(fold, **report)
    for moment in (days - 1.01, days - 1, days + 0.99, days + 1, 100):  # the due date is in time to its end
        fold.wait_until(moment)
        reminded.append(len(fold.notices("report_due")))
    assert reminded == [0, 1, 1, 2, 2]


@pytest.mark.parametrize("judgement", [{"expected": True}, {"relation": "Unrelated"}, {"serious": False}])
def test_a_judgement_that_no_report_is_needed_stops_the_clock(judgement):
    fold = live()
    fold.events.correct(serious(fold), **judgement)
    fold.wait_until(100)
    assert (fold.notices("report_due"), "report_due" in fold.status.queries) == ([], False)


def test_the_protocol_sets_deadlines_and_a_report_is_closed_once():
    fold = live(fatal_report="2d")
    serious(fold)
    fold.wait_until(2)
    fold.act("safety_monitor", "close_report", participant="P1", event="e1")
    with pytest.raises(Refused):
        fold.act("safety_monitor", "close_report", participant="P1", event="e1")
    fold.wait_until(100)
    assert len(fold.notices("report_due")) == 1


def test_sites_are_chased_for_their_own_overdue_outcomes_until_they_arrive():
    fold = live(WINDOW)
    for site in ("01", "01", "02"):
        fold.events.enrol(arm="drug", site=site)
    fold.wait_until(18.1)
    assert [(it.site, it.summary[:19]) for it in fold.notices("overdue")] == [
        (None, "Outcomes overdue: 3"),
        ("01", "Outcomes overdue: 2"),
        ("02", "Outcomes overdue: 1"),
    ]
    for participant in ("P1", "P2"):
        fold.events.outcome(participant, "bleed", False)
    fold.wait_until(25.1)
    fold.events.add("withdrawal", "P3")
    fold.wait_until(100)
    assert [notice.site for notice in fold.notices("overdue")[3:]] == [None, "02"]


def test_a_leap_in_time_sends_one_reminder():
    fold = live(WINDOW)
    fold.events.enrol(arm="drug")
    fold.wait_until(10_000)
    assert len(fold.notices("overdue")) == 1


def test_a_review_falls_due_from_the_first_enrolment_and_then_from_the_last_review():
    fold = live(dsmb_review="180d")
    fold.wait_until(20)
    fold.events.enrol(arm="drug")
    fold.wait_until(250)
    assert [(it.urgency, it.summary[-11:]) for it in fold.notices("review_due")] == [
        ("routine", "2025-07-20."),
        ("urgent", "2025-07-20."),
    ]
    fold.act("dsmb", "record_review")
    assert fold.status.review_due_at == day(430)


def test_a_quiet_feed_is_reported_once_for_each_silence_while_data_are_expected():
    fold = live(quiet_feed="3d")
    for enrolled_on in (0, 2, 30):
        fold.wait_until(enrolled_on)
        fold.events.enrol(arm="drug")
    assert [notice.summary[27:37] for notice in fold.notices("quiet_feed")] == ["2025-01-03"]
    fold.act("sponsor", "close")
    fold.wait_until(100)
    assert len(fold.notices("quiet_feed")) == 1


def test_a_replay_ends_though_reminders_would_go_on():
    fold = live(WINDOW, overdue_reminder="1d")
    fold.events.enrol(arm="drug", baseline={"age": 50})
    assert replay(fold.protocol, parse_events(fold.events, fold.protocol)).status.queries == {"overdue": 1}


def test_the_date_of_a_review_is_that_in_the_zone_of_the_trial():
    fold = Fold(two_arms() | {"clock": "recorded", "clocks": {"dsmb_review": "30d"}, "time_zone": "America/Chicago"})
    fold.events.enrol(arm="drug")
    fold.wait_until(40)
    assert fold.status.review_due_at.date().isoformat() == "2025-01-31"
    assert fold.notices("review_due")[-1].summary.endswith("2025-01-30.")
