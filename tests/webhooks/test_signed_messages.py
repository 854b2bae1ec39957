import hmac
import json
from base64 import b64decode, b64encode
from datetime import UTC, datetime, timedelta

import pytest
from sqlmodel import select

from support.pushing import ODM, PROTOCOL, arms_in, cloudevent, patient
from trialwatch.protocol import limits
from trialwatch.protocol.roles import ROLES
from trialwatch.storage.tables.webhooks import WebhookSecret

on_sqlite = pytest.mark.parametrize("database_url", [None])


class Sender:
    def __init__(self, harness, trial, source="app"):
        self.harness, self.trial, self.source = harness, trial, source
        self.secret = self.new_secret()

    def new_secret(self, **request):
        return self.trial.must(201, "POST", f"sources/{self.source}/secret", "admin", json=request)["secret"]

    def send(self, name, content, secrets=None, late=0, headers=None, source=None, instead=None):
        body = content if isinstance(content, bytes) else json.dumps(content).encode()
        stamp = str(int(self.harness.now.timestamp()) - late)
        keys = (b64decode(secret.removeprefix("whsec_")) for secret in secrets or [self.secret])
        signatures = (hmac.digest(key, f"{name}.{stamp}.".encode() + body, "sha256") for key in keys)
        signed = {"webhook-id": name, "webhook-timestamp": stamp}
        signed["webhook-signature"] = " ".join(f"v1,{b64encode(it).decode()}" for it in signatures)
        url = f"/v1/trials/{self.trial.id}/sources/{source or self.source}/messages"
        return self.harness.http.post(url, content=instead or body, headers=signed | (headers or {}))


@pytest.fixture
def trial(harness):
    return harness.trial(PROTOCOL)


@pytest.fixture
def sender(harness, trial):
    return Sender(harness, trial)


def log_length(harness, trial):
    with harness.service.reading(trial.id) as log:
        return log.end()


def test_an_old_message_sent_again_cannot_undo_a_newer_one(harness, trial, sender):
    assert [sender.send(arm, patient(arm)).json()["accepted"] for arm in ("drug", "placebo")] == [1, 1]
    harness.work()
    before, again = log_length(harness, trial), sender.send("drug", patient("drug"))
    assert (again.status_code, again.json()["accepted"], again.json()["duplicates"]) == (202, 0, 1)
    assert sender.send("placebo", patient("drug")).status_code == 409
    assert (harness.queue, log_length(harness, trial)) == ([], before)
    assert arms_in(trial) == ["drug", "placebo"]


@pytest.mark.slow
@on_sqlite
def test_a_signature_made_by_the_reference_library_is_accepted(harness, trial, sender):
    # Key bytes 0x00 to 0x1f, signed by standardwebhooks 1.4.2 and by plain HMAC, which agree.
    with harness.service.database.writing() as session:
        session.exec(select(WebhookSecret)).one().secret = f"whsec_{b64encode(bytes(range(32))).decode()}"
    harness.now = datetime.fromtimestamp(1_700_000_000, UTC)
    headers = {"webhook-signature": "v1,EeUV1tMM6GPj08hzQUw2wi+BiEOTmPhFmmMXNuQzqbI="}
    assert sender.send("msg_1", b'{"type":"alert.raised"}', headers=headers).status_code == 202


@on_sqlite
def test_strangers_all_get_one_answer_and_leave_nothing_in_the_log(harness, trial, sender):
    other = Sender(harness, trial, "bus")
    before = log_length(harness, trial)
    faults = [
        {"secrets": [other.secret]},
        {"late": 301},
        {"late": -301},
        {"instead": b"{"},
        {"source": "rave"},
        {"source": "unknown"},
        {"headers": {"webhook-id": "another"}},
        *({"headers": {"webhook-timestamp": it}} for it in ("", "nan", "9" * 5000)),
        *({"headers": {"webhook-signature": it}} for it in ("", "v1", b"v1,\xe9")),
    ]
    replies = [sender.send("m1", patient(), **fault) for fault in faults]
    assert {(reply.status_code, reply.text) for reply in replies} == {(401, replies[0].text)}
    assert log_length(harness, trial) == before
    assert [sender.send("m1", patient(), late=late).status_code for late in (300, -300)] == [202, 202]


def test_a_replaced_secret_works_until_its_overlap_ends_and_a_removed_one_not_at_all(harness, trial, sender):
    old, new = sender.secret, sender.new_secret(overlap_hours=2)

    def accepted(*secrets):
        return sender.send("m1", patient(), secrets).status_code == 202

    assert (accepted(old), accepted(new)) == (True, True)
    harness.now += timedelta(hours=2)
    assert (accepted(old), accepted(old, new), accepted(new, old)) == (False, True, True)
    newest = sender.new_secret(overlap_hours=0)
    assert (accepted(old), accepted(new), accepted(newest)) == (False, False, True)
    shown = trial.call("GET", "webhooks", "admin").text + trial.export().decode()
    assert not any(secret.removeprefix("whsec_") in shown for secret in (old, new, newest))
    trial.must(200, "DELETE", "sources/app/secret", "admin", params={"reason": "The contract ended."})
    assert not accepted(newest)
    assert [len(trial.logged(f"webhook_secret_{it}")) for it in ("made", "removed")] == [3, 1]


@pytest.mark.slow
@on_sqlite
def test_only_edc_tokens_post_and_only_the_admin_has_secrets_made(trial):
    def allowed(method, route, **request):
        return {it for it in (*ROLES, "admin") if trial.call(method, route, it, **request).status_code != 403}

    assert allowed("POST", "sources/app/messages", json=patient()) == {"edc"}
    assert allowed("POST", "sources/app/secret", json={}) == allowed("DELETE", "sources/app/secret") == {"admin"}
    assert allowed("POST", "stream", json={}) == allowed("DELETE", "stream") == {"admin"}
    assert allowed("GET", "webhooks") == allowed("GET", "stream") == {"admin", "data_manager"}
    assert trial.call("POST", "sources/sheet/messages", "edc", json=patient()).status_code == 404
    assert trial.call("POST", "sources/sheet/secret", "admin", json={}).status_code == 404
    assert arms_in(trial) == ["drug"]


@on_sqlite
@pytest.mark.parametrize("body", [b"{", b"", b"[" * 99, b'{"other": 1}', [patient("drug"), patient("placebo")]])
def test_an_authentic_message_that_cannot_be_read_is_quarantined_once(trial, sender, body):
    trial.member("data_manager")
    first, second = sender.send("m1", body), sender.send("m1", body)
    assert (first.status_code, first.json()["quarantined"], second.json()["duplicates"]) == (202, 1, 1)
    assert first.json()["items"][0]["problems"]
    assert (len(trial.logged("message_quarantined")), arms_in(trial)) == (1, [])
    assert [alert["topic"] for alert in trial.items("alerts", "data_manager")] == ["quarantine"]


@on_sqlite
def test_a_body_over_the_limit_is_refused(sender):
    assert sender.send("m1", b" " * (limits.REQUEST_BYTES + 1)).status_code == 413


@on_sqlite
@pytest.mark.parametrize("wrapped", [False, True])
def test_odm_is_taken_plain_or_in_a_cloudevent(harness, trial, wrapped):
    content, media_type = (cloudevent("c1", ODM.decode()), "cloudevents+json") if wrapped else (ODM, "xml")
    Sender(harness, trial, "rave").send("m1", content, headers={"content-type": f"application/{media_type}"})
    assert arms_in(trial) == ["drug"]
