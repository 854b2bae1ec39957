import asyncio
import threading
from contextlib import closing

import httpx
import pytest
from standardwebhooks import Webhook

from support.harness import Harness
from support.pushing import PROTOCOL, cloudevent, patient
from support.redcap import PROJECT, TOKEN, Redcap, field
from support.trials import Events, two_arms
from trialwatch.api import rate_limits
from trialwatch.cli import client
from trialwatch.cli.output import Failed
from trialwatch.operations.accounts import members
from trialwatch.operations.core.rate_limits import MOST_KEYS, Allowances, RefusalTally
from trialwatch.operations.core.settings import Settings


class Clock:
    now = 0.0

    def __call__(self):
        return self.now


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
def harness(tmp_path):
    with closing(Harness(tmp_path)) as harness:
        yield harness


def tighten(harness, clock):
    """Three at once, and then one in ten seconds."""
    harness.service.requests = Allowances(0.1, 3, clock)


def enrolment():
    events = Events()
    events.enrol(arm="drug")
    return events


def test_a_burst_is_followed_by_the_steady_rate_and_rest_saves_up_no_more_than_a_burst(clock):
    allowances = Allowances(2, 3, clock)
    assert [allowances.spend("a") for _ in range(5)] == [0, 0, 0, 0.5, 0.5]
    clock.now += 0.5
    assert [allowances.spend("a") for _ in range(2)] == [0, 0.5]
    clock.now += 1000
    assert [allowances.spend("a") for _ in range(4)] == [0, 0, 0, 0.5]


@pytest.mark.slow
def test_the_default_lets_a_token_post_2000_a_second_for_four_minutes(clock):
    settings = Settings()
    allowances = Allowances(settings.rate_limit, settings.rate_burst, clock)
    for clock.now in range(240):
        assert not any(allowances.spend("edc") for _ in range(2000))


def test_made_up_tokens_fill_no_memory_lock_nobody_out_and_free_no_flood(clock):
    allowances = Allowances(1, 3, clock)
    assert [allowances.spend("flood") for _ in range(4)][-1]
    for stranger in range(3 * MOST_KEYS):
        assert not allowances.spend(stranger)
        assert len(allowances) <= MOST_KEYS
    assert allowances.spend("flood")
    assert not allowances.spend("newcomer")


@pytest.mark.parametrize(("limit", "statuses"), [("0.001", [200, 200, 429]), ("0", [200, 200, 200])])
def test_the_settings_change_the_limit(tmp_path, monkeypatch, limit, statuses):
    monkeypatch.setenv("TRIALWATCH_RATE_LIMIT", limit)
    monkeypatch.setenv("TRIALWATCH_RATE_BURST", "2")
    with closing(Harness(tmp_path)) as harness:
        trial = harness.trial(two_arms())
        assert [trial.call("GET", "status", "edc").status_code for _ in statuses] == statuses


def test_a_token_over_its_limit_is_told_to_wait_and_others_are_not(harness, clock, monkeypatch):
    trial = harness.trial(two_arms())
    tighten(harness, clock)
    assert [trial.call("GET", "status", "edc").status_code for _ in range(3)] == [200] * 3
    with monkeypatch.context() as patch:
        patch.setattr(harness.service, "database", None)  # a refusal must not need it
        reply = trial.call("POST", "events", "edc", json=enrolment())
        respelt = {"Authorization": f"bEARER   {trial.tokens['edc']}"}
        assert harness.http.get(f"/v1/trials/{trial.id}", headers=respelt).status_code == 429
    assert (reply.status_code, reply.headers["retry-after"]) == (429, "10")
    assert reply.headers["content-type"] == "application/problem+json"
    assert (reply.json()["status"], reply.json()["title"]) == (429, "Too Many Requests")
    assert trial.logged("event") == []
    clock.now += 10
    assert trial.post(enrolment())["sequence"] == 1


@pytest.mark.slow
def test_a_flood_within_its_allowance_does_not_take_every_thread(harness, monkeypatch):
    trial, entered, release = harness.trial(two_arms()), [], threading.Event()
    flooder, other, real = trial.headers("dsmb"), trial.headers("edc"), members.list_members

    def slow(*arguments):
        entered.append(True)
        release.wait(30)
        return real(*arguments)

    async def post_during_a_flood():
        base_url = f"http://test/v1/trials/{trial.id}"
        async with httpx.AsyncClient(transport=httpx.ASGITransport(harness.app), base_url=base_url) as http:
            flood = asyncio.gather(*(http.get("/members", headers=flooder) for _ in range(60)))
            while len(entered) < rate_limits.AT_ONCE:
                await asyncio.sleep(0.01)
            posted = await http.post("/events", headers=other, json=enrolment())
            at_once = len(entered)
            release.set()
            return posted.status_code, at_once, {reply.status_code for reply in await flood}

    monkeypatch.setattr(members, "list_members", slow)
    assert asyncio.run(post_during_a_flood()) == (202, rate_limits.AT_ONCE, {200})


def test_signed_webhooks_are_limited_and_forgeries_do_not_count(harness, clock):
    trial, body = harness.trial(PROTOCOL), httpx.Request("POST", "/", json=patient()).content
    secret = trial.must(201, "POST", "sources/app/secret", "admin", json={})["secret"]
    genuine = Webhook(secret).sign("m1", harness.now, body.decode())
    tighten(harness, clock)

    def send(signature):
        stamp = str(int(harness.now.timestamp()))
        headers = {"webhook-id": "m1", "webhook-timestamp": stamp, "webhook-signature": signature}
        return harness.http.post(f"/v1/trials/{trial.id}/sources/app/messages", content=body, headers=headers)

    assert [send("v1,forged").status_code for _ in range(5)] == [401] * 5
    assert [send(genuine).status_code for _ in range(4)] == [202, 202, 202, 429]
    assert send(genuine).headers["retry-after"] == "10"


def test_triggers_are_limited_by_their_key(harness, clock):
    trial = harness.trial(two_arms() | {"sources": {"edc": {"format": "redcap", "project_id": PROJECT}}})
    with closing(Redcap([field(name, "entry") for name in ("record_id", "arm", "enrolled_at")])) as redcap:
        address = trial.must(200, "PUT", "redcap/edc", "admin", json={"url": redcap.url, "token": TOKEN})["trigger_url"]
    tighten(harness, clock)
    assert [harness.http.post(f"{address}x").status_code for _ in range(4)] == [401, 401, 401, 429]
    replies = [harness.http.post(address, headers={"Authorization": f"Bearer {n}"}) for n in range(4)]
    assert [reply.status_code for reply in replies] == [200, 200, 200, 429]


@pytest.mark.slow
def test_a_flood_of_refusals_is_counted_and_hides_no_other_attempt(harness, clock):
    trial, harness.service.refusals = harness.trial(two_arms()), RefusalTally(clock)
    assert {trial.call("GET", "audit", "edc").status_code for _ in range(130)} == {403}
    trial.must(403, "GET", "members", "edc")
    trial.post(enrolment())
    clock.now += 3601
    trial.must(403, "GET", "audit", "edc")
    first, *logged = [entry["data"] for entry in trial.logged("refusal")]
    *repeats, flood, another, counted = logged
    assert repeats == [first] * 99
    assert (flood, counted) == (first | {"flood": True}, first | {"unlogged_before": 29})
    assert another["attempt"] != first["attempt"]


@pytest.mark.slow
def test_a_flood_of_reused_ids_is_counted_too(harness):
    trial = harness.trial(PROTOCOL)
    headers = trial.headers("edc") | {"content-type": "application/cloudevents-batch+json"}
    for arm in ["drug", *["placebo"] * 105]:
        batch = [cloudevent("c1", patient(arm))]
        assert harness.http.post(f"/v1/trials/{trial.id}/sources/app/messages", json=batch, headers=headers).is_success
    assert len(trial.logged("refusal")) == 101


@pytest.mark.slow
def test_every_operation_declares_429_and_503(harness):
    paths = harness.app.openapi()["paths"]
    declared = [it["responses"] for path in paths if path.startswith("/v1/") for it in paths[path].values()]
    assert len(declared) > 50
    assert all("Retry-After" in it[status]["headers"] for it in declared for status in ("429", "503"))


def client_answered_by(replies, monkeypatch):
    pauses, caller = [], client.Client("http://127.0.0.1")
    monkeypatch.setattr(client.time, "sleep", pauses.append)
    caller._http = httpx.Client(base_url=caller.url, transport=httpx.MockTransport(lambda _: replies.pop(0)))
    return caller, pauses


def busy(status, wait):
    return httpx.Response(status, headers={"Retry-After": wait}, json={"detail": "Not now."})


def test_the_commands_wait_as_they_are_told_and_try_again(monkeypatch, capsys):
    replies = [busy(429, "7"), busy(503, "Fri, 25 Dec 2026 09:00:00 GMT"), busy(429, "0"), httpx.Response(201, json=1)]
    caller, pauses = client_answered_by(replies, monkeypatch)
    assert (caller.json("POST", "/v1/trials/a/events", "token", repeatable=True), pauses) == (1, [7, 5, 1])
    assert capsys.readouterr().err.count("trying again") == 1


def test_a_request_that_might_be_done_twice_is_repeated_after_429_but_not_503(monkeypatch):
    caller, pauses = client_answered_by([busy(429, "7"), busy(503, "5")], monkeypatch)
    with pytest.raises(Failed, match="Not now"):
        caller.call("POST", "/v1/trials/a/analyses", "token")
    assert pauses == [7]


def test_the_commands_give_up_after_two_minutes(monkeypatch):
    caller, pauses = client_answered_by([busy(503, "50") for _ in range(3)], monkeypatch)
    with pytest.raises(Failed, match="Not now"):
        caller.call("GET", "/v1/trials/a", "token")
    assert pauses == [50, 50]
