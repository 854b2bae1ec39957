"""Ordinary data that could take a fact away, or hide a serious event."""

import json

import pytest

from support.feeding import Fed

pytestmark = pytest.mark.parametrize("database_url", [None])

HARMS = {"id": "n", "term": "term", "occurred_at": "onset", "serious": "serious", "outcome": "outcome"}
JSON = {"format": "json", "adverse_events": HARMS}
FALL = {"participant": "A", "n": "1", "term": "Fall", "onset": "2025-01-05", "serious": "yes"}
REDCAP = {
    "format": "redcap",
    "enrolled_at": "rand_date",
    "arm": "rx",
    "adverse_events": {"form": "ae", "term": "term", "occurred_at": "onset", "serious": "sae"},
}
AE_ROWS = "record_id,redcap_repeat_instrument,redcap_repeat_instance,term,onset,sae,ae_complete\n"
VISITS = "record_id,rand_date,rx,entry_complete,bleed,visit_complete\n"


def test_a_narrowed_redcap_download_retracts_nothing(harness):
    fed = Fed(harness, edc=REDCAP)
    fed.upload("record_id,rand_date,rx,entry_complete\n1,2025-01-01,drug,2\n2,2025-01-01,drug,2\n")
    fed.upload(f"{AE_ROWS}1,,,,,,\n1,ae,1,Stroke,2025-01-05,yes,2\n")
    fed.upload(f"{AE_ROWS}1,ae,2,Rash,2025-01-06,no,2\n")
    assert set(fed.news()) == {"1/enrolment", "2/enrolment", "1/adverse_event/ae/1", "1/adverse_event/ae/2"}


@pytest.mark.slow
def test_a_complete_download_leaves_a_reopened_form_as_it_was(harness):
    fed = Fed(harness, edc={"format": "redcap", "enrolled_at": "rand_date", "arm": "rx", "form_status": "complete"})
    fed.upload(f"{VISITS}1,2025-01-01,drug,2,1,2\n", complete=True)
    assert "1/outcome/bleed" in fed.news()
    fed.upload(f"{VISITS}1,2025-01-01,drug,2,1,0\n", complete=True)
    assert fed.news() == {}


def test_a_follow_up_needs_only_its_events_id(harness):
    fed = Fed(harness, edc=JSON)
    fed.upload(json.dumps(FALL))
    fed.upload(json.dumps({"participant": "A", "n": "1", "outcome": "Fatal"}))
    latest = fed.api.logged("event")[-1]["data"]
    assert (latest["term"], latest["outcome"], latest["corrects"]) == ("Fall", "Fatal", "A/adverse_event/1")


def test_another_sources_event_of_the_same_number_does_not_replace_a_serious_one(harness):
    fed = Fed(harness, edc=JSON, safety=JSON)
    fed.upload(json.dumps(FALL), source="safety")
    fed.upload(json.dumps(FALL | {"term": "Rash", "serious": "no"}), source="edc")
    assert [entry["data"]["term"] for entry in fed.api.logged("event")] == ["Fall"]
    assert fed.standing()["quarantined"] == 1


@pytest.mark.slow
def test_a_value_that_is_overtaken_in_quarantine_is_not_dropped_in_silence(harness):
    fed = Fed(harness, edc=JSON)
    fed.upload(json.dumps(FALL | {"serious": "no", "arm": "drug", "enrolled_at": "2025-01-01"}))
    fed.set_aside(json.dumps(FALL | {"serious": "Serious"}).encode())
    fed.upload(json.dumps({"participant": "A", "well": "yes"}))
    coded = {"column": "serious", "codes": {"Serious": True, "no": False}}
    fed.amend(edc=JSON | {"adverse_events": HARMS | {"serious": coded}})
    assert "overtook" in str(fed.api.items("quarantine/problems"))


@pytest.mark.slow
def test_the_dsmb_hears_of_a_dry_run_that_guesses_at_arms(harness):
    fed = Fed(harness)
    fed.upload("participant,arm,bleed\nA,drug,no\nB,placebo,no\n")
    fed.upload("participant,arm,bleed\nA,drug,yes\nB,placebo,no\n", "data_manager", dry_run=True)
    fed.upload("participant,arm\nA,drug\nB,drug\n", "data_manager", dry_run=True)
    (alert,) = [it for it in fed.api.items("alerts", "dsmb") if it["topic"] == "arms_compared"]
    assert "The data_manager gave other arms than the log has for 1 participant" in alert["summary"]
