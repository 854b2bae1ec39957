import base64
import hmac
import json
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import timedelta

import pytest

from support.harness import Harness
from support.trials import Events, harmful, safety, two_arms
from trialwatch.operations.alerts.dispatch import deliver


def serious_event(trial, number=1):
    event = Events().add("adverse_event", "P77", term="Sepsis", serious=True, expected=True)  # so no reminders follow
    trial.post(event | {"id": f"sae{number}"})


def outcomes(trial):
    return [entry["data"]["outcome"] for entry in trial.logged("delivery")]


@pytest.mark.slow
def test_a_fired_rule_reaches_its_people_by_mail_with_nothing_confidential(harness, mailbox):
    trial = harness.trial(two_arms(bleeding=safety()))
    trial.member("sponsor", email="sponsor@example.org")
    trial.member("dsmb", email="chair@example.org")
    trial.post(harmful())
    harness.work()
    assert [mail["To"] for mail in mailbox.mail] == ["chair@example.org"] * 2
    for word in ("drug", "placebo", "bleed", "harm", "P2", "0.95"):
        assert not any(word in mail.as_string() for mail in mailbox.mail)
    links = [next(word for word in mail.get_content().split() if word.startswith("http")) for mail in mailbox.mail]
    alerts = trial.items("alerts", "dsmb")
    assert sorted(links) == sorted(
        f"http://127.0.0.1:8000/console/trials/{trial.id}/alerts/{it['id']}" for it in alerts
    )
    assert any(alert["summary"].startswith("16 of 20 on drug") for alert in alerts)


def test_a_webhook_is_signed_and_retried_under_one_id_with_growing_waits(harness, webhooks):
    trial = harness.trial(two_arms())
    secret = trial.member("safety_monitor", webhook_url=webhooks.url)["webhook_secret"]
    webhooks.statuses += [503, 307]
    serious_event(trial)
    seen = []
    for _ in range(8):
        harness.wait(seconds=1)
        seen.append(webhooks.received.qsize())
    assert seen == [1, 1, 2, 2, 2, 2, 3, 3]
    assert outcomes(trial) == ["failed", "failed", "delivered"]
    requests = list(webhooks.received.queue)
    assert len({(headers["webhook-id"], body) for headers, body in requests}) == 1
    headers, body = requests[-1]
    signed = f"{headers['webhook-id']}.{headers['webhook-timestamp']}.".encode() + body
    signature = hmac.digest(base64.b64decode(secret.removeprefix("whsec_")), signed, "sha256")
    assert headers["webhook-signature"] == f"v1,{base64.b64encode(signature).decode()}"
    data = json.loads(body)["data"]
    assert set(data) == {"alert", "trial", "urgency", "link", "page"}
    assert data["page"] == data["link"].replace("/v1/", "/console/")
    assert harness.http.get(data["link"], headers=trial.headers("safety_monitor")).json()["id"] == data["alert"]
    assert harness.http.get(data["link"], headers=trial.headers("sponsor")).status_code == 404


def test_mail_is_retried_until_the_server_takes_it(harness, mailbox):
    trial = harness.trial(two_arms())
    trial.member("safety_monitor", email="monitor@example.org")
    mailbox.replies += ["451 later"]
    serious_event(trial)
    harness.work()
    harness.wait(seconds=2)
    assert (outcomes(trial), len(mailbox.mail)) == (["failed", "delivered"], 1)


@pytest.mark.parametrize("status", [410, 500])
def test_the_statistician_hears_of_an_alert_that_was_given_up(harness, webhooks, mailbox, status):
    trial = harness.trial(two_arms() | {"clocks": {"repeat_alert": "30d", "checkpoint": None}})
    trial.member("statistician", email="stats@example.org")
    trial.member("safety_monitor", webhook_url=webhooks.url)
    webhooks.statuses += [status] * 2
    serious_event(trial)
    harness.work()
    harness.wait(days=8)
    assert outcomes(trial)[-2:] == ["abandoned", "delivered"]
    assert [alert["topic"] for alert in trial.items("alerts")] == ["undeliverable"]
    assert len(mailbox.mail) == 1


def test_an_address_that_hangs_ties_up_one_worker_and_delays_no_other(harness, mailbox):
    trial = harness.trial(two_arms())
    with socket.create_server(("127.0.0.1", 0)) as silent, ThreadPoolExecutor(1) as pool:
        trial.member("safety_monitor", webhook_url=f"http://127.0.0.1:{silent.getsockname()[1]}/")
        serious_event(trial)
        trial.act("safety_monitor", "hold")  # evaluates, and leaves the delivery queued
        (dead,) = [wake_up.subject for wake_up in harness.queue if wake_up.task == "deliver"]
        hanging = pool.submit(deliver, harness.service, dead)
        with silent.accept()[0]:
            trial.member("safety_monitor", "deputy", email="deputy@example.org")
            serious_event(trial, 2)
            harness.work()
            assert (len(mailbox.mail), hanging.done()) == (1, False)
            silent.close()


def test_a_worker_that_dies_while_sending_loses_no_alert(harness, mailbox, monkeypatch):
    trial = harness.trial(two_arms())
    trial.member("safety_monitor", email="monitor@example.org")
    serious_event(trial)
    with monkeypatch.context() as patch:
        patch.setattr("trialwatch.operations.alerts.dispatch.compose", lambda *_: sys.exit())
        with pytest.raises(SystemExit):
            harness.work()
    harness.wait(seconds=31)
    assert len(mailbox.mail) == 1


def test_an_alert_that_would_reach_nobody_goes_to_the_dsmb(harness, mailbox):
    trial = harness.trial(two_arms())
    trial.member("dsmb", email="chair@example.org")
    serious_event(trial)
    assert "No safety_monitor has an e-mail address or a webhook." in trial.status("admin")["warnings"]
    assert [mail["To"] for mail in mailbox.mail] == ["chair@example.org"]
    assert trial.items("alerts", "safety_monitor")[0]["about"]["event"]["term"] == "Sepsis"


def test_a_revoked_member_is_sent_nothing_more(harness, webhooks):
    trial = harness.trial(two_arms())
    member = trial.member("safety_monitor", webhook_url=webhooks.url)
    webhooks.statuses += [503]
    serious_event(trial)
    harness.work()
    trial.must(200, "DELETE", f"members/{member['id']}", "admin")
    serious_event(trial, 2)
    harness.wait(minutes=1)
    assert webhooks.received.qsize() == 1


@pytest.mark.slow
def test_a_failing_address_is_reported_early_and_its_successor_hears_what_was_missed(harness, webhooks, mailbox):
    trial = harness.trial(two_arms())
    trial.member("statistician", email="stats@example.org")
    mistyped = trial.member("safety_monitor", webhook_url=webhooks.url)
    webhooks.statuses += [404] * 20
    serious_event(trial)
    for _ in range(10):
        harness.wait(minutes=3)
    assert len(mailbox.to("stats@example.org")) == 1
    trial.member("safety_monitor", "mended", email="monitor@example.org")
    trial.must(200, "DELETE", f"members/{mistyped['id']}", "admin")
    assert [alert["topic"] for alert in trial.items("alerts", "mended")] == ["serious_adverse_event", "undeliverable"]
    assert (len(mailbox.to("monitor@example.org")), "abandoned" in outcomes(trial)) == (1, True)


def test_an_acknowledgement_is_logged_once_under_its_name(harness):
    trial = harness.trial(two_arms())
    for number in range(3):
        serious_event(trial, number)
    first, *_ = trial.items("alerts", "safety_monitor", limit=1)
    for _ in range(2):
        trial.must(201, "POST", f"alerts/{first['id']}/acknowledgement", "safety_monitor")
    assert [entry["actor"] for entry in trial.logged("acknowledgement")] == ["The safety_monitor"]
    assert [bool(alert["acknowledged_at"]) for alert in trial.items("alerts", "safety_monitor")] == [True, False, False]


def test_a_trial_that_nobody_evaluates_alerts_the_statistician_once(harness, mailbox):
    trial = harness.trial(two_arms())
    trial.member("statistician", email="stats@example.org")
    trial.post(harmful())
    for _ in range(6):  # no worker runs, so the scheduler delivers what the sweeper hands back
        for address in harness.sweeper.sweep():
            deliver(harness.service, address)
        harness.now += timedelta(minutes=1)
    assert len(mailbox.mail) == 1
    assert [alert["topic"] for alert in trial.items("alerts")] == ["stalled"]


def test_with_no_smtp_server_mail_goes_to_a_folder(tmp_path):
    with closing(Harness(tmp_path)) as harness:
        trial = harness.trial(two_arms())
        trial.member("safety_monitor", email="monitor@example.org")
        serious_event(trial)
        harness.work()
    (mail,) = (tmp_path / "mail").iterdir()
    assert "To: monitor@example.org" in mail.read_text()


def test_addresses_that_could_mislead_or_leak_are_refused(harness):
    trial = harness.trial(two_arms())
    for field, value in [
        ("webhook_url", "http://example.org/hook"),
        ("webhook_url", "ftp://127.0.0.1/"),
        ("webhook_url", "https://"),
        ("email", "a@example.org\nBcc: b@example.org"),
        ("email", "a@example.org, b@example.org"),
    ]:
        refusal = trial.must(422, "POST", "members", "admin", json={"name": "Chair", "role": "dsmb", field: value})
        assert refusal["errors"][0]["field"] == field
