import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from fastapi.testclient import TestClient

from support.api import ADMIN_TOKEN
from support.console import give_account, open_session
from support.harness import Harness
from trialwatch.console.protection import COOKIE
from trialwatch.ledger.verification import verify

RELEASE = Path(__file__).parents[1] / "released" / "format-1"


@pytest.mark.slow
def test_a_trial_from_the_first_release_can_be_traced_and_says_what_is_uncertain(tmp_path):
    with closing(sqlite3.connect(tmp_path / "trialwatch.db")) as database:
        database.executescript((RELEASE / "database.sql").read_text(encoding="utf-8"))
    route = f"/v1/trials/{verify((RELEASE / 'export.jsonl').read_bytes().splitlines()).checkpoint.trial}"
    with closing(Harness(tmp_path)) as harness:
        harness.wait(days=30)
        admin = {"Authorization": f"Bearer {ADMIN_TOKEN}"}
        member = harness.http.post(f"{route}/members", json={"name": "Inspector", "role": "inspector"}, headers=admin)
        inspector = {"Authorization": f"Bearer {member.json()['token']}"}

        def get(path, **query):
            return harness.http.get(f"{route}/{path}", params=query, headers=inspector).raise_for_status().json()

        looks = [decision for decision in get("decisions")["items"] if decision["look"]]
        assert looks
        for look in looks:
            assert get("audit/decision", id=look["id"])["reached_at"] is None
            page = get("audit/decision/participants", id=look["id"])
            assert len(page["items"]) == look["inputs"]["treated"]["n"] + look["inputs"]["control"]["n"]
            assert "may have come just too late" in page["caveats"][-1]
        reader = TestClient(harness.app)
        reader.cookies.set(
            COOKIE, open_session(harness.service, give_account(harness.service, member.json()["id"], "I").id)
        )
        for page in ("", "/plot.svg"):
            reader.get(
                f"{route.replace('/v1', '/console')}/overview/decisions/{looks[0]['id']}{page}"
            ).raise_for_status()
        first_day = get("audit/day", date=get("audit/entries/1")["recorded_at"][:10])
        assert first_day["status"]["protocol_version"] == 1
