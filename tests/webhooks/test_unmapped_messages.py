"""A message that the mapping does not fit is kept until it does."""

import pytest

from support.feeding import Fed
from support.pushing import APP, ODM, RAVE, patient

MISSPELT = {"result": [{"bled": True}]}
MENDED = APP | {"endpoints": {"bleed": {"column": "result.0.bled"}}}


@pytest.fixture
def fed(harness):
    fed = Fed(harness, app=APP | {"site": "patient.site"}, rave=RAVE | {"arm": "TRT", "enrolled_at": "TRTDT"})
    assert post(fed, json=patient())["status"] == "accepted"
    return fed


def post(fed, source="app", **body):
    (item,) = fed.api.must(202, "POST", f"sources/{source}/messages", "edc", **body)["items"]
    fed.harness.work()
    return item


def kept(fed):
    return fed.api.items("quarantine/messages", "data_manager")


@pytest.mark.slow
@pytest.mark.parametrize(
    "message",
    [
        {"patient": {"id": "007"}} | MISSPELT,
        {"patient": {"id": "007", "site": "01"}} | MISSPELT,
        patient() | MISSPELT,
        [patient(name="008"), {"patient": {"id": "007"}} | MISSPELT],
    ],
)
def test_it_is_kept_through_a_rerun_and_goes_in_once_the_mapping_is_mended(fed, message):
    item = post(fed, json=message)
    assert (item["status"], item["unused"]) == ("quarantined", ["result.0.bled"])
    fed.api.must(202, "POST", "quarantine/rerun", "data_manager", json={})
    ((problem,),) = [it["problems"] for it in kept(fed)]
    assert "result.0.bled" in problem
    assert fed.alerts("quarantine")
    fed.amend(app=MENDED)
    assert (fed.news()["007/outcome/bleed"], kept(fed)) == (True, [])


def test_what_could_be_mapped_goes_in_meanwhile(fed):
    post(fed, json=[patient(name="008"), {"patient": {"id": "007"}} | MISSPELT])
    assert "008/enrolment" in fed.news()


@pytest.mark.slow
def test_paths_that_were_not_used_are_reported_without_their_values(fed):
    item = post(fed, json=patient(name="008", surname="Secret") | {"sent": {"by": "robot", "at": None}})
    assert (item["status"], item["unused"], kept(fed)) == ("accepted", ["patient.surname", "sent.by"], [])
    assert fed.batch(item["batch"])["notes"] == ["Sent, and not used: patient.surname, sent.by."]


def test_an_id_with_nothing_else_loses_nothing_and_is_not_kept(fed):
    assert (post(fed, json={"patient": {"id": "007"}})["status"], kept(fed)) == ("accepted", [])


@pytest.mark.slow
def test_odm_of_which_nothing_is_mapped_is_kept_too(fed):
    assert post(fed, "rave", content=ODM.replace(b"007", b"009"))["status"] == "quarantined"
    fed.amend(app=APP, rave=RAVE)
    assert ("009/enrolment" in fed.news(), kept(fed)) == (True, [])


STROKE = {"number": 1, "term": "Stroke", "on": "2025-03-05", "serious": True}
FLAT = APP | {"endpoints": {"bleed": {"column": "results.haemorrhage", "date": "results.on"}}}
BLED = {"results": {"bled": True, "on": "2025-03-09"}}
READS_BLED = {"endpoints": {"bleed": {"column": "results.bled", "date": "results.on"}}}


def reads_harms(within="ae", **paths):
    usual = {"id": [f"{within}.number"], "term": f"{within}.term", "occurred_at": f"{within}.on"}
    return {"adverse_events": usual | {"serious": f"{within}.serious"} | paths}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sent", "wrong", "right", "fact"),
    [
        ({"adverse": STROKE}, {}, reads_harms("adverse"), "adverse_event/1"),
        ({"ae": STROKE}, reads_harms(serious="ae.sae"), {}, "adverse_event/1"),
        ({"ae": STROKE}, reads_harms(serious="ae.sae", term="ae.what"), {}, "adverse_event/1"),
        ({"ae": [STROKE]}, {}, reads_harms("ae.0"), "adverse_event/1"),
        (BLED, {}, READS_BLED, "outcome/bleed"),
        ({"visit": {"haemorrhage": True}}, {}, {"endpoints": {"bleed": "visit.haemorrhage"}}, "outcome/bleed"),
    ],
)
def test_a_whole_record_with_a_misplaced_result_is_kept_and_goes_in_whole(harness, sent, wrong, right, fact):
    fed = Fed(harness, app=FLAT | wrong)
    assert post(fed, json=patient(surname="Secret") | sent)["status"] == "quarantined"
    assert [it["urgency"] for it in fed.alerts("quarantine", "safety_monitor")] == ["urgent"]
    assert list(fed.news()) == ["007/enrolment"]
    fed.amend(app=FLAT | right)
    assert (list(fed.news()), kept(fed), fed.standing("app")["quarantined"]) == ([f"007/{fact}"], [], 0)


def test_a_second_adverse_event_in_a_list_of_which_only_the_first_is_mapped_is_kept(harness):
    fed = Fed(harness, app=FLAT | reads_harms("ae.0"))
    assert post(fed, json=patient() | {"ae": [STROKE, STROKE | {"number": 2}]})["status"] == "quarantined"


@pytest.mark.parametrize(
    "sent",
    [
        {"data": {"bleed_day90": True}},
        {"data": {"bleed_day30": False, "on": "2025-03-31", "nurse": "N"}},
        {"data": {"on": "2025-03-31"}},
        {"visit": {"number": 2, "on": "2025-03-31"}},
        {"ae": STROKE | {"narrative": "Long."}},
    ],
)
def test_what_is_left_unmapped_on_purpose_traps_nothing(harness, sent):
    fed = Fed(harness, app=APP | {"endpoints": {"bleed": {"column": "data.bleed_day30", "date": "data.on"}}})
    assert post(fed, json=patient(surname="Secret") | sent)["status"] == "accepted"


@pytest.mark.slow
def test_a_rerun_brings_in_what_now_maps_once_and_undoes_nothing_newer(harness):
    fed = Fed(harness, app=FLAT)
    post(fed, json=patient(age=60) | BLED | {"adverse": STROKE})
    post(fed, json=patient(age=61))
    fed.news()
    fed.amend(app=FLAT | reads_harms("adverse"))
    assert (list(fed.news()), len(kept(fed))) == (["007/adverse_event/1"], 1)
    post(fed, json=patient() | {"adverse": STROKE | {"term": "Migraine"}})
    assert list(fed.news()) == ["007/adverse_event/1~2"]
    fed.api.must(202, "POST", "quarantine/rerun", "data_manager", json={})
    fed.amend(app=FLAT | reads_harms("adverse") | READS_BLED)
    assert (fed.news(), kept(fed), fed.standing("app")["quarantined"]) == ({"007/outcome/bleed": True}, [], 0)


@pytest.mark.slow
def test_a_value_that_cannot_be_read_keeps_back_no_other_on_a_rerun(harness):
    fed = Fed(harness, app=FLAT)
    post(fed, json=patient(age="old") | {"adverse": STROKE})
    fed.amend(app=FLAT | reads_harms("adverse"))
    assert "007/adverse_event/1" in fed.news()


def test_the_data_manager_hears_once_of_each_unused_path(fed):
    for more in ({"surname": "Secret"}, {"surname": "Other", "notes": ["a"]}, {"notes": ["a", "b"]}):
        post(fed, json=patient(**more))
    summaries = sorted(it["summary"].split(": ")[1].split(". ")[0] for it in fed.alerts("unused_paths"))
    assert summaries == ["patient.notes.0", "patient.surname"]


def test_a_preview_says_that_newly_mapped_columns_must_be_sent_again(harness):
    fed = Fed(harness, app=FLAT)
    amended = fed.protocol | {"id": fed.api.id, "sources": {"app": FLAT | READS_BLED}}
    reply = fed.api.call("POST", "amendments", "data_manager", json={"protocol": amended, "reason": "To mend it."})
    assert "Source app now maps results.bled. What it sent there before was not kept" in reply.text
