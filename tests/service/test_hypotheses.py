"""Progression-free and overall survival through the service, from a simulated table with a row for each participant."""

import pytest
import yaml

from support.feeding import Fed
from support.reports import cut, fetch
from support.trials import day
from trialwatch.ledger.verification import Export
from trialwatch.operations.engine.recompute import Reproduced, recompute
from trialwatch.protocol.examples import example_text

pytestmark = pytest.mark.slow


def protocol():
    content = yaml.safe_load(example_text("pfs-os")) | {"clock": "occurred", "allocation": None}
    content["rules"]["pfs"]["looks"], content["rules"]["os"]["looks"] = [30, 60], [20, 40]
    return content | {"hypotheses": {"alpha": 0.025, "sided": 1, "sequence": ["pfs", "os"]}}


def table(progressions):
    """Of 30 on each arm, 4 and 16 die. Ten others progress, so many of them on the combination."""
    rows = []
    for arm, deaths, grown in (("combination", 4, progressions), ("chemotherapy", 16, 10 - progressions)):
        for index in range(30):
            dies, grows = index < deaths, deaths <= index < deaths + grown
            last = 100 if dies else 300
            scanned = 50 if grows else last
            rows.append(
                (f"{arm}{index}", arm, day(0).date(), int(grows), day(scanned).date(), int(dies), day(last).date())
            )
    header = "participant,arm,enrolled_at,progression,progression_at,death,death_at\n"
    return header + "".join(",".join(map(str, it)) + "\n" for it in rows)


@pytest.mark.parametrize("database_url", [None])
def test_alpha_passes_and_is_taken_back_and_the_log_bears_it_out(harness):
    fed = Fed(harness, protocol())
    fed.upload(table(4))
    trial = fed.api
    held = trial.status("dsmb")["rules"]["os"]["hypothesis"]
    assert (held["alpha"], held["rejected_at"]) == (0.025, 1)
    page = harness.console(trial, "dsmb").get("overview").text
    assert "Its hypothesis is rejected, at analysis 1, with a one-sided alpha of 0.025" in page
    opened, closed = cut(trial)
    report = fetch(trial, closed).decode()
    assert all(it in report for it in ("Alpha now", "At analysis 1", "First event: progression"))
    assert not any(it in fetch(trial, opened).decode() for it in ("Alpha now", "is rejected", "First event"))
    for role in ("sponsor", "data_manager"):
        assert (trial.status(role)["rules"], fed.alerts("alpha", role)) == ({}, [])

    fed.upload(table(6))
    assert trial.status("dsmb")["rules"]["os"]["hypothesis"]["alpha"] == 0
    assert len(fed.alerts("alpha", "dsmb")) == 2
    decisions = len(trial.items("decisions", "dsmb"))
    assert recompute(Export(trial.export().splitlines())) == Reproduced(decisions=decisions, allocations=0)
