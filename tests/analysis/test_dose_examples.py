"""The examples' analyses, on simulated trials and on almost no data; and protocols that are refused."""

import subprocess
import sys
from xml.etree import ElementTree

import pytest

from support.dose_analyses import analysed
from support.doses import boin
from support.fold import Fold
from support.trials import Events, dose_finding, two_arms
from trialwatch.analysis.dose import METHODS
from trialwatch.analysis.running import analyse, data_of, run_analyses
from trialwatch.conduct.loading import load_protocol
from trialwatch.conduct.replay import replay
from trialwatch.plots.plot import Plot
from trialwatch.protocol.documents import parse_document
from trialwatch.protocol.examples import example_scenarios, example_text
from trialwatch.protocol.problems import InvalidInput
from trialwatch.simulation.study import simulated_trial

AMOUNTS = [1, 2, 3, 4, 5]


def example(name):
    content = parse_document(example_text(name)).content
    ours = {key: it for key, it in content["analyses"].items() if it["kind"] in METHODS}
    return content | {"analyses": ours, "reports": {}}


def simulated(name, seed):
    protocol = load_protocol(example(name))
    return protocol, simulated_trial(protocol, example_scenarios(name), seed=seed)


def assert_drawn(results):
    for plot in (block for result in results.values() for block in result.blocks if isinstance(block, Plot)):
        assert ElementTree.fromstring(plot.svg()).find(".//{*}text") is not None


@pytest.mark.slow
def test_a_simulated_nsclc_trial_gives_every_kind_an_estimate():
    protocol, events = simulated("nsclc", seed=1)
    results = analyse(protocol, events)
    assert {it.kind for it in protocol.analyses.values()} == METHODS.keys()
    assert [name for name, result in results.items() if "not_estimable" in result.values] == []
    responders = results["response_rate"].values["all"]["events"]
    assert results["response_duration"].values["all"]["n"] == responders
    assert sum(bar["value"] <= -30 for bar in results["waterfall"].values["bars"]) == responders
    assert events == simulated("nsclc", seed=1)[1]
    assert_drawn(results)


@pytest.mark.parametrize("seed", [2, 3])
@pytest.mark.parametrize("name", ["rapid-save", "nsclc"])
def test_the_analyses_choose_the_doses_that_the_trial_chose(name, seed):
    played = replay(*simulated(name, seed))
    last = [decision for decision in played.decisions if decision.look][-1]
    found = run_analyses(data_of(played), ["obd"])["obd"].values
    assert (found["final"], found["mtd"], found["obd"]) == (True, last.values.get("mtd"), last.values.get("obd"))
    # A file of events has no sponsor to lift each hold, so enrolments are deviations.
    assert played.trial.state.queries.keys() <= {"deviation"}


@pytest.mark.parametrize("name", ["rapid-save", "nsclc"])
@pytest.mark.parametrize("enrolled", [0, 1])
def test_with_no_outcomes_each_analysis_says_so(name, enrolled):
    fold = Fold(example(name))
    for _ in range(enrolled):
        fold.events.enrol(dose=1)
    estimated = [key for key, result in analysed(fold).items() if "not_estimable" not in result.values]
    assert estimated == ["adverse_events"] * (enrolled and name == "nsclc")


@pytest.mark.parametrize("happened", [False, True])
def test_one_participant_on_their_first_day_is_described_but_fits_no_curve(happened):
    events = Events()
    person = events.enrol(dose=1)
    for endpoint in ("dlt", "response", "first_response", "progression", "death"):
        events.outcome(person, endpoint, happened, final=True)
    events.outcome(person, "tumour_change", 0)
    events.add("adverse_event", person, term="$x_{$ <b>", serious=False)
    results = analysed(Fold(example("nsclc"), events))
    lacking = {key for key, result in results.items() if "not_estimable" in result.values}
    assert lacking == {"dose_toxicity", "dose_response"} | (set() if happened else {"response_duration"})
    assert_drawn(results if happened else {})


@pytest.mark.parametrize(
    ("protocol", "analysis", "message"),
    [
        (two_arms(), {"kind": "isotonic_toxicity"}, "kind: needs a `boin` or `boin12` rule"),
        (boin(), {"kind": "dose_utility"}, "kind: needs a utility"),
        (boin(), {"kind": "isotonic_toxicity", "set": "itt"}, "set: does not apply"),
        (boin(), {"kind": "exact_rates", "endpoint": "dlt", "level": 0.05}, "level: should be from 0.5"),
        (boin(), {"kind": "exact_rates", "endpoint": "dtl"}, "endpoint: .*dtl"),
        (two_arms(), {"kind": "dose_emax", "endpoint": "well", "amounts": [1, 2]}, "kind: needs a trial with `doses`"),
        (boin(), {"kind": "dose_emax", "endpoint": "dlt", "amounts": [1, 2]}, "amounts: has 2 for 5 doses"),
        (boin(), {"kind": "dose_emax", "endpoint": "dlt", "amounts": AMOUNTS[::-1]}, "amounts: should rise"),
        (
            boin(),
            {"kind": "dose_logistic", "endpoint": "dlt", "amounts": [0, 1, 2, 3, 4], "reference": 1},
            "amounts: should all be above 0",
        ),
        (dose_finding(), {"kind": "kaplan_meier", "endpoint": "dlt"}, "endpoint: .*time_to_event"),
        (example("nsclc"), {"kind": "kaplan_meier", "endpoint": "death", "since": "death"}, "since: also ends"),
        (dose_finding(), {"kind": "waterfall", "endpoint": "dlt"}, "endpoint: .*number"),
        (example("nsclc"), {"kind": "waterfall", "endpoint": "tumour_change", "lines": [1e999]}, "lines"),
        (dose_finding(), {"kind": "adverse_events", "exposure_ends_with": ["dlt"]}, "exposure_ends_with: "),
    ],
)
def test_a_faulty_analysis_is_refused_by_its_key(protocol, analysis, message):
    with pytest.raises(InvalidInput, match=rf"analyses\.it\.{message}"):
        load_protocol(protocol | {"analyses": {"it": analysis}})


@pytest.mark.slow
def test_statsmodels_and_pandas_wait_until_an_analysis_runs():
    code = (
        "import sys, trialwatch.analysis.running, trialwatch.api.app, trialwatch.operations.engine.evaluation;"
        "from trialwatch.conduct.loading import load_protocol; from trialwatch.protocol.examples import example_text;"
        "load_protocol(example_text('nsclc')); print(*{'statsmodels', 'pandas'} & sys.modules.keys())"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout.strip() == b""
