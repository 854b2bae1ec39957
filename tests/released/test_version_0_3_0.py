"""A simulated trial with an analysis report, an erasure and a feed, as 0.3.0 stored it. Never rewrite it."""

from contextlib import closing
from hashlib import sha256
from pathlib import Path

import pytest

from support.api import TrialApi
from support.copies import bare_service, load_dump
from support.harness import Harness
from support.trials import Events
from trialwatch.ledger.verification import Export, verify
from trialwatch.operations.backups.arrival import Consent
from trialwatch.operations.backups.restoring import restore_backup
from trialwatch.operations.engine.recompute import recompute

RELEASE = Path(__file__).parent / "version-0.3.0"
KEPT = (RELEASE / "export.jsonl").read_bytes().splitlines()


def check_that_it_goes_on(folder, database_url=None):
    with closing(Harness(folder, database_url=database_url)) as harness:
        trial, events = TrialApi.existing(harness, "simulated"), Events()
        harness.wait(seconds=1)
        (report,) = [it for it in trial.items("reports") if it["kind"] == "analysis"]
        files = {it: trial.call("GET", f"reports/{report['id']}/{it}", "dsmb").content for it in report["sha256"]}
        assert {name: sha256(content).hexdigest() for name, content in files.items()} == report["sha256"]
        assert b"healing" in files["json"]
        events.add("enrolment", "P10", id="afterwards", arm="drug", site="01", baseline={"age": 60})
        trial.post(events)
        assert trial.status()["enrolled"] == 9
        assert {it["data"]["passed"] for it in trial.logged("log_check")} == {True}
        assert trial.logged("failure") == []
        assert verify(trial.export().splitlines(), earlier=Export(KEPT)).checkpoint.size > len(KEPT)


def test_its_export_verifies_and_its_decisions_and_draws_still_follow():
    verdict, found = verify(KEPT), recompute(Export(KEPT))
    assert (verdict.checkpoint.size, len(verdict.erased)) == (len(KEPT) - 1, 1)
    assert (found.decisions, found.allocations, found.unlogged) == (1, 1, 0)


@pytest.mark.slow
def test_its_database_opens_whole(tmp_path):
    load_dump(RELEASE / "database.sql", tmp_path)
    check_that_it_goes_on(tmp_path)


@pytest.mark.slow
def test_its_backup_is_restored_whole(tmp_path, database_url):
    service = bare_service(tmp_path, database_url)
    with closing(service.database):
        (arrived,) = restore_backup(service, RELEASE / "trialwatch.backup", Consent(new_key=True)).trials
    assert (arrived.entries, arrived.fault) == (len(KEPT) - 1, None)
    check_that_it_goes_on(tmp_path, database_url)
