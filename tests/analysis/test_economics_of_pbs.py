"""The PBS trial, from its table as it is. In R, q = (e.1 + 2 * e.2 + e.3) / 4 and c = c.2 + c.3."""

import json

import pytest
import yaml

from support.deployment import run
from support.reference import sample
from trialwatch.analysis.running import analyse
from trialwatch.conduct.loading import load_protocol
from trialwatch.edc.files import read_events

pytestmark = pytest.mark.slow

VISITS = {6: 2, 12: 3}  # by month, the file's `time`
COLUMNS = {
    f"{name}_{month}": {"column": column, "where": {"time": time}}
    for name, column in (("utility", "e"), ("cost", "c"))
    for month, time in VISITS.items()
}
ANALYSIS = {
    "kind": "cost_effectiveness",
    "treated": "pbs",
    "control": "usual_care",
    "at": [6, 12],
    "unit": "months",
    "utilities": {"baseline": "utility_0", "endpoints": ["utility_6", "utility_12"]},
    "costs": {"currency": "GBP", "items": {"care": {"endpoints": ["cost_6", "cost_12"]}}},
    "thresholds": [20_000, 30_000],
    "resamples": 5000,
}
SOURCE = {
    "participant": "id",
    "row_key": ["time"],
    "arm": {"column": "trt", "codes": {"1": "usual_care", "2": "pbs"}},
    "baseline": {"utility_0": {"column": "e", "where": {"time": 1}}},
    "endpoints": COLUMNS,
}
PROTOCOL = {
    "id": "pbs",
    "title": "PBS",
    "arms": ["usual_care", "pbs"],
    "baseline": {"utility_0": {"type": "number"}},
    "endpoints": {name: {"type": "number", "window": "183d" if "6" in name else "365d"} for name in COLUMNS},
    "rules": {},
    "sources": {"table": SOURCE},
}


def effects(values):
    return [values[name]["effect"][key] for name in ("qalys", "cost") for key in ("estimate", "se")]


def assert_bootstrap(values, errors, correlation, chances):
    assert list(values["bootstrap"]["se"].values()) == pytest.approx(errors, rel=0.04)
    assert values["bootstrap"]["correlation"] == pytest.approx(correlation, abs=0.05)
    assert [it["probability"] for it in values["net_benefit"]] == pytest.approx(chances, abs=0.025)


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    analyses = {"complete": ANALYSIS, "imputed": ANALYSIS | {"impute": [{"method": "multiple"}], "imputations": 100}}
    path = tmp_path_factory.mktemp("pbs") / "pbs.yaml"
    path.write_text(yaml.safe_dump(json.loads(json.dumps(PROTOCOL | {"analyses": analyses}))))
    done = run("analyse", path, sample("trials/pbs.csv"), "--json")
    return {name: it["values"] for name, it in json.loads(done.stdout)["analyses"].items()}


def test_those_with_every_value_give_the_figures_of_lm(found):
    values = found["complete"]
    assert [it["analysed"] for it in values["participants"].values()] == [96, 108]
    assert [values["qalys"][it]["mean"] for it in ("control", "treated")] == pytest.approx(
        [0.492074, 0.612776], abs=1e-6
    )
    assert [values["cost"][it]["mean"] for it in ("control", "treated")] == pytest.approx([3047.10, 5711.02], abs=0.005)
    assert effects(values) == pytest.approx([0.075948, 0.027313, 2663.91, 595.43], rel=2e-5)
    assert (values["ratio"]["per_qaly"], values["ratio"]["quadrant"]) == (pytest.approx(35075.6, abs=0.1), "north_east")
    assert any("add `clusters: {by: site}`" in it for it in values["warnings"])


def test_the_bootstrap_agrees_with_ten_thousand_resamples_in_r(found):
    assert_bootstrap(found["complete"], [0.027685, 587.71], -0.224, [0.1018, 0.3587])
    assert found["complete"]["net_benefit"][1]["interval"] == pytest.approx([-2545, 1811], abs=150)


def test_multiple_imputation_agrees_with_mice_and_the_bootstrap_with_rubin(found):
    # mice(one arm's e.1, e.2, e.3, c.2 and c.3, m = 100) for each arm, then pool(lm(q ~ e.1 + trt)) and lm(c ~ trt).
    values = found["imputed"]
    qalys, qalys_se, cost, cost_se = effects(values)
    assert (qalys, cost) == (pytest.approx(0.076979, abs=0.003), pytest.approx(2766.97, abs=60))
    assert [qalys_se, cost_se] == pytest.approx([0.026159, 558.34], rel=0.05)
    assert list(values["bootstrap"]["se"].values()) == pytest.approx([qalys_se, cost_se], rel=0.05)
    assert [it["imputed"] for it in values["participants"].values()] == [{"multiple": 12}, {"multiple": 28}]


def test_allowing_for_the_sites():
    # coef_test(fit, vcov = "CR2", cluster = site), and 10,000 resamples of all but one of each arm's sites.
    protocol = load_protocol(PROTOCOL | {"clusters": {"by": "site"}, "analyses": {"it": ANALYSIS}})
    values = analyse(protocol, read_events(sample("trials/pbs.csv").read_bytes(), protocol).events)["it"].values
    assert effects(values) == pytest.approx([0.07594775284, 0.03190784439, 2663.9137731, 663.8448099])
    assert 15 < values["qalys"]["df"] <= 18.8034  # never more than clubSandwich's
    assert values["bootstrap"]["of"] == "sites"
    assert_bootstrap(values, [0.032094, 671.30], -0.326, [0.1345, 0.3756])
