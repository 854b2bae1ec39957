"""Made-up questionnaires, from a site's form, an import or a simulation to the report."""

import json
import re

import pytest

from support.feeding import Fed
from support.questionnaires import ITEMS, trial
from support.reference import ROOT
from support.reports import Html, cut, fetch
from support.typing_in import report, stored
from trialwatch.analysis.running import analyse
from trialwatch.conduct.loading import load_protocol
from trialwatch.ledger.verification import Export
from trialwatch.operations.engine.recompute import recompute
from trialwatch.protocol.events import as_json, parse_event
from trialwatch.simulation.study import simulated_trial

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("database_url", [None])
def test_answers_are_typed_imported_corrected_and_analysed(harness):
    described = {"kind": "distribution", "endpoint": "utility", "baseline": "before"}
    fed = Fed(harness, trial(analyses={"it": described}), edc={"endpoints": {"utility": {"items": ITEMS}}})
    api, site = fed.api, harness.console(fed.api, "site")
    report(site, "enrolment", "A", arm="drug", **{"baseline.before": "21111"})
    day_90 = {"endpoint": "utility", "occurred_at": "2025-04-01T12:00"}
    assert "levels 1 to 3" in report(site, "outcome", "A", 422, value="11523", **day_90).text
    report(site, "outcome", "A", value="11223", **day_90)
    for mobility in (3, 2):
        fed.upload(
            f"participant,arm,enrolled_at,before,{','.join(ITEMS)}\nB,placebo,2025-01-01,11111,{mobility},1,1,1,1"
        )
    assert [it["value"] for it in stored(api) if it["type"] == "outcome"] == ["11223", "31111", "21111"]

    _, closed = cut(api)
    assert "0.87" in Html(fetch(api, closed)).text
    ordered = api.must(201, "POST", "analyses", "statistician", json={})
    api.status()
    visits = json.loads(fetch(api, ordered["id"], "json"))["analyses"]["it"]["values"]["visits"]
    assert [[group["alive"]["mean"] for group in it["groups"]] for it in visits] == [[0.87, 1], [0.28, 0.87]]
    assert "Utility: answers" in Html(fetch(api, ordered["id"])).tables
    assert api.logged("protocol")[0]["data"]["protocol"]["questionnaires"] == trial()["questionnaires"]
    recompute(Export(api.export().splitlines()))


@pytest.mark.parametrize("fast_path", [True, False])
def test_the_manuals_trial_is_simulated_with_answers(fast_path):
    page = (ROOT / "docs" / "analysis" / "quality-of-life.md").read_text()
    protocol = load_protocol(re.search(r"(?s)```yaml\n(.*?)```", page)[1])
    utility = {"mean": 0.2, "sd": 0.1, "arms": {"drug": {"mean": 0.5, "sd": 0.1}}}
    scenario = {"name": "made up", "accrual": {"participants": 10, "per": "1w"}}
    scenario |= {"baseline": {"utility_0": {"mean": 0.4, "sd": 0.2}}}
    scenario |= {"outcomes": {"death": {"median": "400d"}, "utility_90": utility}}
    events = simulated_trial(protocol, {"scenarios": [scenario]}, seed=1, fast_path=fast_path)
    results = analyse(protocol, [parse_event(as_json(it), protocol) for it in events])
    groups = results["described"].values["visits"][-1]["groups"]
    assert [it["alive"]["mean"] for it in groups] == pytest.approx([0.5, 0.2], abs=0.035)
    assert all(it["dead"] > 0 and it["scored"] + it["dead"] == it["n"] for it in groups)
    assert not any("warnings" in it.values for it in results.values())
