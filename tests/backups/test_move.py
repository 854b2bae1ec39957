import sqlite3
from contextlib import closing

import pytest
from sqlalchemy import inspect
from sqlalchemy.exc import DBAPIError

from support.copies import differences, rows_in
from trialwatch.operations.backups.arrival import Consent
from trialwatch.operations.backups.moving import move_to_postgresql
from trialwatch.operations.backups.restoring import restore_backup
from trialwatch.operations.backups.taking import take_backup
from trialwatch.protocol.problems import InvalidInput
from trialwatch.storage.retirement import is_retired
from trialwatch.storage.snapshots import Unfit
from trialwatch.storage.tables import METADATA


@pytest.fixture
def new(old_folder, service_on, postgres):
    return service_on(old_folder, postgres.new_database())


def write_to_sqlite(service, statement):
    with closing(sqlite3.connect(service.settings.sqlite_file)) as database, database:
        assert database.execute(statement).rowcount


@pytest.mark.slow
def test_a_move_keeps_every_row_and_the_trial_goes_on(lived_in, new, goes_on):
    rows, _ = move_to_postgresql(new, Consent())
    after = rows_in(new)
    assert rows == sum(it.total() for it in lived_in.rows.values())
    assert differences(lived_in.rows, after) == ({"head"}, {"head", "entry"})
    assert (after["entry"] - lived_in.rows["entry"]).total() == 1
    payload = METADATA.tables["entry"].columns.keys().index("payload")
    assert sum(row[payload] is None for row in after["entry"]) == 1

    harness, trial = goes_on(new.settings)
    assert len(trial.logged("database_moved")) == 1
    signed_in = lived_in.world.people["dsmb"]
    harness.http.cookies.update(signed_in.http.cookies)
    assert harness.http.get(signed_in.url("committee"), follow_redirects=False).status_code == 200
    with new.database.writing() as session:
        # No column takes its values from a sequence. If one ever does, loading must move that on.
        assert inspect(session.connection()).get_sequence_names() == []
        with pytest.raises(DBAPIError, match="append-only"):
            session.connection().exec_driver_sql("DELETE FROM entry")


@pytest.mark.slow
def test_the_old_database_refuses_writes_even_after_a_second_attempt(new, old_folder, service_on, tmp_path):
    move_to_postgresql(new, Consent())
    with pytest.raises(Unfit, match="not empty"):
        move_to_postgresql(new, Consent())
    for statement in ("UPDATE head SET seq = 1", "DELETE FROM delivery", "INSERT INTO installation VALUES ('a', 'b')"):
        with pytest.raises(sqlite3.IntegrityError, match="moved to PostgreSQL"):
            write_to_sqlite(new, statement)

    take_backup(service_on(old_folder), tmp_path / "way-back.backup")
    restore_backup(back := service_on(tmp_path / "back"), tmp_path / "way-back.backup", Consent())
    assert not is_retired(back.database)


def test_a_database_that_a_service_has_open_is_not_moved(new, old_folder, service_on):
    running = service_on(old_folder)
    assert running.database.is_migrated()
    with pytest.raises(InvalidInput, match="stop the service first"):
        move_to_postgresql(new, Consent())
    assert not is_retired(running.database)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("damage", "refusal"),
    [
        ("UPDATE head SET events = 1", "trial walked fails its check"),
        ("UPDATE head SET seq = seq - 1", "beyond the log's recorded end"),
        ("UPDATE member SET name = 'a' || char(0) || 'b'", "refused a row of the table member"),
    ],
)
def test_a_move_that_fails_leaves_both_databases_as_they_were(new, damage, refusal):
    write_to_sqlite(new, damage)
    with pytest.raises((InvalidInput, Unfit), match=refusal):
        move_to_postgresql(new, Consent())
    write_to_sqlite(new, "UPDATE head SET seq = seq")
    with new.database.reading() as session:
        assert inspect(session.connection()).get_table_names() == []
