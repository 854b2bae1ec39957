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


def test_paths_that_were_not_used_are_reported_without_their_values(fed):
    item = post(fed, json=patient(name="008", surname="Secret") | {"sent": {"by": "robot", "at": None}})
    assert (item["status"], item["unused"], kept(fed)) == ("accepted", ["patient.surname", "sent.by"], [])
    assert fed.batch(item["batch"])["notes"] == ["Sent, and not used: patient.surname, sent.by."]


def test_an_id_with_nothing_else_loses_nothing_and_is_not_kept(fed):
    assert (post(fed, json={"patient": {"id": "007"}})["status"], kept(fed)) == ("accepted", [])


def test_odm_of_which_nothing_is_mapped_is_kept_too(fed):
    assert post(fed, "rave", content=ODM.replace(b"007", b"009"))["status"] == "quarantined"
    fed.amend(app=APP, rave=RAVE)
    assert ("009/enrolment" in fed.news(), kept(fed)) == (True, [])
