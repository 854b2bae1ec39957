"""What a release wrote must open in every later one. The folders here hold a simulated trial; never rewrite them."""

import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from support.api import ADMIN_TOKEN
from support.copies import check_what_can_be_erased
from support.harness import Harness
from trialwatch.ledger.verification import Export, verify
from trialwatch.operations.engine.recompute import recompute

RELEASES = sorted(Path(__file__).parent.glob("format-*"))


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_an_old_export_verifies_and_its_decisions_and_draws_still_follow(release):
    lines = (release / "export.jsonl").read_bytes().splitlines()
    assert verify(lines).checkpoint.size == len(lines) - 1
    found = recompute(Export(lines))
    assert (found.decisions, found.allocations, found.unlogged) == (4, 6, 0)


@pytest.mark.slow
@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_an_old_database_opens_whole_and_its_log_goes_on(release, tmp_path):
    with closing(sqlite3.connect(tmp_path / "trialwatch.db")) as database:
        database.executescript((release / "database.sql").read_text(encoding="utf-8"))
    kept = (release / "export.jsonl").read_bytes().splitlines()
    route = f"/v1/trials/{verify(kept).checkpoint.trial}"
    with closing(Harness(tmp_path)) as harness:
        harness.wait(days=30)
        admin = {"Authorization": f"Bearer {ADMIN_TOKEN}"}
        member = harness.http.post(f"{route}/members", json={"name": "Inspector", "role": "inspector"}, headers=admin)
        inspector = {"Authorization": f"Bearer {member.json()['token']}"}
        status = harness.http.get(f"{route}/status", headers=inspector).json()
        export = harness.http.get(f"{route}/audit/export", headers=inspector).content.splitlines()
        check_what_can_be_erased(harness.service, verify(kept).checkpoint.trial)
    assert (status["enrolment"], status["enrolled"], status["protocol_version"]) == ("hold", 6, 2)
    assert verify(export, earlier=Export(kept)).checkpoint.size > len(kept)
    assert b'"kind":"failure"' not in b"".join(export)
