"""The least-privilege role, on a real PostgreSQL that asks it for its password."""

import secrets
from contextlib import closing
from pathlib import Path

import psycopg
import pytest

from support.harness import Harness
from support.servers import as_user, eventually
from support.trials import harmful, safety, two_arms
from trialwatch.cli.commands import migrate
from trialwatch.cli.output import Failed
from trialwatch.ledger.verification import verify
from trialwatch.operations.backups.taking import take_backup
from trialwatch.protocol.problems import InvalidInput
from trialwatch.storage.database import Database
from trialwatch.storage.roles import UnfitRole, provide_service_role

pytestmark = pytest.mark.slow

DETAILS = "telephone 07700 900123"


def execute(url, statement):
    with psycopg.connect(url, autocommit=True) as connection:
        cursor = connection.execute(statement)
        return cursor.fetchall() if cursor.description else None


class Roles:
    """A migrated database whose owner is no superuser, and the name of a role that does not exist yet."""

    def __init__(self, postgres):
        self.admin, self.name = postgres.new_database(), f"service_{secrets.token_hex(4)}"
        self.database, self.owner_name = self.admin.rpartition("/")[2], f"owner_{secrets.token_hex(4)}"
        execute(self.admin, f"CREATE ROLE {self.owner_name} LOGIN CREATEROLE")
        execute(self.admin, f"ALTER DATABASE {self.database} OWNER TO {self.owner_name}")
        execute(
            self.admin, f"REVOKE ALL ON DATABASE {self.database} FROM PUBLIC; REVOKE ALL ON SCHEMA public FROM PUBLIC"
        )
        self.owner = as_user(self.admin, self.owner_name)
        self.service = as_user(self.admin, f"{self.name}:it's%20100%25")
        with closing(Database(self.owner)) as owner:
            owner.migrate()

    def ask_for_the_password(self):
        rules = Path(execute(self.admin, "SHOW hba_file")[0][0])
        rules.write_text(f"host all {self.name} 127.0.0.1/32 scram-sha-256\n{rules.read_text()}")
        execute(self.admin, "SELECT pg_reload_conf()")
        eventually(self._wants_a_password)

    def provide(self, url=None):
        with closing(Database(self.owner)) as owner:
            return provide_service_role(owner, url or self.service)

    def _wants_a_password(self):
        try:
            execute(as_user(self.admin, self.name), "SELECT")
        except psycopg.OperationalError as error:
            return "no password supplied" in str(error)


@pytest.fixture
def roles(postgres):
    return Roles(postgres)


def test_the_service_conducts_a_trial_and_erases_under_order_yet_cannot_alter_its_log(roles, tmp_path):
    roles.provide()
    with closing(Harness(tmp_path, database_url=roles.service)) as harness:
        trial, events = harness.trial(two_arms(bleeding=safety(action="hold"))), harmful()
        asker, orderer = (harness.console(trial, role) for role in ("statistician", "dsmb"))
        events.correct(events.add("adverse_event", "P1", term=f"Fall, {DETAILS}", serious=True), term="Fall")
        trial.post(events)
        assert trial.status()["enrolment"] == "hold"
        asked = asker.signed_call("erasures", {"entry": trial.logged("event")[-2]["seq"], "reason": "Stray details"})
        erased = orderer.signed_call(f"erasures/{asked['id']}/order", {"reason": "Checked"})["erased"]
        harness.wait(days=2)
        export = trial.export()
        assert take_backup(harness.service, tmp_path / "backup") > len(events)
    assert (DETAILS.encode() in export, list(verify(export.splitlines()).erased)) == (False, erased)
    assert execute(roles.service, "SELECT count(*) > 0 FROM signed_checkpoint") == [(True,)]

    for statement in [
        "UPDATE entry SET hash = prev",
        "DELETE FROM entry",
        "TRUNCATE entry",
        "TRUNCATE head CASCADE",
        "DELETE FROM head",
        "DROP TABLE entry",
        "DROP SCHEMA public CASCADE",
        "ALTER TABLE entry RENAME TO old",
        "ALTER TABLE entry DISABLE TRIGGER USER",
        "DROP TRIGGER entry_no_update ON entry",
        "DROP FUNCTION allow_only_erasure CASCADE",
        "CREATE TRIGGER mine BEFORE INSERT ON entry EXECUTE FUNCTION refuse_log_change()",
        "CREATE TABLE mine ()",
        "SET session_replication_role = replica",
        f"SET ROLE {roles.owner_name}",
        "UPDATE signed_checkpoint SET note = ''",
        "DELETE FROM signed_checkpoint",
        "DELETE FROM alembic_version",
    ]:
        with pytest.raises(psycopg.errors.InsufficientPrivilege):
            execute(roles.service, statement)
    for payload in ("'{}'", "NULL"):
        with pytest.raises(psycopg.errors.RaiseException, match="append-only"):
            execute(roles.service, f"UPDATE entry SET payload = {payload}, salt = NULL WHERE payload IS NOT NULL")


def test_each_migration_grants_what_is_missing_and_takes_back_what_is_extra(roles):
    roles.provide()
    execute(roles.owner, f"REVOKE ALL ON member FROM {roles.name}; GRANT ALL ON entry TO {roles.name}")
    roles.provide()
    rights = "SELECT has_table_privilege('member', 'INSERT'), has_table_privilege('entry', 'TRIGGER, DELETE')"
    assert execute(roles.service, rights) == [(True, False)]


def test_a_new_role_gets_the_urls_password_and_a_wrong_one_later_changes_nothing(roles):
    roles.ask_for_the_password()
    assert roles.provide() == roles.name
    with pytest.raises(UnfitRole, match="password authentication failed") as refusal:
        roles.provide(as_user(roles.admin, f"{roles.name}:mistyped"))
    assert "mistyped" not in str(refusal.value)
    assert execute(roles.service, "SELECT count(*) FROM entry") == [(0,)]


def test_a_role_that_could_alter_the_log_is_refused(roles):
    for number, (options, power) in enumerate(
        [
            ("SUPERUSER", "is a superuser"),
            (f"NOINHERIT IN ROLE {roles.owner_name}", "owns the log"),
            ("CREATEROLE", "can create roles"),
            ("IN ROLE pg_write_server_files", "the server's files"),
            ("IN ROLE pg_write_all_data", "wider rights"),
        ]
    ):
        execute(roles.admin, f"CREATE ROLE {roles.name}_{number} LOGIN {options}")
        with pytest.raises(UnfitRole, match=power):
            roles.provide(as_user(roles.admin, f"{roles.name}_{number}"))
    with pytest.raises(UnfitRole, match="owns the log"):
        roles.provide(roles.owner)
    assert execute(roles.owner, "SELECT has_table_privilege('entry', 'TRIGGER')") == [(True,)]


def test_an_owner_who_cannot_create_roles_uses_one_made_beforehand(roles):
    execute(roles.admin, f"ALTER ROLE {roles.owner_name} NOCREATEROLE")
    with pytest.raises(UnfitRole, match="permission denied to create role"):
        roles.provide()
    execute(roles.admin, f"CREATE ROLE {roles.name} LOGIN")
    assert roles.provide() == roles.name


def test_migrate_names_the_setting_that_is_wrong(roles, tmp_path, monkeypatch):
    monkeypatch.setattr("os.umask", lambda _: None)
    monkeypatch.setenv("TRIALWATCH_OWNER_DATABASE_URL", roles.owner)
    with pytest.raises(InvalidInput, match="goes with TRIALWATCH_DATABASE_URL"):
        migrate.command(tmp_path)
    monkeypatch.setenv("TRIALWATCH_DATABASE_URL", f"{roles.service}_other")
    with pytest.raises(Failed, match="TRIALWATCH_DATABASE_URL: it names another database"):
        migrate.command(tmp_path)
