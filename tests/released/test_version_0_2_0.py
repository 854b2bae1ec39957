"""A simulated trial with signatures, an erasure, a checkpoint and a feed, as 0.2.0 stored it. Never rewrite it."""

import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from support.api import ADMIN_TOKEN
from support.harness import Harness
from trialwatch.ledger.verification import Export, verify
from trialwatch.operations.engine.recompute import recompute

RELEASE = Path(__file__).parent / "version-0.2.0"
KEPT = (RELEASE / "export.jsonl").read_bytes().splitlines()


def test_its_export_verifies_and_its_decisions_still_follow():
    assert verify(KEPT).checkpoint.size == len(KEPT) - 1
    found = recompute(Export(KEPT))
    assert (found.decisions, found.unlogged) == (sum(b'"kind":"decision"' in line for line in KEPT), 0)


@pytest.mark.slow
def test_its_database_opens_whole_and_its_feed_goes_on_from_what_it_had_said(tmp_path):
    with closing(sqlite3.connect(tmp_path / "trialwatch.db")) as database:
        database.executescript((RELEASE / "database.sql").read_text(encoding="utf-8"))
    with closing(Harness(tmp_path)) as harness:

        def call(method, route, token, **request):
            headers = {"Authorization": f"Bearer {token}"}
            reply = harness.http.request(method, f"/v1/trials/simulated/{route}", headers=headers, **request)
            harness.wait(seconds=1)
            return reply.raise_for_status()

        edc, inspector = (
            call("POST", "members", ADMIN_TOKEN, json={"name": role, "role": role}).json()["token"]
            for role in ("edc", "inspector")
        )
        call("POST", "sources/edc/messages", edc, json={"participant": "P1", "age": 61})
        status = call("GET", "status", inspector).json()
        mended = call("GET", "audit", inspector, params={"kind": "event"}).json()["items"][-1]["data"]
        (recommendation,) = call("GET", "recommendations", inspector).json()["items"]
        export = call("GET", "audit/export", inspector).content.splitlines()
    assert (status["enrolment"], status["enrolled"], status["feeds"]["edc"]["quarantined"]) == ("open", 6, 0)
    assert (mended["corrects"], mended["arm"], mended["baseline"]) == ("P1/enrolment", "placebo", {"age": 61})
    assert recommendation["decision"]["signature"]["name"] == "The sponsor"
    assert verify(export, earlier=Export(KEPT)).checkpoint.size > len(KEPT)
