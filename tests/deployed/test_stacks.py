"""The commands, variables and health checks of Compose and of Kubernetes, as local processes."""

from contextlib import closing

import httpx
import psycopg
import pytest

from support.api import ADMIN_TOKEN, TrialApi
from support.containers import LocalStack, compose_containers, kubernetes_containers
from support.harness import Harness
from support.servers import as_user, eventually, program
from support.trials import harmful, safety, two_arms
from trialwatch.ledger.checkpoints import Signer

PARTS = ("api", "evaluator", "courier", "feeder", "clerk", "scheduler")


@pytest.fixture
def server(postgres):
    program("redis-server")
    with psycopg.connect(f"postgresql://tests@127.0.0.1:{postgres.port}/postgres", autocommit=True) as connection:
        yield connection


def conduct_a_trial(stack, server, mailbox, database):
    """From an empty start to a clean stop. Returns the key that signed the trial's first checkpoint."""
    migrated = stack.run("migrate")
    assert (migrated.returncode, "cannot alter it" in migrated.stdout) == (0, True), migrated.stderr
    stack.start("redis", *PARTS)
    stack.await_health("redis", *PARTS)
    with httpx.Client(base_url=stack.url, timeout=60, trust_env=False) as http:
        trial = TrialApi(http, two_arms(bleeding=safety(action="hold")))
        trial.member("dsmb", email="chair@example.org")
        trial.post(harmful())
        assert trial.status()["enrolment"] == "hold"
        eventually(lambda: any("[urgent]" in mail["Subject"] for mail in mailbox.to("chair@example.org")))
        trial.must(202, "POST", "log-checks", "dsmb")
        (checkpoint, *_) = eventually(lambda: trial.logged("checkpoint"))
        assert checkpoint["data"]["key"] == trial.public_key
    users = server.execute(
        "SELECT DISTINCT usename FROM pg_stat_activity WHERE datname = %s AND usename IS NOT NULL", [database]
    )
    assert users.fetchall() == [("trialwatch_service",)]
    assert stack.stop(*PARTS) == {0}, stack.output()
    assert not any(stack.is_healthy(name) for name in ("api", "evaluator", "scheduler"))
    assert "Traceback" not in stack.output()
    return trial.public_key


def test_compose_takes_over_a_database_that_its_owner_ran_and_conducts_a_trial(tmp_path, postgres, server, mailbox):
    server.execute("CREATE ROLE trialwatch LOGIN SUPERUSER")  # as the postgres image does
    server.execute("CREATE DATABASE trialwatch OWNER trialwatch")
    owner = f"postgresql://trialwatch@127.0.0.1:{postgres.port}/trialwatch"
    (tmp_path / "data").mkdir()
    with closing(Harness(tmp_path / "data", database_url=owner)) as earlier:
        key = earlier.trial(two_arms(bleeding=safety())).public_key

    env_file = {"POSTGRES_PASSWORD": "one", "SERVICE_DATABASE_PASSWORD": "two", "REDIS_PASSWORD": "three"}
    env_file |= {"TRIALWATCH_ADMIN_TOKEN": ADMIN_TOKEN, "TRIALWATCH_SMTP_URL": mailbox.url}
    with closing(LocalStack(tmp_path, compose_containers(env_file), postgres.port)) as stack:
        assert stack.is_healthy("postgres")
        assert conduct_a_trial(stack, server, mailbox, "trialwatch") == key
        stack.containers["redis"].variables.clear()
        assert not stack.is_healthy("redis"), "it should want its password"


def test_kubernetes_conducts_a_trial_with_no_folder_shared_but_the_keys(tmp_path, postgres, server, mailbox):
    owner = postgres.new_database()
    secrets = {
        "owner": {"TRIALWATCH_OWNER_DATABASE_URL": owner},
        "redis": {"password": "three"},
        "api": {"TRIALWATCH_ADMIN_TOKEN": ADMIN_TOKEN},
        "service": {
            "TRIALWATCH_DATABASE_URL": as_user(owner, "trialwatch_service:two"),
            "TRIALWATCH_REDIS_URL": "redis://:three@redis:6379",
            "TRIALWATCH_SMTP_URL": mailbox.url,
        },
    }
    (tmp_path / "signing-key").mkdir()
    key = Signer.from_file(tmp_path / "signing-key" / "signing-key.pem")
    with closing(LocalStack(tmp_path, kubernetes_containers(secrets), postgres.port)) as stack:
        assert conduct_a_trial(stack, server, mailbox, owner.rpartition("/")[2]) == str(key.verifier)
    assert [path.parent.name for path in tmp_path.rglob("*.pem")] == ["signing-key"]
