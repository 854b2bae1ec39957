import json
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest

from support.trials import Events, harmful, safety, two_arms
from trialwatch.conduct.outputs import Notice
from trialwatch.operations.alerts.raising import raise_alerts
from trialwatch.operations.jobs.sweep import Sweeper

on_sqlite = pytest.mark.parametrize("database_url", [None])


def trial_with(harness, *people, protocol=None, **clocks):
    """Each person is a role, or `role.backup`, and has that as the name of their mailbox."""
    trial = harness.trial((protocol or two_arms()) | {"clocks": {"checkpoint": None} | clocks})
    for person in sorted(people, key=lambda name: name.startswith("dsmb")):  # the DSMB is told of later members
        role, _, backup = person.partition(".")
        trial.member(role, person, email=f"{person}@example.org", backup=bool(backup))
    return trial


def serious_events(trial, count=1, first=0):
    event = Events().add("adverse_event", "P77", term="Sepsis", serious=True, expected=True)
    trial.post([event | {"id": f"sae{first + number}"} for number in range(count)])


def acknowledge_all(trial, who):
    for alert in trial.items("alerts", who):
        trial.must(201, "POST", f"alerts/{alert['id']}/acknowledgement", who)


@pytest.fixture
def told(harness, mailbox):
    """Who is mailed when this much time has passed."""

    def after(**duration):
        before = len(mailbox.mail)
        harness.work()
        harness.wait(**duration)
        return sorted(mail["To"].partition("@")[0] for mail in mailbox.mail[before:])

    return after


@pytest.mark.slow
def test_an_unanswered_alert_is_repeated_then_goes_to_the_backup_then_to_the_statistician(harness, mailbox, told):
    trial = trial_with(harness, "safety_monitor", "safety_monitor.backup", "statistician", "sponsor")
    serious_events(trial)
    assert told(minutes=59) == ["safety_monitor"]
    assert told(minutes=1) == ["safety_monitor"]
    harness.sweeper = Sweeper(harness.service)  # as after a restart
    assert told(minutes=179) == []
    assert told(minutes=1) == ["safety_monitor.backup"]
    assert told(hours=3) == ["safety_monitor", "safety_monitor.backup", "statistician"]
    (alert,), (unanswered,) = trial.items("alerts", "safety_monitor"), trial.items("alerts")
    assert unanswered["summary"].startswith("Nobody in the safety monitor role has acknowledged an urgent alert")
    logged = [entry["data"] for entry in trial.logged("reminder") + trial.logged("escalation")]
    assert [(it["step"], it["alerts"]) for it in logged] == [(it, [alert["id"]]) for it in ("repeat", "backup", "last")]
    theirs = mailbox.to("safety_monitor@example.org")
    assert len({mail["Message-ID"] for mail in theirs}) == len({mail["Subject"] for mail in theirs}) == 3
    assert all(f"/console/trials/{trial.id}/alerts/{alert['id']}" in mail.get_content() for mail in theirs)
    trace = trial.must(200, "GET", f"deliveries/{alert['id']}", "inspector")
    assert [step["step"] for step in trace["steps"]] == ["repeat", "backup", "last"]
    assert trace["awaited"] == [{"role": "safety_monitor", "site": None, "next_step_at": None}]


@pytest.mark.slow
@on_sqlite
def test_the_escalation_ends_even_if_nobody_ever_answers(harness, told):
    serious_events(trial_with(harness, "safety_monitor", "statistician", "dsmb"))
    rounds = [told(hours=3) for _ in range(6)]
    assert rounds[1:] == [["safety_monitor", "statistician"], ["statistician"], ["statistician"], [], []]


@on_sqlite
def test_times_come_from_the_protocol_and_run_in_real_time(harness, told):
    protocol = two_arms() | {"clock": "occurred"}  # whose events are years old
    people = "safety_monitor", "safety_monitor.backup"
    serious_events(trial_with(harness, *people, protocol=protocol, repeat_alert="10min", escalate_alert="20min"))
    assert [told(minutes=minutes) for minutes in (9, 1, 19, 1)] == [[people[0]], [people[0]], [], [people[1]]]


@pytest.mark.slow
def test_an_acknowledgement_silences_its_own_role_and_no_other(harness, told):
    protocol = two_arms(bleeding=safety(notify=["dsmb", "statistician"]))
    trial = trial_with(harness, "statistician", "dsmb", "dsmb.backup", "sponsor", "site", protocol=protocol)
    trial.post(harmful())
    acknowledge_all(trial, "statistician")
    assert told(hours=1) == ["dsmb"]
    acknowledge_all(trial, "dsmb.backup")
    assert told(days=1) == []


@pytest.mark.slow
@on_sqlite
def test_with_no_backup_the_last_step_tells_an_unblinded_role_and_no_blinded_one(harness, told):
    people = "statistician", "dsmb", "sponsor", "data_manager", "safety_monitor", "site"
    trial = trial_with(harness, *people, protocol=two_arms(bleeding=safety()))
    trial.post(harmful())
    assert set(told(hours=1)) == {"dsmb"}
    assert told(hours=3) == ["dsmb", "statistician"]
    assert all(trial.items("alerts", role) == [] for role in people[2:])


@on_sqlite
def test_a_stand_in_is_let_off_once_the_alerts_own_role_answers(harness, told):
    trial = trial_with(harness, "dsmb")
    serious_events(trial)
    assert told(minutes=1) == ["dsmb"]
    acknowledge_all(trial, "safety_monitor")
    assert told(days=1) == []
    assert trial.logged("reminder") == []


@on_sqlite
def test_news_of_enrolment_and_routine_alerts_are_not_escalated(harness, told):
    trial = trial_with(harness, "site", "dsmb")
    trial.act("safety_monitor", "hold")
    assert told(seconds=1) == ["dsmb", "site"]
    assert told(days=1) == told(days=1) == []


@on_sqlite
def test_each_site_answers_for_itself(harness, told):
    trial = trial_with(harness, "site")
    trial.member("site", "second", site="02", email="second@example.org")
    with harness.service.writing(trial.id) as transaction:
        raise_alerts(transaction, [Notice("announcement", "urgent", ("site",), "Stop enrolling the oldest.")])
    acknowledge_all(trial, "site")
    assert told(hours=1) == ["second"]


@on_sqlite
def test_a_backup_is_sent_everything_if_nobody_else_has_an_address(harness, told):
    trial = trial_with(harness, "safety_monitor.backup")
    trial.member("safety_monitor")
    serious_events(trial)
    assert told(seconds=1) == ["safety_monitor.backup"]


def test_a_backup_is_sent_an_alert_as_soon_as_the_others_addresses_have_failed(harness, webhooks, told):
    trial = trial_with(harness, "safety_monitor.backup")
    trial.member("safety_monitor", webhook_url=webhooks.url)
    webhooks.statuses += [204, 410]
    serious_events(trial)
    assert told(seconds=1) == []
    serious_events(trial, first=1)
    assert told(seconds=1) == ["safety_monitor.backup"]
    assert [entry["reason"] for entry in trial.logged("escalation")] == ["Nobody else in the role could be reached."]


@on_sqlite
def test_a_repeated_webhook_has_an_id_of_its_own_and_names_the_same_alert(harness, webhooks):
    trial = trial_with(harness)
    trial.member("safety_monitor", webhook_url=webhooks.url)
    serious_events(trial)
    harness.work()
    for hours in (1, 3):
        harness.wait(hours=hours)
    ids, bodies = zip(*((it["webhook-id"], json.loads(body)) for it, body in webhooks.received.queue), strict=True)
    assert [body["type"] for body in bodies] == ["alert.raised", "alert.repeated", "alert.escalated"]
    assert len(set(ids)) == 3
    assert bodies[0]["data"] == bodies[1]["data"] == bodies[2]["data"]


@pytest.mark.slow
@on_sqlite
def test_an_import_of_500_alerts_brings_one_reminder_at_each_step(harness):
    trial = trial_with(harness)
    trial.member("safety_monitor")
    for batch in range(5):
        serious_events(trial, 100, first=100 * batch)
        harness.work()
        harness.wait(minutes=2)
    trial.member("safety_monitor", "reachable", email="monitor@example.org")
    for _ in range(150):
        harness.wait(minutes=2)
    logged = trial.logged("reminder") + trial.logged("escalation")
    assert [len(entry["data"]["alerts"]) for entry in logged] == [500, 500]
    assert len(trial.logged("delivery")) == 2
    assert [alert["topic"] for alert in trial.items("alerts")] == ["unanswered"]


def test_several_schedulers_send_one_reminder(harness, mailbox):
    trial = trial_with(harness, "safety_monitor")
    serious_events(trial)
    harness.work()
    harness.now += timedelta(hours=1)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(Sweeper.sweep, [Sweeper(harness.service) for _ in range(4)]))
    harness.work()
    assert (len(trial.logged("reminder")), trial.logged("escalation"), len(mailbox.mail)) == (1, [], 2)
