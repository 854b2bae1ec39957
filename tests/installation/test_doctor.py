import json
import os
import sqlite3
import ssl
import sys
from contextlib import closing
from datetime import timedelta

import psycopg
import pytest
from aiosmtpd.smtp import AuthResult
from redis import Redis
from standardwebhooks import Webhook

from support.certificates import certificate_in
from support.deployment import Deployment
from support.harness import Harness
from support.servers import Mailbox, free_port
from support.trials import harmful, safety, two_arms
from trialwatch.cli.commands.doctor import files
from trialwatch.cli.commands.doctor import postgres as on_postgres
from trialwatch.cli.main import main
from trialwatch.operations.core.service import real_time
from trialwatch.storage.database import Database

SECRET = "hunter2hunter2"


@pytest.fixture
def data(tmp_path):
    return tmp_path / "my data?#%41"


@pytest.fixture
def doctor(data, monkeypatch, capsys):
    """The exit code, and all that was printed, on one line."""

    def run(*arguments, **settings):
        with monkeypatch.context() as patch, pytest.raises(SystemExit) as ending:  # noqa: PT012
            for name, value in ({"data_dir": data} | settings).items():
                patch.setenv(f"TRIALWATCH_{name.upper()}", str(value or ""))
            patch.setattr(sys, "argv", ["trialwatch", "doctor", *map(str, arguments)])
            main()
        printed = " ".join(" ".join(capsys.readouterr()).split())
        assert "hunter2" not in printed
        assert "could not be finished" not in printed
        return ending.value.code, printed

    return run


@pytest.fixture
def service(data, database_url):
    data.mkdir(mode=0o700)
    umask = os.umask(0o077)
    with closing(Harness(data, database_url=database_url)) as harness:
        harness.now = real_time()
        yield harness
    os.umask(umask)


def migrated(postgres):
    with closing(Database(url := postgres.new_database())) as database:
        database.migrate()
    return url


def execute(statement, url, data=None):
    with closing(psycopg.connect(url) if url else sqlite3.connect(data / "trialwatch.db")) as connection:
        connection.execute(statement)
        connection.commit()


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_before_the_first_start_it_warns_and_creates_nothing(doctor, tmp_path):
    code, said = doctor()
    assert (code, list(tmp_path.iterdir())) == (0, [])
    for words in ("does not exist", "no signing key", "no database", "only to the folder", "only on this machine"):
        assert words in said
    code, said = doctor("--email", "me@example.org")
    assert (code, "No test was sent" in said, list(tmp_path.iterdir())) == (1, True, [])


def test_it_changes_nothing_and_says_the_same_whether_or_not_a_rule_has_fired(doctor, service, data, database_url):
    trial = service.trial(two_arms(rule=safety(action="hold")))
    trial.member("dsmb", email="board@example.org")
    trial.status()
    calm = doctor(database_url=database_url)
    trial.post(harmful())
    assert trial.status()["enrolment"] == "hold"
    service.service.database.close()
    before = contents(data)
    fired = doctor(database_url=database_url)
    assert contents(data) == before
    assert [(code, said.split("GB free")[1]) for code, said in (calm, fired)] == [(0, calm[1].split("GB free")[1])] * 2
    assert "are in force" in fired[1]
    assert trial.id not in fired[1]


def test_a_stalled_trial_is_found(doctor, service, database_url):
    service.now -= timedelta(minutes=5)
    service.trial(two_arms(rule=safety())).post(harmful())
    code, said = doctor(database_url=database_url)
    assert (code, "BROKEN A trial is stalled" in said) == (1, True)
    service.work()
    assert doctor(database_url=database_url)[0] == 0


def test_a_dropped_trigger_and_other_releases_tables_are_found(doctor, service, data, database_url):
    for statement, words in [
        (f"DROP TRIGGER entry_no_update{' ON entry' if database_url else ''}", "switched off: entry_no_update."),
        ("UPDATE alembic_version SET version_num = '0001'", "earlier release"),
        ("UPDATE alembic_version SET version_num = '9999'", "newer trialwatch"),
        ("DROP TABLE alembic_version", "no tables"),
    ]:
        execute(statement, database_url, data)
        code, said = doctor(database_url=database_url)
        assert (code, words in said) == (1, True)


@pytest.mark.parametrize("database_url", [None])
def test_open_damaged_and_replaced_files_are_found(doctor, service, data):
    service.trial(two_arms(rule=safety()))
    service.service.database.close()
    (key := data / "signing-key.pem").chmod(0o640)
    data.chmod(0o755)
    code, said = doctor()
    assert (code, "open to its group" in said, "Any user can enter" in said) == (0, True, True)
    key.chmod(0o644)
    assert "BROKEN The signing key is open to every user" in doctor()[1]
    key.write_text(SECRET)
    assert "not an unencrypted Ed25519 key" in doctor()[1]
    key.unlink()
    assert "name a signing key that is not the one here" in doctor()[1]
    assert not key.exists()
    (data / "trialwatch.db").write_text("x" * 4096)
    assert "file is not a database" in doctor()[1]
    assert "is not a folder" in doctor("--data-dir", data / "trialwatch.db")[1]


def test_a_full_disk_is_broken(doctor, monkeypatch):
    usage = files.shutil.disk_usage("/")
    monkeypatch.setattr(files.shutil, "disk_usage", lambda _: usage._replace(free=50_000_000))
    assert "BROKEN Its disk has 0.05 GB free" in doctor()[1]


@pytest.mark.parametrize(
    ("settings", "code", "words"),
    [
        ({"databse_url": SECRET}, 1, "Did you mean TRIALWATCH_DATABASE_URL?"),
        ({"colour": SECRET}, 0, "warning TRIALWATCH_COLOUR is not a setting"),
        ({"token": SECRET, "url": SECRET, "public_url": "https://trials.example.org/"}, 0, "has the right form"),
        ({"database_url": f"postgresql://me:{SECRET}/x@127.0.0.1"}, 1, "TRIALWATCH_DATABASE_URL: should look like"),
        ({"smtp_url": f"smtp://me:{SECRET}", "smtp_uri": SECRET}, 1, "TRIALWATCH_SMTP_URL: should look like"),
        ({"admin_token": SECRET}, 0, "short enough to guess"),
        ({"public_url": f"https://me:{SECRET}@example.org"}, 1, "holds a login"),
        ({"public_url": "https://example.org/trials"}, 1, "goes on after its host"),
        ({"public_url": "https://example.org:port"}, 1, "no valid host"),
        ({"public_url": "http://example.org"}, 0, "plain HTTP"),
    ],
)
def test_each_fault_in_a_setting_is_named(doctor, settings, code, words):
    found, said = doctor(**settings)
    assert (found, words in said) == (code, True), said


def test_a_misspelt_prefix_is_found_too(doctor, monkeypatch):
    monkeypatch.setenv("TRAILWATCH_SMTP_URL", SECRET)
    assert "Did you mean TRIALWATCH_SMTP_URL?" in doctor()[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("statement", "words"),
    [
        ("ALTER TABLE entry DISABLE TRIGGER entry_append_only", "switched off: entry_append_only."),
        ("ALTER DATABASE {} SET session_replication_role = replica", "entry_append_only, entry_no_update"),
        (
            "CREATE OR REPLACE FUNCTION refuse_log_change() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN END'",
            "switched off: entry_append_only.",
        ),
        ("ALTER DATABASE {} SET synchronous_commit = off", "are off: synchronous_commit."),
        ("ALTER DATABASE {} SET default_transaction_read_only = on", "read-only"),
    ],
)
def test_a_weakened_postgresql_is_broken(doctor, postgres, statement, words):
    url = migrated(postgres)
    execute(statement.format(url.rpartition("/")[2]), url)
    code, said = doctor(database_url=url)
    assert (code, words in said) == (1, True), said


@pytest.mark.slow
def test_only_the_services_own_role_is_said_to_be_unable_to_alter_the_log(doctor, postgres, monkeypatch):
    owner = migrated(postgres)
    execute("CREATE ROLE limited LOGIN; GRANT SELECT, INSERT ON ALL TABLES IN SCHEMA public TO limited", owner)
    limited = owner.replace("tests@", f"limited:{SECRET}@")
    assert "warning This role is a superuser" in doctor(database_url=owner)[1]
    code, said = doctor(database_url=limited)
    assert (code, "This role cannot alter the log" in said, "clock is within" in said) == (0, True, True)
    monkeypatch.setattr(on_postgres, "real_time", lambda: real_time() - timedelta(hours=1))
    assert "BROKEN Its clock and this machine's are 3,600 s apart" in doctor(database_url=limited)[1]


def test_servers_that_cannot_be_used_are_each_named_and_hide_no_other(doctor, postgres, redis):
    nowhere = f"me:{SECRET}@127.0.0.1:{free_port()}"
    urls = {
        "database_url": f"postgresql://{nowhere}/x",
        "redis_url": f"redis://{nowhere}",
        "smtp_url": f"smtp://{nowhere}",
    }
    code, said = doctor("--webhook", f"http://{nowhere}/{SECRET}", stream_url=redis.url, **urls)
    assert (code, "4 broken" in said, "appendonly yes" in said) == (1, True, True), said
    assert "no such database" in doctor(database_url=f"{postgres.new_database()}x")[1]
    assert "no such role" in doctor(database_url=postgres.new_database().replace("tests@", f"nobody:{SECRET}@"))[1]
    with Redis.from_url(redis.url) as client:
        client.config_set("requirepass", SECRET)
    assert "refused the login" in doctor(redis_url=redis.url)[1]


@pytest.mark.slow
def test_a_queue_with_no_worker_is_named_and_no_call_is_left_in_it(doctor, redis, tmp_path):
    code, said = doctor("--wait", 1, redis_url=redis.url)
    assert (code, "4 broken" in said, "trialwatch worker --queue feed" in said) == (1, True, True)
    with closing(Deployment(tmp_path)) as deployment, Redis.from_url(redis.url) as client:
        assert client.keys("trialwatch*") == []
        deployment.settings["redis_url"] = redis.url  # afterwards, so that `serve` alone is started
        deployment.start()
        code, said = doctor("--wait", 60, **deployment.settings)
        assert (code, "answered on: evaluate, deliver, duty, feed." in said) == (0, True), said
        assert client.keys("*roll_call*") == []


def test_the_mail_server_is_tried_with_tls_and_the_login_and_gets_mail_only_when_asked(doctor, tmp_path, monkeypatch):
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    context.load_cert_chain(certificate := certificate_in(tmp_path))

    def authenticate(server, session, envelope, mechanism, login):
        return AuthResult(success=login.password == SECRET.encode(), handled=False)

    with closing(Mailbox(authenticator=authenticate, ssl_context=context, auth_require_tls=False)) as mailbox:
        url = f"smtps://me:{SECRET}@127.0.0.1:{mailbox.port}"
        assert "Its certificate must match" in doctor(smtp_url=url)[1]
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        assert "Correct the user and password" in doctor(smtp_url=url.replace("@", "x@"))[1]
        assert "over TLS, and accepts the login" in doctor(smtp_url=url)[1]
        assert mailbox.mail == []
        mailbox.replies.append("554 no")
        assert doctor("--email", "me@example.org", smtp_url=url)[0] == 1
        assert doctor("--email", "me@example.org", smtp_url=url, public_url="https://trials.example.org")[0] == 0
    (mail,) = mailbox.to("me@example.org")
    assert mail["Subject"].startswith("[test] ")
    assert "No trial needs your attention" in mail.get_content()
    assert "https://trials.example.org/console/" in mail.get_content()


@pytest.mark.parametrize("database_url", [None])
def test_a_test_webhook_is_marked_and_signed_with_its_members_secret(doctor, service, webhooks):
    webhooks.statuses.append(401)
    code, said = doctor("--webhook", webhooks.url)
    assert (code, "answered 401. It was signed with a made-up secret" in said) == (1, True)
    webhooks.received.get()
    secret = service.trial(two_arms(rule=safety())).member("dsmb", webhook_url=webhooks.url)["webhook_secret"]
    code, said = doctor("--webhook", webhooks.url)
    headers, body = webhooks.received.get()
    assert Webhook(secret).verify(body, headers) == json.loads(body)
    assert (code, json.loads(body)["type"], secret in said, "private-path" in said) == (0, "alert.test", False, False)


@pytest.mark.parametrize(("option", "value"), [("--email", "a@example.org\nBcc: b"), ("--webhook", f"ftp://{SECRET}")])
def test_a_bad_address_is_refused_before_any_check(doctor, option, value):
    code, said = doctor(option, value)
    assert (code, said.startswith(f"trialwatch: {option} is not")) == (2, True)
