"""Whoever tampers here does so in a database that the test has made, with the log's triggers dropped."""

import json
import shutil
import sqlite3
from contextlib import closing, contextmanager
from pathlib import Path

import pytest
from sqlalchemy import delete, insert, select, update

from support.deployment import run
from support.harness import Harness
from support.trials import Events, harmful, safety, two_arms, untidy
from trialwatch.ledger.checkpoints import Checkpoint, VerifierKey
from trialwatch.ledger.entries import GENESIS, entry_hash, payload_digest, timestamp
from trialwatch.storage.tables import Entry, Head
from trialwatch.storage.tables.attestation import SignedCheckpoint

pytestmark = pytest.mark.slow

on_sqlite = pytest.mark.parametrize("database_url", [None])
WITNESSES = ("statistician", "inspector", "dsmb")


@pytest.fixture
def trial(harness):
    trial = harness.trial(two_arms(bleeding=safety(notify=["safety_monitor"])) | {"clocks": {"repeat_alert": "100d"}})
    for role in ("sponsor", "safety_monitor", *WITNESSES):
        trial.member(role, email=f"{role}@example.org")
    trial.post(harmful())
    harness.work()
    return trial


def checkpoint_mail(mailbox, role="inspector"):
    return [mail for mail in mailbox.to(f"{role}@example.org") if mail["Subject"].startswith("[checkpoint]")]


def saved(mail, folder):
    (attachment,) = mail.iter_attachments()
    (folder / attachment.get_filename()).write_bytes(attachment.get_payload(decode=True))
    return folder / attachment.get_filename()


def verified(trial, folder, checkpoint, key=None):
    (folder / "export.jsonl").write_bytes(trial.export())
    return run("verify", folder / "export.jsonl", "--key", key or trial.public_key, "--checkpoint", checkpoint)


def check_now(trial):
    trial.must(202, "POST", "log-checks", "inspector")
    return trial.items("log-checks")[-1]


@contextmanager
def as_owner(harness):
    with harness.service.database.writing() as session:
        connection = session.connection()
        if harness.service.database.is_sqlite:
            for (name,) in connection.exec_driver_sql("SELECT name FROM sqlite_master WHERE type = 'trigger'").all():
                connection.exec_driver_sql(f"DROP TRIGGER {name}")
        else:
            connection.exec_driver_sql("ALTER TABLE entry DISABLE TRIGGER USER")
        yield connection


def rewrite(connection):
    """Turn every bleed into none, forget the checkpoints, and hash the whole chain again."""
    connection.execute(delete(SignedCheckpoint))
    rows = [dict(row) for row in connection.execute(select(Entry.__table__).order_by(Entry.seq)).mappings()]
    connection.execute(delete(Entry))
    prev = GENESIS
    for seq, row in enumerate((row for row in rows if not row["kind"].startswith("checkpoint")), 1):
        payload = row["payload"].replace(b'"value":true', b'"value":false')
        digest = payload_digest(row["salt"], payload)
        hashed = entry_hash(row["trial"], seq, timestamp(row["recorded_at"]), prev.hex(), digest.hex())
        changes = {"seq": seq, "payload": payload, "digest": digest, "prev": prev, "hash": hashed}
        connection.execute(insert(Entry).values(row | changes))
        prev = hashed
    connection.execute(update(Head).values(seq=seq, hash=prev))


def test_a_checkpoint_goes_to_the_unblinded_soon_after_the_start_and_then_only_with_news(harness, trial, mailbox):
    def sent_after(**duration):
        harness.wait(**duration)
        return len(checkpoint_mail(mailbox))

    assert [sent_after(minutes=59), sent_after(minutes=1), sent_after(days=1), sent_after(days=1)] == [0, 1, 1, 1]
    trial.member("dsmb", "deputy", email="deputy@example.org", backup=True)
    assert [sent_after(hours=23), sent_after(hours=1)] == [1, 2]
    assert {mail["To"].partition("@")[0] for mail in mailbox.mail if mail.is_multipart()} == set(WITNESSES)
    assert [check["passed"] for check in trial.items("log-checks", limit=3)] == [True] * 4
    assert [alert["topic"] for alert in trial.items("alerts", "dsmb")] == ["unblinding"]
    first, _ = trial.items("checkpoints", limit=1)
    (mail, _), download = checkpoint_mail(mailbox), trial.call("GET", f"checkpoints/{first['size']}", "dsmb")
    assert first["note"] in mail.get_body().get_content().replace("\r\n", "\n")
    assert next(mail.iter_attachments()).get_payload(decode=True) == download.content == first["note"].encode()
    assert VerifierKey.parse(trial.public_key).signed(first["note"])
    for size in (first["size"] + 1, 10**30):
        trial.must(404, "GET", f"checkpoints/{size}", "dsmb")


@on_sqlite
def test_a_webhook_carries_the_checkpoint_and_is_retried(harness, webhooks):
    trial = harness.trial(two_arms() | {"clocks": {"checkpoint": None}})
    trial.member("inspector", webhook_url=webhooks.url)
    harness.wait(days=3)
    assert webhooks.received.empty()
    webhooks.statuses += [503]
    size = check_now(trial)["size"]
    harness.wait(seconds=2)
    first, second = (json.loads(body) for _, body in webhooks.received.queue)
    assert (first, first["type"]) == (second, "checkpoint.signed")
    assert Checkpoint.parse(first["data"]["checkpoint"]).size == size
    assert VerifierKey.parse(trial.public_key).signed(first["data"]["checkpoint"])


@on_sqlite
def test_a_log_of_corrections_conflicts_and_actions_passes(harness):
    protocol, events = untidy(3)
    trial = harness.trial(protocol)
    trial.post(events)
    trial.act("safety_monitor", "hold")
    assert check_now(trial)["fault"] is None


def test_a_log_rewritten_and_hashed_again_is_caught_by_the_mailed_file_and_the_service(
    harness, trial, mailbox, tmp_path
):
    harness.wait(hours=1)
    kept = saved(checkpoint_mail(mailbox)[0], tmp_path)
    assert verified(trial, tmp_path, kept).returncode == 0
    with as_owner(harness) as connection:
        rewrite(connection)
    outcome = verified(trial, tmp_path, kept)
    assert (outcome.returncode, "rewritten" in outcome.stdout) == (1, True)
    for _ in range(2):
        harness.wait(days=1)
    assert ["rewritten" in (check["fault"] or "") for check in trial.items("log-checks")] == [False, True, True]
    for role in WITNESSES:
        assert [alert["topic"] for alert in trial.items("alerts", role)].count("log_damaged") == 1
        assert len(checkpoint_mail(mailbox, role)) == 1
        assert mailbox.to(f"{role}@example.org")[-1]["Subject"].startswith("[urgent]")


@on_sqlite
def test_a_log_restored_from_a_backup_is_caught_by_the_mailed_file_and_the_service(harness, trial, mailbox, tmp_path):
    with closing(sqlite3.connect(tmp_path / "trialwatch.db")) as live, closing(sqlite3.connect(":memory:")) as backup:
        live.backup(backup)
        trial.post(
            [event | {"id": f"x{event['id']}", "participant": f"x{event['participant']}"} for event in harmful()]
        )
        harness.wait(hours=1)
        backup.backup(live)
    trial.sequence = 0
    outcome = verified(trial, tmp_path, saved(checkpoint_mail(mailbox)[0], tmp_path))
    assert (outcome.returncode, "restored from an old backup" in " ".join(outcome.stdout.split())) == (1, True)
    assert "restored from an old backup" in check_now(trial)["fault"]
    assert len(checkpoint_mail(mailbox)) == 1
    shutil.rmtree(tmp_path / "checkpoints")  # how an operator accepts the restore
    assert check_now(trial)["passed"]
    assert [check["passed"] for check in trial.items("log-checks")] == [False, True]


def first_event(**values):
    return update(Entry).where(Entry.ref_key.like("% event e1")).values(**values)


DAMAGE = [
    (first_event(payload=b"{}"), "its payload was changed"),
    (first_event(payload=None, salt=None), "no erasure was ordered"),
    (first_event(hash=bytes(32)), "its hash does not match"),
    (first_event(prev=bytes(32)), "does not follow"),
    (first_event(kind="clock"), "the kind that it is filed under"),
    (first_event(actor="Someone else"), "the actor that"),
    (first_event(participant_key=None), "the participant that"),
    (first_event(site="99"), "the site that"),
    (first_event(ref_key=None), "the ref that"),
    (update(Entry).filter_by(kind="decision").values(rule=None), "the rule that"),
    (update(Entry).filter_by(kind="signing_key").values(payload=b"?"), "entry 3: its payload was changed"),
    (delete(Entry).filter_by(seq=20), "entry 20: it is missing"),
    (update(Head).values(events=1), "where the log ends"),
    (update(Head).values(seq=20), "entries 21 to"),
    (update(SignedCheckpoint).values(note="?"), "can no longer be read"),
]


def test_the_service_finds_each_kind_of_damage_to_its_log_and_signs_nothing(harness, mailbox):
    trials = [harness.trial(two_arms(bleeding=safety()) | {"clocks": {"repeat_alert": "100d"}}) for _ in DAMAGE]
    for trial in trials:
        trial.member("inspector", email=f"{trial.id}@example.org")
        trial.post(harmful())
    harness.wait(hours=1)
    with as_owner(harness) as connection:
        for trial, (damage, _) in zip(trials, DAMAGE, strict=True):
            connection.execute(damage.filter_by(trial=trial.id))
    harness.wait(days=1)
    for trial, (_, fault) in zip(trials, DAMAGE, strict=True):
        assert fault in trial.must(200, "GET", "log-checks", "inspector")["items"][-1]["fault"]
        subjects = [mail["Subject"].split()[0] for mail in mailbox.to(f"{trial.id}@example.org")]
        assert subjects == ["[checkpoint]", "[urgent]"], fault


@on_sqlite
def test_a_payload_may_be_missing_where_an_erasure_was_ordered(harness):
    trial, events = harness.trial(two_arms()), Events()
    events.correct(events.add("adverse_event", "P1", term="Fall, at 1 High Street", serious=True), term="Fall")
    trial.post(events)
    asked = {"entry": trial.logged("event")[0]["seq"], "reason": "It gives an address."}
    request = harness.console(trial, "statistician").signed_call("erasures", asked)
    harness.console(trial, "dsmb").signed_call(f"erasures/{request['id']}/order", {"reason": "So it does."})
    assert check_now(trial)["fault"] is None
    summaries = [it["summary"] for it in trial.items("deliveries") if it["topic"] == "serious_adverse_event"]
    assert ["[erased]" in summary for summary in summaries] == [True, False]


@on_sqlite
def test_the_holders_of_the_old_key_are_told_once_of_the_new(harness, trial, mailbox, tmp_path):
    harness.wait(hours=1)
    with closing(Harness(tmp_path, smtp_url=mailbox.url, signing_key_file=tmp_path / "new.pem")) as restarted:
        for _ in range(2):
            restarted.wait(days=2)
            trial.items("alerts", "dsmb")
        new_key, trial.http = str(restarted.service.signer.verifier), restarted.http
        before, rotation, after = checkpoint_mail(mailbox)
        assert ["new signing key" in mail["Subject"] for mail in (before, rotation, after)] == [False, True, False]
        assert {trial.public_key, new_key} <= set(rotation.get_body().get_content().split())
        assert [entry["data"]["key"] for entry in trial.logged("signing_key")] == [trial.public_key, new_key]
        assert verified(trial, tmp_path, saved(rotation, tmp_path), new_key).returncode == 0


@on_sqlite
def test_the_page_shows_the_latest_check_and_offers_each_checkpoint(harness, trial):
    inspector = harness.console(trial, "inspector", "visitor")
    assert "has not been checked yet" in inspector.get("inspection/checkpoints").text
    assert "has been asked for" in inspector.post("inspection/checkpoints").text
    page = inspector.get("inspection/checkpoints")
    assert "The log was whole" in page.text
    assert "3 of 3 delivered" in page.text
    (checkpoint,) = trial.items("checkpoints")
    (link,) = [link for link in page.links if link.endswith(f"/checkpoints/{checkpoint['size']}")]
    assert inspector.get(link).html == checkpoint["note"]
    assert "The dsmb" in inspector.get(f"deliveries/{checkpoint['id']}").text
    harness.console(trial, "sponsor", "blinded").get(link, status=403)


def test_an_upgraded_database_passes_its_check_and_its_old_alerts_are_not_escalated(tmp_path):
    with closing(sqlite3.connect(tmp_path / "trialwatch.db")) as database:
        database.executescript((Path(__file__).parents[1] / "released/format-1/database.sql").read_text("utf-8"))
        old_alerts = {alert for (alert,) in database.execute("SELECT alert FROM delivery WHERE urgency = 'urgent'")}
    with closing(Harness(tmp_path)) as harness:
        for _ in range(3):
            harness.wait(days=400)
        with harness.service.database.reading() as session:
            entries = [json.loads(payload) for (payload,) in session.connection().execute(select(Entry.payload))]
    assert {entry["data"]["passed"] for entry in entries if entry["kind"] == "log_check"} == {True}
    escalated = {alert for it in entries if it["kind"] in ("reminder", "escalation") for alert in it["data"]["alerts"]}
    assert old_alerts
    assert old_alerts.isdisjoint(escalated)
