"""Days are from ICH E2A: 7 for a fatal or life-threatening reaction, and 15 for any other serious one."""

import pytest

from support.fold import Fold
from support.trials import day, two_arms
from trialwatch.protocol.adverse_events.outcome_words import tells_of_death

IN_HOSPITAL = {"criteria": ["hospitalisation"], "grade": 3}


def trial(*, as_released=False, endpoint="death", **clocks):
    protocol = two_arms({endpoint: {"type": "binary"}}) | {"clock": "recorded", "clocks": clocks}
    fold = Fold(protocol, as_released=as_released)
    fold.events.enrol(arm="drug")
    return fold


def report(fold, **more):
    return fold.events.add("adverse_event", "P1", **{"term": "Hepatitis", "serious": True} | more)


def due(fold):
    """The day of each case's deadline."""
    cases = fold.trial.reporting(fold.trial.roster.get("P1")).cases()
    return [case.due_at and (case.due_at - day(0)).days for case in cases]


def alerts(fold):
    return [it.summary for it in fold.notices("serious_adverse_event")]


def closed(fold, **more):
    first = report(fold, **more)
    fold.act("safety_monitor", "close_report", participant="P1", event=first["id"])
    fold.wait_until(20)
    return first


@pytest.mark.parametrize(
    ("said", "days"),
    [
        ({"grade": 1}, 7),
        ({"grade": 3, "criteria": ["life_threatening"]}, 7),
        ({"grade": 3, "criteria": ["death", "hospitalisation"]}, 7),
        (IN_HOSPITAL | {"grade": 4}, 7),
        (IN_HOSPITAL | {"outcome": " Deceased"}, 7),
        (IN_HOSPITAL, 15),
        ({"criteria": []}, 15),
    ],
)
def test_seven_days_are_assumed_until_death_and_a_threat_to_life_are_denied(said, days):
    fold = trial()
    report(fold, **said)
    assert due(fold) == [days]


def test_a_death_is_known_in_its_usual_spellings():
    assert all(map(tells_of_death, ["FATAL", "5 - Death", "Patient died", "not recovered, died", "dead"]))
    assert not any(map(tells_of_death, [None, "non-fatal", "Not fatal", "fetal death", "recovered", "studied"]))


@pytest.mark.parametrize(
    ("first", "follow_up", "days"),
    [
        ({"received_at": day(1).isoformat()}, {"received_at": day(5).isoformat()}, 8),
        ({"received_at": day(1).isoformat()}, {"received_at": None}, 8),
        ({}, {"received_at": day(1).isoformat()}, 8),
        ({"received_at": day(300).isoformat()}, {}, 9),
        ({"criteria": ["life_threatening"]}, IN_HOSPITAL, 9),
        ({}, {"outcome": "fatal"}, 9),
        (IN_HOSPITAL, {"outcome": "fatal"}, 12),
        (IN_HOSPITAL, {"outcome": "fatal", "received_at": day(4).isoformat()}, 11),
        ({"relation": "unrelated"}, {"relation": "possible"}, 12),
        ({}, IN_HOSPITAL, 17),
    ],
)
def test_the_clock_runs_from_the_first_receipt_of_the_news_that_sets_it(first, follow_up, days):
    fold = trial()
    fold.wait_until(2)
    event = report(fold, on=0, **first)
    fold.wait_until(5)
    fold.events.correct(event, **follow_up)
    assert due(fold) == [days]


def test_an_event_that_becomes_serious_starts_its_clock_then():
    fold = trial()
    first = report(fold, serious=False, grade=4)
    fold.wait_until(10)
    assert (due(fold), alerts(fold)) == ([], [])
    fold.events.correct(first, serious=True)
    assert due(fold) == [17]


@pytest.mark.parametrize(
    ("news", "days"),
    [
        ({"outcome": "Fatal"}, 27),
        ({"grade": 5, "received_at": day(18).isoformat()}, 25),
        ({"criteria": ["life_threatening"]}, 27),
        ({"criteria": ["hospitalisation", "disability"]}, 35),
        ({"relation": "probable"}, 35),
        ({"expected": False}, 35),
        ({"relation": "unlikely"}, None),
        ({"grade": 2, "outcome": "recovered"}, None),
    ],
)
def test_a_closed_case_reopens_only_when_it_gets_graver(news, days):
    fold = trial()
    fold.events.correct(closed(fold, **IN_HOSPITAL, relation="possible", received_at=day(0).isoformat()), **news)
    assert (due(fold), "open again" in alerts(fold)[-1]) == ([days], days is not None)


def test_a_reopened_case_is_reminded_of_and_can_be_closed_again():
    fold = trial()
    death = fold.events.correct(closed(fold), grade=5)
    fold.wait_until(28)
    fold.act("safety_monitor", "close_report", participant="P1", event=death["id"])
    fold.events.correct(death, action="Autopsy")
    assert (len(fold.notices("report_due")), due(fold)) == (2, [None])


@pytest.mark.parametrize(
    ("more", "days"), [({}, 27), ({"outcome": "Recovered"}, None), ({"resolved_at": day(0).isoformat()}, None)]
)
@pytest.mark.parametrize("way", ["death", "mortality", "withdrawal"])
def test_a_death_reported_another_way_reopens_a_case_that_was_not_over(way, more, days):
    fold = trial(endpoint=way, death=way) if way == "mortality" else trial()
    closed(fold, **IN_HOSPITAL | more)
    if way == "withdrawal":
        fold.events.add("withdrawal", "P1", reason="DEATH")
    else:
        fold.events.outcome("P1", way, True)
    assert (due(fold), ["has died" in it for it in alerts(fold)[1:]]) == ([days], [True] if days else [])


def test_a_death_with_its_own_case_leaves_the_others_closed():
    fold = trial()
    closed(fold, **IN_HOSPITAL)
    report(fold, grade=5)
    fold.events.outcome("P1", "death", True)
    assert due(fold) == [None, 27]


@pytest.mark.parametrize(("said", "days"), [({"grade": 5}, 7), ({"outcome": "Died"}, 7), (IN_HOSPITAL, 15)])
def test_an_event_wrongly_marked_not_serious_alerts_and_is_queried(said, days):
    fold = trial()
    event = report(fold, serious=False, **said)
    assert (due(fold), len(alerts(fold)), fold.status.queries["conflict"]) == ([days], 1, 1)
    fold.events.correct(event, serious=True)
    assert "conflict" not in fold.status.queries


@pytest.mark.parametrize("locked", [False, True])
def test_the_monitor_hears_of_a_downgrade_a_retraction_and_its_undoing(locked):
    fold = trial()
    one, other = report(fold), report(fold)
    if locked:
        fold.act("sponsor", "close")
        fold.act("data_manager", "lock")
    fold.events.correct(fold.events.correct(one, serious=False), grade=1)
    retraction = fold.events.retract(other)
    assert [(it.roles, it.urgency, it.summary) for it in fold.notices("no_longer_serious")] == [
        (
            ("safety_monitor",),
            "urgent",
            "Serious adverse event e2 of P1 has been downgraded to not serious, by e4 (Hepatitis).",
        ),
        (("safety_monitor",), "urgent", "Serious adverse event e3 of P1 has been retracted."),
    ]
    fold.events.retract(retraction)
    assert (len(alerts(fold)), due(fold)) == (3, [7])


def test_versions_that_come_in_reverse_are_one_case():
    fold = trial()
    fold.events.correct(fold.events.correct(report(fold, on=-2, received_at=day(-2).isoformat()), received_at=None))
    fold.events[1:] = reversed(fold.events[1:])
    assert (due(fold), fold.notices("no_longer_serious")) == ([5], [])
    assert "moved earlier" in alerts(fold)[-1]


@pytest.mark.parametrize(
    ("said", "before", "after", "told"),
    [
        ({"grade": 3}, [15], [7], "moved earlier"),
        ({"grade": 5, "serious": False}, [], [7], "marked not serious"),
        ({"grade": 4}, [7], [7], None),
        ({"grade": 3, "expected": True}, [None], [None], None),
    ],
)
def test_an_upgrade_tells_the_monitor_only_of_cases_that_it_changes(said, before, after, told):
    fold = trial(as_released=True)
    report(fold, **said)
    fold.wait_until(1)
    heard = len(alerts(fold))
    assert (due(fold), fold.upgrade(), due(fold)) == (before, [], after)
    assert [told in it for it in alerts(fold)[heard:]] == ([True] if told else [])


def test_an_upgrade_reopens_a_case_from_when_its_death_was_reported():
    fold = trial(as_released=True)
    fold.events.correct(closed(fold, grade=3), grade=5)
    fold.wait_until(22)
    assert (due(fold), fold.upgrade(), due(fold)) == ([None], [], [27])
    assert "open again" in alerts(fold)[-1]


@pytest.mark.parametrize(
    ("onset", "days", "said"),
    [("2025-01-01", 1.5, None), ("2025-01-01", 2.5, "at least 36.0 hours"), ("2025-01", 20, "an unknown time")],
)
def test_an_onset_with_no_time_of_day_is_not_taken_for_midnight(onset, days, said):
    fold = trial()
    fold.wait_until(days)
    report(fold, on=0, date_as_reported=onset)
    assert [said in it.message for it in fold.findings("late_report")] == ([True] if said else [])


@pytest.mark.parametrize(("said", "assumed"), [({"grade": 1}, True), (IN_HOSPITAL, False)])
def test_an_alert_says_when_its_deadline_assumes_the_worst(said, assumed):
    fold = trial()
    report(fold, **said)
    (alert,) = fold.notices("serious_adverse_event")
    assert ("assumes that it was fatal or life-threatening" in alert.summary) == assumed
