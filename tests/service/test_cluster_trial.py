import json

import pytest

from support.clusters import ON_DRUG, ON_PLACEBO, by_site, clustered
from support.reports import Html, cut, fetch
from support.trials import Events
from trialwatch.ledger.verification import Export
from trialwatch.operations.engine.recompute import Reproduced, recompute

pytestmark = pytest.mark.parametrize("database_url", [None])


@pytest.mark.slow
def test_sites_are_drawn_compared_reported_and_verified(harness):
    main = {"kind": "logistic", "endpoint": "well", "treated": "drug", "control": "placebo"}
    allocation = {"method": "blocks", "sizes": [2]}
    trial = harness.trial(by_site({"main": clustered()}, allocation=allocation, analyses={"main": main}))
    trial.must(422, "POST", "allocations", "edc", json={"participant": "nowhere"})
    events = Events()
    for site, (well, n) in (ON_DRUG | ON_PLACEBO).items():
        asked = [{"participant": f"P{events.people + it}", "site": site} for it in (1, 2)]
        (arm,) = {trial.must(201, "POST", "allocations", "edc", json=it)["arm"] for it in asked}
        events.group(arm, "well", well, n, site=site)
    trial.post(events)

    (look,) = trial.items("decisions")
    assert sorted(look["values"]["clusters"].values()) == [5, 6]
    assert recompute(Export(trial.export().splitlines())) == Reproduced(decisions=1, allocations=22)
    report = trial.must(201, "POST", "analyses", "statistician", json={})["id"]
    _, closed = cut(trial)
    assert json.loads(fetch(trial, report, "json"))["analyses"]["main"]["values"]["icc"] == pytest.approx(
        look["values"]["icc"]
    )
    text = Html(fetch(trial, closed)).text
    for words in ("Sites with participants", "15 (8 to 34)", "Intracluster correlation", "are too narrow"):
        assert words in text
