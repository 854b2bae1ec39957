import json

import pytest

from support.trials import Events, harmful, safety, two_arms


def test_a_resent_event_is_logged_once(harness):
    trial, events = harness.trial(two_arms()), harmful()
    assert trial.post(events[:3] + events[:1]) == {"accepted": 3, "duplicates": 1, "sequence": 3}
    assert trial.post(events[:5]) == {"accepted": 2, "duplicates": 3, "sequence": 5}
    assert [entry["data"]["id"] for entry in trial.logged("event")] == ["e1", "e2", "e3", "e4", "e5"]


def test_a_request_is_stored_whole_or_not_at_all(harness):
    trial, events = harness.trial(two_arms()), harmful()
    trial.post(events[0])
    malformed = trial.must(422, "POST", "events", "edc", json=[events[2], events[3] | {"value": 7}])
    clashing = trial.must(409, "POST", "events", "edc", json=[events[2], events[0] | {"arm": "drug"}])
    assert [error["field"] for error in malformed["errors"]] == ["[1].value"]
    assert "e1" in clashing["detail"]
    assert len(trial.logged("event")) == 1


@pytest.mark.slow
def test_the_largest_request_is_taken_and_a_larger_one_names_the_limit(harness):
    trial, events = harness.trial(two_arms()), Events()
    events.group("drug", "bleed", 0, 5001)
    assert "10,000" in trial.must(422, "POST", "events", "edc", json=events)["detail"]
    assert "16 MB" in trial.must(413, "POST", "events", "edc", content=b" " * (16 * 2**20 + 1))["detail"]
    assert trial.post(events[:10_000])["accepted"] == 10_000


def test_no_request_gives_a_server_error(harness):
    trial = harness.trial(two_arms(rule=safety()))
    bodies = [b"", b"\xff", b"null", b"7", b"[[]]", b"[" * 10**5, b'{"a": NaN}', b'{"\\ud800": "\\u0000"}']
    for route, who in {"events": "edc", "members": "admin", "actions": "dsmb", "allocations": "site"}.items():
        for body in bodies:
            reply = trial.call("POST", route, who, content=body)
            assert (reply.status_code, reply.headers["content-type"]) == (422, "application/problem+json")
    queries = ["cursor=%00", "cursor=9" + "9" * 30, "cursor=1-x", "limit=0"]
    routes = [f"{route}?{query}" for route in ("audit", "decisions", "queries", "alerts") for query in queries]
    for route in [
        *routes,
        "audit?participant=%00",
        "audit?since=yesterday",
        "audit/export?blind=true",
        "status?wait_for=x",
        "alerts/%00",
    ]:
        assert trial.call("GET", route, "dsmb").status_code == 422, route
    assert harness.http.get("/v1/trials/%00/status", headers=trial.headers("admin")).status_code == 404


def test_a_request_without_a_body_is_told_which_fields_it_needs(harness):
    problem = harness.trial(two_arms()).must(422, "POST", "members", "admin")
    assert [error["field"] for error in problem["errors"]] == ["name", "role"]


def test_a_protocol_is_refused_by_line_and_its_id_is_used_once(harness):
    trial = harness.trial(two_arms())
    text = json.dumps(two_arms(rule=safety(limit=35)), indent=1)
    (error,) = harness.http.post("/v1/trials", content=text, headers=trial.headers("admin")).json()["errors"]
    assert error["field"] == "rules.rule.limit"
    assert '"limit": 35' in text.split("\n")[error["line"] - 1]
    again = harness.http.post("/v1/trials", json=two_arms() | {"id": trial.id}, headers=trial.headers("admin"))
    assert again.status_code == 409


@pytest.mark.parametrize("text", ["<script>alert(1)</script>", "'; DROP TABLE entry; --", "=1+1 \u00e9 \U0001f9ea"])
def test_text_comes_back_as_it_was_sent(harness, text):
    trial, events = harness.trial(two_arms()), Events()
    trial.post(events.add("adverse_event", text, term=text, serious=True))
    (entry,) = trial.items("audit", participant=text, kind="event")
    assert entry["data"]["term"] == text


def test_a_site_speaks_only_for_itself(harness):
    trial, events = harness.trial(two_arms()), Events()
    trial.member("site", "other", site="02")
    events.group("drug", "bleed", 1, 1)
    trial.must(403, "POST", "events", "site", json=events[0] | {"site": "02"})
    trial.post(events[0], "site")
    trial.must(403, "POST", "events", "other", json=events[1])
    assert [query["site"] for query in trial.items("queries", "site")] == ["01"]
    assert trial.items("queries", "other") == []
    trial.post(events.retract(events[0]), "site")
    trial.post(events.add("enrolment", "P1", arm="drug"), "other")


def test_a_data_manager_mends_but_does_not_report(harness):
    trial, events = harness.trial(two_arms()), Events()
    (outcome,) = events.group("drug", "bleed", 1, 1)
    trial.must(403, "POST", "events", "data_manager", json=events)
    trial.post(events)
    trial.post(events.correct(outcome, value=False), "data_manager")
    assert [(it["actor"], it["reason"]) for it in trial.logged("event")][-1] == ("The data_manager", "misread")
