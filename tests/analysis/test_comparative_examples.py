"""The examples' own analyses: on simulated participants, and on the International Stroke Trial."""

import json
import random
import subprocess
import sys
from math import log

import pytest

from support.deployment import environment, run
from support.reference import sample
from support.trials import Events, day
from trialwatch.analysis.running import analyse
from trialwatch.conduct.loading import load_protocol
from trialwatch.protocol.events import parse_event
from trialwatch.protocol.examples import example_text

pytestmark = pytest.mark.slow

SIZES = {"escape": 200, "select2": 200, "focas": 42}
SPANS = {"age": (40, 90), "aspects": (3, 10), "hours": (1, 24), "nihss_day_90": (0, 6), "barthel_day_90": (88, 100)}
SPANS |= {"core_lab_aspects": (3, 10), "rehabilitation_days": (0, 60)}


def example(name):
    return load_protocol(example_text(name).replace("imputations: 20", "imputations: 2"))


def simulated(protocol, n):
    """Every variable is drawn by itself, and one outcome in twenty is missing."""
    draw, events = random.Random(1), Events()

    def value(name, variable):
        if questionnaire := protocol.questionnaire_of(variable):
            return questionnaire.profile_near(draw.uniform(*questionnaire.span))
        if variable.type == "number":
            return draw.randint(*SPANS.get(name, (0, 120)))
        return draw.choice(variable.levels or [False, True])

    for index in range(n):
        baseline = {name: value(name, it) for name, it in protocol.baseline.items()}
        person = events.enrol(arm=protocol.arms[index % 2], site=draw.choice("AB"), baseline=baseline)
        for name, it in protocol.measured.items():
            if draw.random() < 0.95:
                events.outcome(
                    person, name, value(name, it), on=it.window.total_seconds() / 86_400 if it.window else 90
                )
    return [parse_event(it, protocol) for it in sorted(events, key=lambda it: it["occurred_at"])]


def values_of(protocol, n, until=400):
    results = analyse(protocol, simulated(protocol, n), as_of=day(until))
    return json.loads(json.dumps({name: it.values for name, it in results.items()}, allow_nan=False))


@pytest.mark.parametrize("name", SIZES)
def test_every_comparison_of_an_example_gives_a_result(name):
    protocol = example(name)
    found = values_of(protocol, SIZES[name])
    compared = [it for it, settings in protocol.analyses.items() if hasattr(settings, "treated")]
    assert len(compared) >= 5
    assert {it: found[it]["not_estimable"] for it in compared if "not_estimable" in found[it]} == {}


@pytest.mark.parametrize("name", SIZES)
@pytest.mark.parametrize("n", [0, 1, 6])
def test_an_analysis_with_no_estimate_stops_no_other(name, n):
    protocol = example(name)
    found = values_of(protocol, n)
    assert list(found) == list(protocol.analyses)
    assert n < 6 or any("p" in it for it in found.values())
    assert n == 6 or not any("p" in it for it in found.values())


def test_a_rules_last_decision_is_given_as_it_was_made():
    protocol = example("escape")
    results = analyse(protocol, simulated(protocol, 340), as_of=day(400), only=["decision"])
    decision = results["decision"].values["decision"]
    assert (decision["rule"], decision["verdict"]) == ("efficacy", "continue")
    assert "not a final result" in results["decision"].blocks[0].text


def test_the_stroke_trials_published_results_are_reproduced_from_the_command_line():
    found = json.loads(run("analyse", "ist", sample("trials/ist.csv"), "--json").stdout)["analyses"]
    found = {name: it["values"] for name, it in found.items()}

    def rates(name):
        return [round(100 * it["rate"], 1) for it in found[name]["outcomes"].values()]

    # IST Collaborative Group, Lancet 1997;349:1569-81
    assert (rates("dead_or_dependent"), round(found["dead_or_dependent"]["p"], 2)) == ([62.2, 63.5], 0.07)
    assert (rates("early_death"), rates("early_bleed")) == ([9.0, 9.4], [0.9, 0.8])
    # epitools::riskratio.wald, for the alert
    alert = found["subgroups"]["subgroups"]["consciousness"]["levels"][0]["effect"]
    assert (alert["estimate"], *alert["interval"]) == pytest.approx((0.9696831, 0.9418753, 0.9983119))
    # ordinal::clm on the complete cases. Imputing the other 0.8% can move it only a little.
    adjusted = found["adjusted"]["effect"]
    assert (log(adjusted["estimate"]), adjusted["se"]) == pytest.approx((0.06875, 0.02682), abs=0.002)


def test_statsmodels_and_pandas_are_loaded_only_when_an_analysis_runs():
    script = (
        "import sys, trialwatch.cli.main, trialwatch.api.app, trialwatch.worker.tasks;"
        "import trialwatch.operations.engine.evaluation, trialwatch.analysis.running;"
        "from trialwatch.conduct.loading import load_protocol; from trialwatch.protocol.examples import example_text;"
        f"[load_protocol(example_text(it)) for it in {[*SIZES, 'ist']}];"
        "print(*{'statsmodels', 'pandas'} & sys.modules.keys())"
    )
    assert subprocess.check_output([sys.executable, "-c", script], env=environment()).strip() == b""
