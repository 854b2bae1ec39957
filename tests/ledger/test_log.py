from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy.exc import DBAPIError

from support.trials import two_arms
from trialwatch.ledger.entries import Draft
from trialwatch.ledger.verification import verify
from trialwatch.storage.tables import METADATA


@pytest.mark.slow
def test_the_migrations_build_the_tables_that_the_code_expects(harness):
    harness.service.database.migrate()
    with harness.service.database.reading() as session:
        assert compare_metadata(MigrationContext.configure(session.connection()), METADATA) == []


def test_the_database_refuses_to_change_the_log(harness, database_url):
    trial = harness.trial(two_arms())
    wholesale = "TRUNCATE head CASCADE" if database_url else "INSERT OR REPLACE INTO entry SELECT * FROM entry"
    for statement in ("UPDATE entry SET actor = 'someone else'", "DELETE FROM entry", wholesale):
        with pytest.raises(DBAPIError, match="append-only"), harness.service.database.writing() as session:
            session.connection().exec_driver_sql(statement)
    assert len(trial.logged("protocol")) == 1


@pytest.mark.slow
def test_simultaneous_writers_leave_one_gapless_chain(harness):
    trial = harness.trial(two_arms())

    def append(number):
        with harness.service.writing(trial.id) as transaction:
            transaction.append([Draft("note", data={"number": number})])

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(append, range(120)))
    assert sorted(entry["data"]["number"] for entry in trial.logged("note")) == list(range(120))
    assert verify(trial.export().splitlines()).checkpoint.size > 120


def test_a_clock_that_steps_back_does_not_reorder_the_log(harness):
    trial = harness.trial(two_arms())
    harness.now -= timedelta(hours=1)
    assert len({entry["recorded_at"] for entry in trial.items("audit")}) == 1
