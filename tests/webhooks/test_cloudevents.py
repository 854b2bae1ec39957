import json
from base64 import b64encode

import pytest

from support.pushing import PROTOCOL, arms_in, cloudevent, events_in

STRUCTURED, BATCH = "application/cloudevents+json", "application/cloudevents-batch+json"
DRUG, PLACEBO = {"arm": "drug"}, {"arm": "placebo"}
WHOLE = {"id": "e1", "type": "enrolment", "participant": "P1", "occurred_at": "2025-01-01T00:00:00Z", "arm": "drug"}

on_sqlite = pytest.mark.parametrize("database_url", [None])


@pytest.fixture
def trial(harness):
    return harness.trial(PROTOCOL)


def post(trial, content, headers, route="events", who="edc"):
    url = f"/v1/trials/{trial.id}/{route}"
    return trial.http.post(url, content=json.dumps(content), headers=trial.headers(who) | headers)


def send(trial, event, mode="structured", **where):
    if mode == "binary":
        headers = {f"ce-{name}": value for name, value in event.items() if name != "data"}
        return post(trial, event["data"], headers | {"content-type": "application/json"}, **where)
    if mode == "base64":
        event = event | {"data": None, "data_base64": b64encode(json.dumps(event["data"]).encode()).decode()}
    if mode == "batch":
        return post(trial, event if isinstance(event, list) else [event], {"content-type": BATCH}, **where)
    return post(trial, event, {"content-type": f"{STRUCTURED.upper()}; charset=utf-8"}, **where)


@pytest.mark.parametrize("route", ["events", "sources/bus/messages"])
def test_an_event_is_the_same_event_in_every_mode(trial, route):
    modes = ("binary", "structured", "base64", "batch")
    replies = [send(trial, cloudevent("c1", DRUG), mode, route=route).json() for mode in modes]
    assert [(it["accepted"], it["duplicates"]) for it in replies] == [(1, 0), (0, 1), (0, 1), (0, 1)]
    assert send(trial, cloudevent("c1", PLACEBO), route=route).status_code == 409
    (event,) = events_in(trial)
    assert (event["participant"], event["occurred_at"], event["arm"]) == ("007", "2025-03-01T09:00:00Z", "drug")


@on_sqlite
def test_the_data_outrank_the_attributes_and_the_cloudevents_id_still_counts(trial):
    assert send(trial, cloudevent("c1", WHOLE)).status_code == 202
    assert send(trial, cloudevent("c1", WHOLE | {"id": "e2"})).status_code == 409
    assert events_in(trial) == [WHOLE]


def test_two_sources_may_use_one_id_and_each_corrects_its_own(trial):
    theirs = {"source": "/lab", "subject": "008"}
    batch = [cloudevent("1", DRUG), cloudevent("1", DRUG, **theirs)]
    assert [send(trial, batch, "batch").json()["accepted"] for _ in range(2)] == [2, 0]
    send(trial, cloudevent("2", PLACEBO | {"corrects": "1", "reason": "misread"}, **theirs))
    assert [(it["id"], it.get("corrects")) for it in events_in(trial)] == [
        ("1", None),
        ("1@/lab", None),
        ("2", "1@/lab"),
    ]


@on_sqlite
@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"specversion": "0.3"}, "[1].specversion"),
        ({"source": None}, "[1].source"),
        ({"Ward_7": "x"}, "[1].Ward_7"),
        ({"data_base64": "e30="}, "[1].data_base64"),
        ({"data": {"arm": "other"}}, "[1].arm"),
    ],
)
def test_a_batch_of_our_events_is_refused_whole_and_uses_up_no_id(trial, change, field):
    reply = send(trial, [cloudevent("c1", DRUG), cloudevent("c2", DRUG) | change], "batch")
    assert (reply.status_code, [it["field"] for it in reply.json()["errors"]]) == (422, [field])
    assert send(trial, cloudevent("c1", WHOLE)).json() == {"accepted": 1, "duplicates": 0, "sequence": 1}


@on_sqlite
def test_plain_events_are_taken_whatever_their_headers_say(trial):
    odd = [{"content-type": STRUCTURED}, {"content-type": BATCH}, {"ce-specversion": "0.3"}, {"ce-id": "x"}]
    assert {post(trial, body, headers).status_code for headers in odd for body in (WHOLE, [WHOLE])} == {202}
    assert events_in(trial) == [WHOLE]


@on_sqlite
def test_cloudevents_need_the_same_permissions_as_plain_events(trial):
    assert {send(trial, cloudevent("c1", DRUG), who=who).status_code for who in ("sponsor", "data_manager")} == {403}
    assert len(trial.logged("refusal")) == 2


@on_sqlite
def test_each_item_of_a_mapped_batch_has_its_own_result(trial):
    first, unread = cloudevent("c1", DRUG), cloudevent("c3", DRUG, subject=None)
    batch = [first, first, cloudevent("c1", PLACEBO), unread, "rubbish", cloudevent("c2", PLACEBO)]
    reply = send(trial, batch, "batch", route="sources/bus/messages")
    statuses = [item["status"] for item in reply.json()["items"]]
    assert statuses == ["accepted", "duplicate", "conflict", "quarantined", "quarantined", "accepted"]
    assert (reply.status_code, arms_in(trial)) == (202, ["drug", "placebo"])
    assert send(trial, [], "batch", route="sources/bus/messages").json()["items"] == []
    assert send(trial, [first] * 1001, "batch", route="sources/bus/messages").status_code == 422


@pytest.mark.slow
@pytest.mark.parametrize("route", ["events", "sources/bus/messages"])
def test_half_a_character_anywhere_is_no_server_error(trial, route, caplog):
    half = "a\ud800"
    changes = [{name: half} for name in ("id", "source", "type", "subject", "time", "specversion", "other", "data")]
    changes += [{half: "x"}, {"data": {half: "x"}}, {"data": {"arm": half}}, {"data": {"arm": {half: half}}}]
    for number, change in enumerate(changes):
        event = cloudevent(f"c{number}", DRUG, subject=f"P{number}") | change
        for sent in (event, event, event | {"data": PLACEBO}):
            assert send(trial, sent, "batch", route=route).status_code in (202, 409, 422), change
    assert trial.status()["feeds"].get("bus", {}).get("failed", 0) == 0
    assert [record.getMessage() for record in caplog.records if record.levelname == "ERROR"] == []


@on_sqlite
def test_an_id_that_is_no_text_comes_back_escaped(trial):
    reply = send(trial, cloudevent("a\ud800", DRUG), "batch", route="sources/bus/messages")
    assert [(it["id"], it["status"]) for it in reply.json()["items"]] == [("a\\ud800", "accepted")]
