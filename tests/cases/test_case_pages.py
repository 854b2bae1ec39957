"""The monitor's and the site's pages, without a browser."""

import pytest

from support.trials import Events, day, two_arms
from support.typing_in import at, report, stored, submit

pytestmark = pytest.mark.parametrize("database_url", [None])

SAFETY = {"recipients": ["Regulator"], "reference": [{"version": "IB 3", "expected": ["Rash"]}]}
CASE = at("cases/case", participant="P1", event="e2")


def a_case(harness, **more):
    trial, events = harness.trial(two_arms() | {"safety": SAFETY}), Events()
    said = {"term": "<b>Rash</b>", "serious": True, "criteria": ["hospitalisation"], "grade": 3} | more
    events.add("adverse_event", events.enrol(arm="drug", site="01", on=999), on=1000, **said)
    monitor = harness.console(trial, "safety_monitor")
    trial.post(events)
    return trial, events, monitor


def test_an_alert_leads_to_its_case_where_a_follow_up_shows_what_changed(harness):
    trial, events, monitor = a_case(harness, relation="Not related.")
    events.correct(events[-1], grade=4, relation="probable", reason="Worse overnight")
    trial.post(events)
    alert = next(it for it in trial.items("alerts", "safety_monitor") if it["topic"] == "serious_adverse_event")
    page = monitor.get(next(link for link in monitor.get(f"alerts/{alert['id']}").links if "cases/case" in link))
    assert "Worse overnight Changed From To Grade 3 4 Relation to treatment Not related. probable" in page.text
    assert "<b>Rash</b>" in page.text
    assert "b" not in page.tags


def test_a_refused_form_keeps_what_was_typed_in_that_form_alone(harness):
    _, _, monitor = a_case(harness)
    typed = {"step": "report", "kind": "initial", "sent_at": "2020-01-01", "to.0": "yes", "text": "Reference 77"}
    refused = monitor.post(CASE, typed, 422)
    assert "is before the case was received" in refused.text
    assert refused.html.count("Reference 77") == 1
    recorded = monitor.post(CASE, typed | {"sent_at": day(1000).date().isoformat(), "recipients": "Ethics\n\nSites"})
    assert "Initial report to Regulator, Ethics, Sites, sent 28 Sep 2027, in time. Reference 77" in recorded.text


def test_a_follow_up_that_comes_while_the_monitor_reads_is_not_assessed_unseen(harness):
    trial, events, monitor = a_case(harness, term="Rash")
    events.correct(events[-1], outcome="fatal")
    trial.post(events)
    refused = monitor.post(CASE, {"step": "assess", "version": "e2", "cause": "possible", "expected": "yes"}, 409)
    assert "A follow-up, e3, has replaced e2" in refused.text


def test_the_reason_for_closing_is_shown_to_those_who_only_read(harness):
    trial, _, monitor = a_case(harness)
    monitor.post(CASE, {"step": "close", "reason": "A duplicate of another case"})
    page = harness.console(trial, "dsmb").get(CASE)
    assert "Closed: A duplicate of another case By The safety_monitor" in page.text
    assert "step" not in page.fields


def test_cause_and_outcome_are_chosen_from_lists_and_an_edcs_own_words_survive_a_correction(harness):
    trial = harness.trial(two_arms())
    site = harness.console(trial, "site")
    report(site, "enrolment", "P1", arm="drug")
    refused = report(site, "adverse_event", "P1", 422, term="Rash", serious="no", relation="nope", outcome="meh")
    assert refused.text.count("is not on the list") >= 2
    words = {"term": "Rash", "serious": False, "relation": "NONE", "outcome": "RECOVERED/RESOLVED"}
    trial.post([Events().add("adverse_event", "P1", on=1, **words)], "site")
    submit(site, at("site/correct", participant="P1", event="e1"), {"organ_class": "Skin", "reason": "coded"})
    assert stored(trial)[-1].items() >= (words | {"organ_class": "Skin"}).items()


@pytest.mark.parametrize("step", [{"step": "report", "kind": "follow_up", "to.0": "yes"}, {"step": "close"}])
def test_a_reported_case_that_is_downgraded_waits_until_its_recipients_are_told(harness, step):
    trial, events, monitor = a_case(harness)
    sent = {"sent_at": day(1000).date().isoformat(), "reason": "Told by telephone"}
    monitor.post(CASE, sent | {"step": "report", "kind": "initial", "to.0": "yes"})
    events.correct(events[-1], serious=False, criteria=None, grade=1)
    trial.post(events)
    assert "grade 1 Downgraded" in monitor.get("cases?show=untold").text
    assert "must be told that it was downgraded: Regulator" in monitor.get(CASE).text
    monitor.post(CASE, sent | step)
    assert "No case needs attention" in monitor.get("cases").text


def test_a_reports_time_is_in_the_trials_zone(harness):
    trial, events = harness.trial(two_arms() | {"time_zone": "America/Chicago"}), Events()
    said = {"term": "Rash", "serious": True, "received_at": day(998).isoformat()}
    events.add("adverse_event", events.enrol(arm="drug", on=990), on=998, **said)
    monitor = harness.console(trial, "safety_monitor")
    trial.post(events)
    typed = {"step": "report", "kind": "initial", "sent_at": "2027-09-27", "sent_time": "10:30", "recipients": "FDA"}
    assert "sent 27 Sep 2027, 10:30 CDT, in time" in monitor.post(CASE, typed).text


def test_a_withdrawal_is_shown_on_the_case_and_a_death_with_no_event_on_the_worklist(harness):
    trial, events, monitor = a_case(harness)
    events.add("withdrawal", "P1", on=1000, reason="Moved to a hospice")
    events.add("withdrawal", events.enrol(arm="drug", on=999), on=1000, reason="Passed away at home")
    trial.post(events)
    assert "withdrew on 28 Sep 2027. Reason: withheld, as it could betray the arm. Check" in monitor.get(CASE).text
    assert "Deaths with no fatal adverse event P2, 28 Sep 2027" in monitor.get("cases").text
    assert [it["participant"] for it in trial.must(200, "GET", "cases", "safety_monitor")["deaths"]] == ["P2"]
