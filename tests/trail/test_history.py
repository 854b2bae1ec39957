import pytest

from support.trials import Events, day, dose_finding, two_arms

pytestmark = pytest.mark.parametrize("database_url", [None])

ODD_ID = "<b>01/7 & ?#%"


def changes_of(trial, participant):
    trial.status()
    history = trial.must(200, "GET", "audit/participant", "inspector", params={"id": participant})
    steps = [step for step in history["steps"] if step["entry"]["kind"] == "event"]
    return [({it["field"]: (it["old"], it["new"]) for it in step["changes"]}, step["replaced"]) for step in steps]


def test_each_change_gives_the_old_value_the_new_who_when_and_why(harness):
    trial, events = harness.trial(two_arms()), Events()
    enrolment = events.add("enrolment", ODD_ID, arm="drug", baseline={"age": 61})
    trial.post(events)
    harness.wait(hours=5)
    trial.post([events.correct(enrolment, baseline={"age": 16}, reason="<i>transposed</i>")], "data_manager")
    assert changes_of(trial, ODD_ID)[1] == ({"baseline.age": (61, 16)}, False)

    inspector = harness.console(trial, "inspector")
    link = next(link for link in inspector.get("trail").links if "participant?id=" in link)
    page = inspector.get(link)
    assert "28 Sep 2027, 05:00:00 UTC The data_manager corrected event e1" in page.text
    assert "<i>transposed</i>" in page.text
    assert "Field Old value New value age 61 16" in page.text
    assert {"b", "i"}.isdisjoint(page.tags)


def test_the_old_value_is_the_one_that_was_in_force(harness):
    trial, events = harness.trial(two_arms({"score": {"type": "number"}})), Events()
    first = events.outcome(events.enrol(arm="drug"), "score", 1)
    events.correct(first, value=2)
    retraction = events.retract(events.correct(first, value=3))
    events.retract(retraction)
    trial.post(events)
    values = [(changes["value"], replaced) for changes, replaced in changes_of(trial, "P1")[1:]]
    assert values == [((None, 1), True), ((1, 2), True), ((2, 3), False), ((3, None), False), ((None, 3), False)]


def test_allocations_and_conflicts_are_part_of_the_history(harness):
    trial, events = harness.trial(dose_finding()), Events()
    trial.must(201, "POST", "allocations", "site", json={"participant": "P1"})
    events.outcome(events.enrol(dose=1), "dlt", False)
    events.outcome("P1", "dlt", True)
    trial.post(events)
    text = harness.console(trial, "inspector").get("trail/participant", id="P1").text
    assert "The site was given dose 1 for P1" in text
    assert "Conflict for P1: Events e2 and e3 disagree on dlt" in text


@pytest.mark.slow
def test_an_erased_entry_shows_as_erased_with_its_order_and_without_its_text(harness):
    trial, events = harness.trial(two_arms()), Events()
    events.add("adverse_event", events.enrol(arm="drug"), term="Fall, telephone 07700 900123", serious=True)
    events.correct(events[-1], term="Fall")
    trial.post(events)
    seq = trial.logged("event")[1]["seq"]
    asked = harness.console(trial, "statistician").signed_call("erasures", {"entry": seq, "reason": "Stray details"})
    harness.console(trial, "dsmb").signed_call(f"erasures/{asked['id']}/order", {"reason": "Checked"})
    erased = [(it["kind"], it["participant"]) for it in trial.items("audit") if it["erased"]]
    assert erased == [("event", "P1"), ("alert", "P1")]

    inspector = harness.console(trial, "inspector")
    entry = inspector.get(f"trail/entries/{seq}")
    assert "This entry has been erased" in entry.text
    assert f"The dsmb ordered the free text of entry {seq} to be erased: Checked." in entry.text
    for page in (inspector.get("trail"), inspector.get("trail/participant", id="P1")):
        assert "Erased" in page.text
        assert "07700" not in page.html + entry.html


def test_a_serious_event_shows_when_it_was_received_alerted_and_acknowledged(harness):
    trial, events = harness.trial(two_arms()), Events()
    trial.member("safety_monitor", email="monitor@example.org")
    for _ in range(2):
        events.add("adverse_event", events.enrol(arm="drug"), on=999.5, term="Stroke", serious=True)
    trial.post(events)
    harness.now = day(1000.25)
    first, _ = (it for it in trial.items("alerts", "safety_monitor") if it["topic"] == "serious_adverse_event")
    harness.now = day(1000.5)
    trial.must(201, "POST", f"alerts/{first['id']}/acknowledgement", "safety_monitor")
    inspector = harness.console(trial, "inspector")
    text = inspector.get("trail/participant", id="P1").text
    for line in (
        "Onset 27 Sep 2027, 12:00 UTC Received here 28 Sep 2027, 00:00:00 UTC, from The edc",
        "Alert raised 28 Sep 2027, 06:00:00 UTC, for The safety_monitor First delivered 28 Sep 2027, 06:00:00 UTC",
        "Acknowledged 28 Sep 2027, 12:00:00 UTC, by The safety_monitor",
    ):
        assert line in text
    assert "Not acknowledged" in inspector.get("trail/participant", id="P2").text
