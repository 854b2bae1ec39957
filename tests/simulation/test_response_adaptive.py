"""Simulated trials with response-adaptive allocation."""

from unittest.mock import Mock

import pytest
import yaml
from numpy.random import default_rng

from support.simulated import played
from support.trials import efficacy
from support.weights import ARMS, adaptive, weighing
from trialwatch.conduct.loading import load_protocol
from trialwatch.protocol.examples import example_text
from trialwatch.simulation.agreement import disagreements
from trialwatch.simulation.comparative.conduct import conduct
from trialwatch.simulation.comparative.events import events_of, instant
from trialwatch.simulation.families import simulator_for
from trialwatch.simulation.live.arms import LiveArms
from trialwatch.simulation.scenarios import load_scenarios

pytestmark = pytest.mark.slow

WINDOW = {"better": "higher", "window": "5d"}
ENDPOINTS = {"well": {"type": "binary"} | WINDOW, "score": {"type": "number"} | WINDOW}
OUTCOMES = {
    "well": {"rate": 0.4, "missing": 0.1, "delay": "3d", "arms": {"low": {"rate": 0.1}, "high": {"rate": 0.7}}},
    "score": {"mean": 0, "sd": 1, "arms": {"high": {"mean": 0.5}}},
}
SCENARIO = {"participants": 80, "accrual": {"participants": 1, "per": "1d"}, "outcomes": OUTCOMES}


def with_futility(endpoint):
    """The low dose is mostly closed on the way."""
    bounds = {"boundary": {"z": [9, 2], "sided": 1}, "futility": {"z": [0], "binding": False}}
    tests = {arm: efficacy([20, 200], treated=arm, **bounds) for arm in ARMS[1:]}
    return load_protocol(adaptive(weighing(endpoint=endpoint, burn_in=20, update_every=15), ENDPOINTS, **tests))


@pytest.mark.parametrize("endpoint", ENDPOINTS)
def test_each_arm_of_the_fast_path_is_the_one_that_the_folds_weights_give(endpoint):
    protocol, closures = with_futility(endpoint), 0
    assert not list(disagreements(protocol, SCENARIO, trials=2))
    (scenario,) = load_scenarios({"scenarios": [{"name": "only"} | SCENARIO]}, protocol)
    fast = simulator_for(protocol, scenario)
    rule = fast.population._weighing
    allocated = rule.allocated = Mock(wraps=rule.allocated)  # to learn each participant's draw
    for seed in range(3):
        trial = conduct(fast.population, fast.rules, fast.population.draw(default_rng(seed), 1))
        people, run = trial.people, LiveArms(protocol, scenario).start(0)
        drawn = iter(zip(people.enrolled_at[0], allocated.call_args.args[2][0], strict=True))
        for event in events_of(people, ended_at=trial.ended_at[0]):
            if event.type != "enrolment":
                run.expect(event, event.occurred_at)
                continue
            at, draw = next(drawn)
            run.run_until(instant(at))
            if weights := run.trial.state.weights.get("rule"):
                before = sum(weights[arm] for arm in ARMS[: ARMS.index(event.arm)])
                assert before - 1e-5 <= draw <= before + weights[event.arm] + 1e-5
                closures += 0 in weights.values()
            run.post(event)
    assert closures > 20


def example(rates, trials):
    outcomes = {"response": {"rate": 0.3, "arms": {arm: {"rate": it} for arm, it in rates.items()}}}
    scenario = {"participants": 420, "accrual": {"participants": 5, "per": "1w"}, "outcomes": outcomes}
    return played(yaml.safe_load(example_text("response-adaptive")), scenario, trials=trials)


def test_the_example_holds_its_family_wise_error():
    error = example({}, trials=3000)["familywise_error",]
    assert 1 < error.value < 2.5 + 2 * error.error


def test_the_best_dose_gets_most_participants_and_placebo_keeps_its_share():
    result = example({"middle": 0.38, "high": 0.5}, trials=200)
    placebo, low, middle, high = result["participants_by_arm",].value
    assert placebo / result["participants",].value == pytest.approx(0.33, abs=0.01)
    assert high > 1.5 * middle > 1.5 * low
