"""Each release's database reaches PostgreSQL, whichever side of the journey it is migrated on."""

from contextlib import closing
from pathlib import Path

import pytest

from support.api import TrialApi
from support.copies import bare_service, check_what_can_be_erased, load_dump
from support.harness import Harness
from trialwatch.ledger.verification import Export, verify
from trialwatch.operations.backups.arrival import Consent
from trialwatch.operations.backups.moving import move_to_postgresql
from trialwatch.operations.backups.restoring import restore_backup
from trialwatch.operations.backups.taking import take_backup
from trialwatch.storage.snapshots import Unfit

pytestmark = pytest.mark.slow

HERE = Path(__file__).parent
FIRST = HERE / "format-1"  # at revision 0001
WITHOUT_ITS_KEY = Consent(new_key=True)


def check_that_it_goes_on(release, settings):
    kept = (release / "export.jsonl").read_bytes().splitlines()
    with closing(Harness(settings.data_dir, database_url=settings.database_url)) as harness:
        trial = TrialApi.existing(harness, verify(kept).checkpoint.trial)
        harness.wait(seconds=1)
        assert trial.status()["enrolled"] >= 6
        assert trial.logged("failure") == []
        trial.must(202, "POST", "log-checks", "statistician")
        assert {it["data"]["passed"] for it in trial.logged("log_check")} == {True}
        assert verify(trial.export().splitlines(), earlier=Export(kept)).checkpoint.size > len(kept)
        check_what_can_be_erased(harness.service, trial.id)


@pytest.mark.parametrize("release", sorted(it.parent for it in HERE.glob("*/database.sql")), ids=lambda it: it.name)
def test_an_old_database_is_migrated_and_then_moved(release, postgres, tmp_path):
    load_dump(release / "database.sql", tmp_path)
    with closing(bare_service(tmp_path).database) as old:
        old.migrate()
    new = bare_service(tmp_path, postgres.new_database())
    with closing(new.database):
        move_to_postgresql(new, WITHOUT_ITS_KEY)
    check_that_it_goes_on(release, new.settings)


def test_a_backup_of_the_first_schema_goes_through_every_migration_on_postgresql(postgres, tmp_path):
    load_dump(FIRST / "database.sql", tmp_path)
    old, backup = bare_service(tmp_path), tmp_path / "first.backup"
    new, migrated = (bare_service(tmp_path / name, postgres.new_database()) for name in ("new", "migrated"))
    with closing(old.database), closing(new.database), closing(migrated.database):
        take_backup(old, backup)
        assert restore_backup(new, backup, WITHOUT_ITS_KEY).label.revision == "0001"
        assert new.database.is_migrated()
        migrated.database.migrate()
        with pytest.raises(Unfit, match="use a database with no tables"):
            restore_backup(migrated, backup, WITHOUT_ITS_KEY)
    check_that_it_goes_on(FIRST, new.settings)
