import json

import pytest

from support.feeding import EDC, Fed, enrolled, harm, person
from trialwatch.operations.ingest.feeds import report_health
from trialwatch.protocol.roles import ROLES

on_sqlite = pytest.mark.parametrize("database_url", [None])
CODED = EDC | {"endpoints": {"bleed": {"column": "bleed", "codes": {"major": True, "no": False}}}}


@pytest.fixture
def fed(harness):
    return Fed(harness, edc=EDC)


def problems(fed, who="data_manager"):
    return {it["column"]: (it["count"], it["participants"]) for it in fed.api.items("quarantine/problems", who)}


@pytest.mark.slow
def test_what_cannot_be_mapped_is_kept_and_goes_in_by_itself_once_the_mapping_is_mended(fed):
    fed.send(enrolled("A", bleed="major"), enrolled("B", bleed="major"))
    fed.set_aside(
        json.dumps({"participant": "C", "arm": "drug", "enrolled_at": "2025-01-01", "bleed": "major"}).encode()
    )
    assert (list(fed.news()), problems(fed)) == (["A/enrolment", "B/enrolment"], {"bleed": (2, [])})
    assert (fed.standing()["quarantined"], fed.standing()["unreadable"]) == (2, 1)
    fed.amend(edc=CODED)
    assert fed.news() == {f"{name}/outcome/bleed": True for name in "ABC"} | {"C/enrolment": "enrolment"}
    assert not any("quarantine" in it for it in fed.api.status()["warnings"])
    fed.api.must(409, "POST", "quarantine/rerun", "data_manager", json={})


@pytest.mark.slow
@on_sqlite
def test_no_blinded_role_can_tie_an_arm_or_an_outcome_to_a_participant(fed):
    fed.send(enrolled("P-1", harm(onset="soon"), arm="Drugg", age="old"), enrolled("P-2", age="old"))
    assert problems(fed) == {"arm": (1, []), "age": (1, ["P-2"]), "onset": (1, [])}
    assert "P-1" not in fed.api.call("GET", "quarantine/problems", "data_manager").text
    assert problems(fed, "safety_monitor") == {"age": (1, ["P-2"]), "onset": (1, ["P-1"])}
    assert problems(fed, "statistician")["arm"] == (1, ["P-1"])
    assert "quarantine" in [it["data"]["read"] for it in fed.api.logged("unblinded_read")]
    fed.send(person("P-1", arm="drug"))
    assert "P-1" not in fed.api.call("GET", "quarantine/problems", "data_manager").text
    for role in ("sponsor", "site", "edc", "admin"):
        fed.api.must(403, "GET", "quarantine/problems", role)


@pytest.mark.slow
@on_sqlite
def test_alerts_do_not_flood_but_a_stuck_adverse_event_is_never_left_untold(fed):
    for name in "ABC":
        fed.send(enrolled(name, bleed="major"))
    assert ([it["urgency"] for it in fed.alerts("quarantine")], fed.alerts("quarantine", "safety_monitor")) == (
        ["routine"],
        [],
    )
    for name in "DE":
        fed.send(enrolled(name, harm(serious="unsure")))
    assert [it["urgency"] for it in fed.alerts("quarantine", "safety_monitor")] == ["urgent"]
    for _ in range(2):
        fed.harness.wait(minutes=16)
    assert len(fed.alerts("quarantine", "safety_monitor")) == 2


def test_an_unreadable_message_is_kept_once_shown_only_to_the_unblinded_and_can_be_dismissed(fed):
    body = b'{"participant": "A", "arm": "placebo"\xff'
    name = fed.set_aside(body, "column 'term': \"A's\" has 'placebo'\x00")
    assert fed.set_aside(body) == name
    (message,) = fed.api.items("quarantine/messages", "data_manager")
    assert message["problems"] == ["column 'term': [withheld] has [withheld]"]
    assert fed.api.call("GET", f"quarantine/messages/{name}", "inspector").content == body
    fed.api.must(403, "GET", f"quarantine/messages/{name}", "data_manager")
    fed.batch(fed.api.must(202, "POST", "quarantine/rerun", "data_manager", json={})["items"][0]["id"])
    assert (fed.standing()["unreadable"], len(fed.alerts("quarantine", "safety_monitor"))) == (1, 1)
    fed.api.must(200, "POST", f"quarantine/messages/{name}/dismiss", "data_manager", json={"reason": "Sent again."})
    assert ([it["reason"] for it in fed.api.logged("message_dismissed")], fed.standing()["unreadable"]) == (
        ["Sent again."],
        0,
    )


@on_sqlite
def test_an_old_message_that_is_run_again_overwrites_nothing_newer(fed):
    fed.set_aside(b'{"participant": "A", "bleed": "major", "well": "yes"}')
    fed.send(enrolled("A", bleed="no"))
    fed.news()
    fed.amend(edc=CODED)
    assert fed.news() == {"A/outcome/well": True}


@pytest.mark.slow
@on_sqlite
@pytest.mark.parametrize("confirmed", ["before the rerun", "while the rerun waits"])
def test_an_old_message_does_not_overwrite_what_a_newer_one_only_confirmed(fed, confirmed):
    fed.send(enrolled("A", bleed="no"))
    fed.set_aside(b'{"participant": "A", "bleed": "yes", "well": "yes"}')
    fed.news()
    if confirmed == "before the rerun":
        fed.send(person("A", bleed="no"))
    fed.api.must(202, "POST", "quarantine/rerun", "data_manager")
    if confirmed == "while the rerun waits":
        fed.send(person("A", bleed="no"), work=False)
    fed.harness.work()
    assert (fed.news(), problems(fed)) == ({"A/outcome/well": True}, {"bleed": (1, ["A"])})


@on_sqlite
def test_an_old_message_that_nothing_has_overtaken_corrects_its_participant(fed):
    fed.send(enrolled("A", bleed="no"), enrolled("B"))
    fed.set_aside(b'{"participant": "A", "bleed": "yes"}')
    fed.send(enrolled("B"))
    fed.news()
    fed.batch(fed.api.must(202, "POST", "quarantine/rerun", "data_manager", json={})["items"][0]["id"])
    fed.harness.work()
    assert (list(fed.news().values()), problems(fed)) == ([True], {})


def test_a_participant_id_that_no_event_could_have_keeps_back_nobody_else(fed):
    counts = fed.send(enrolled("A\x00\ud800"), enrolled("x" * 5000), enrolled("B"))["counts"]
    assert (counts["new"], counts["quarantined"], len(fed.api.items("quarantine/problems", "data_manager"))) == (
        1,
        2,
        2,
    )


@on_sqlite
def test_a_failing_source_shows_alike_to_every_role_and_is_alerted_once(fed):
    def report(error):
        with fed.harness.service.writing(fed.api.id) as transaction:
            report_health(transaction, "edc", error, error and fed.harness.now)

    report("It does not answer.")
    seen = [fed.api.status(role) for role in ROLES]
    assert all((it["feeds"], it["warnings"]) == (seen[0]["feeds"], seen[0]["warnings"]) for it in seen)
    assert ("Source edc is failing: It does not answer." in seen[0]["warnings"], fed.alerts("feed_failing")) == (
        True,
        [],
    )
    for _ in range(2):
        fed.harness.wait(minutes=61)
        report("It does not answer.")
    assert len(fed.alerts("feed_failing")) == 1
    report(None)
    assert (fed.standing()["error"], fed.standing()["last_success_at"] is None) == (None, False)


@pytest.mark.slow
@on_sqlite
def test_erased_text_leaves_every_store_and_does_not_come_back(fed, tmp_path):
    stray = "Rang the neighbour at 12 Example Road"
    fed.send(enrolled("A", harm(action=stray)))
    logged = fed.api.logged("event")[-1]
    mended = {
        "id": "typed",
        "corrects": logged["data"]["id"],
        "reason": "It named a place.",
        "action": "Rang a contact",
    }
    fed.api.post(logged["data"] | mended, "data_manager")
    fed.set_aside(json.dumps({"participant": "A", "action": stray}).encode()[:-1], f"{stray!r} is cut short")
    fed.upload(f"participant,term,onset,serious,action\nA,Stroke,2025-01-05,yes,{stray}\n", source="edc", dry_run=True)
    asker, orderer = (fed.harness.console(fed.api, role) for role in ("statistician", "dsmb"))
    asker.signed_call("erasures", {"entry": logged["seq"], "reason": "It names a place."})
    (request,) = fed.api.items("erasures")
    orderer.signed_call(f"erasures/{request['id']}/order", {"reason": "Agreed."})
    fed.news()
    assert not any(b"Example Road" in file.read_bytes() for file in tmp_path.glob("trialwatch.db*"))
    fed.send(enrolled("A", harm(action=stray)))
    fed.send(person("A", well="no"))
    assert fed.news() == {"A/outcome/well": False}
    fed.send(enrolled("A", harm(action=stray, onset="2025-01-06"), well="no"))
    assert fed.api.logged("event")[-1]["data"]["action"] == "Rang a contact"
