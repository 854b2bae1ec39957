import pytest

from support.trials import Events, dose_finding, harmful, safety, two_arms
from trialwatch.conduct.outputs import Notice
from trialwatch.operations.alerts.raising import raise_alerts

on_sqlite = pytest.mark.parametrize("database_url", [None])


def alerts_on(page):
    return [link for link in page.links if "/alerts/" in link]


def send(harness, trial, *notices):
    with harness.service.writing(trial.id) as transaction:
        raise_alerts(transaction, notices)


@on_sqlite
def test_an_alert_shows_what_fired_why_the_counts_and_the_plot(harness):
    trial = harness.trial(two_arms(bleeding=safety(action="hold")))
    dsmb = harness.console(trial, "dsmb")
    trial.post(harmful())
    page = dsmb.get(alerts_on(dsmb.get("alerts"))[0])
    for said in (
        "Rule bleeding: harm",
        "Enrolment was held",
        "16 of 20 on drug had bleed, against 1 of 20 on placebo.",
        "drug 20 16 80% placebo 20 1 5%",
        "Limit on the rate 35%",
        "Nobody in your role has acknowledged this yet.",
    ):
        assert said in page.text
    assert dsmb.url("committee?rule=bleeding") in page.links
    assert "On drug, 16 of 20" in dsmb.get(next(link for link in page.links if link.endswith("plot.svg"))).text


@on_sqlite
def test_an_alert_says_when_its_decision_has_been_overturned(harness):
    trial, events = harness.trial(two_arms(bleeding=safety())), harmful()
    dsmb = harness.console(trial, "dsmb")
    trial.post(events)
    fired = alerts_on(dsmb.get("alerts"))[0]
    for outcome in [it for it in events if it.get("value")][-12:]:
        events.correct(outcome, value=False)
    trial.post(events)
    assert "has been superseded. The verdict now: continue. On corrected data: 4 of 20" in dsmb.get(fired).text


def test_acknowledging_is_logged_once_and_shown_to_the_role_alone(harness):
    trial = harness.trial(two_arms(bleeding=safety(notify=["dsmb", "safety_monitor"])))
    chair, colleague = harness.console(trial, "dsmb", "chair"), harness.console(trial, "dsmb", "colleague")
    monitor = harness.console(trial, "safety_monitor")
    trial.post(harmful())
    alert = alerts_on(chair.get("alerts"))[0]
    chair.post(alert)
    assert "Acknowledged by The chair, 28 Sep 2027" in chair.post(alert).text
    assert len(trial.logged("acknowledgement")) == 1
    assert alert not in alerts_on(chair.get("alerts", show="open"))
    assert alert in alerts_on(colleague.get("alerts", show="open"))
    assert "Acknowledged by The chair" in colleague.get("alerts").text
    assert "The chair" not in monitor.get(alert).text


def test_the_inbox_is_newest_first_and_paged(harness):
    trial = harness.trial(two_arms())
    sponsor = harness.console(trial, "sponsor")
    send(harness, trial, *(Notice("news", "routine", ("sponsor",), f"Item {number}.") for number in range(1, 33)))
    newest = sponsor.get("alerts", show="open")
    assert "Still open (32)" in newest.text
    assert newest.text.index("Item 32.") < newest.text.index("Item 3.")
    sponsor.post(alerts_on(newest)[-1])
    oldest = sponsor.get(next(link for link in newest.links if "cursor=" in link))
    assert len(alerts_on(oldest)) == 2
    assert "Item 1." in oldest.text
    sponsor.get("alerts", 422, cursor="alert_unknown")


@on_sqlite
def test_another_roles_or_sites_alert_does_not_exist(harness):
    trial = harness.trial(dose_finding())
    here, elsewhere = harness.console(trial, "site"), harness.console(trial, "site", "other", site="02")
    send(harness, trial, Notice("site", "urgent", ("site",), "Enrolment at site 01 is halted.", site="01"))
    (alert,) = alerts_on(here.get("alerts"))
    for stranger in (elsewhere, harness.console(trial, "sponsor")):
        assert stranger.get(alert, 404).text == stranger.get("alerts/alert_unknown", 404).text
        stranger.post(alert, status=404)
        stranger.get("alerts", 422, cursor=alert.rpartition("/")[2])


@on_sqlite
def test_a_serious_event_has_its_particulars_as_text_and_says_if_it_was_retracted(harness):
    trial, events = harness.trial(two_arms()), Events()
    monitor, term = harness.console(trial, "safety_monitor"), "<script>alert(1)</script> & fever"
    event = events.add("adverse_event", events.enrol(arm="drug", site="03"), term=term, serious=True, grade=4)
    trial.post(events)
    inbox = monitor.get("alerts")
    page = monitor.get(alerts_on(inbox)[0])
    assert f"Participant P1 Site 03 Event {term} Grade 4 Onset 1 Jan 2025" in page.text
    assert "Relation to treatment Not given" in page.text
    assert "script" not in page.tags + inbox.tags
    assert "drug" not in page.text
    events.retract(event)
    trial.post(events)
    assert (
        "has since been retracted, by e3. The reason given: entered in error" in monitor.get(alerts_on(inbox)[0]).text
    )


@on_sqlite
@pytest.mark.parametrize(
    ("about", "leads_to"),
    [({"recommendation": "r1"}, "committee"), ({"report": "r1"}, "reports/r1")],
)
def test_an_unfamiliar_topic_still_has_a_page_that_leads_on(harness, about, leads_to):
    trial = harness.trial(two_arms())
    dsmb = harness.console(trial, "dsmb")
    send(harness, trial, Notice("something_new", "routine", ("dsmb",), "It has happened.", about))
    page = dsmb.get(alerts_on(dsmb.get("alerts"))[0])
    assert "Something new Routine" in page.text
    assert f'class="button" href="{dsmb.url(leads_to)}"' in page.html
