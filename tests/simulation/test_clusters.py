"""Sites as clusters in simulation: the fast path agrees with the live engine, and the test holds its error."""

import numpy as np
import pytest

from support.arms import assert_agreement, simulator_of
from support.clusters import by_site, clustered
from support.simulated import assert_near, played
from support.trials import efficacy
from trialwatch.conduct.loading import load_protocol
from trialwatch.protocol.problems import InvalidInput
from trialwatch.stats.cluster_robust import intracluster_correlation

ONE_SIDED = {"family": "spending_obrien_fleming", "alpha": 0.025, "sided": 1}
BLOCKS = {"method": "blocks", "sizes": [2]}
TRUTHS = {"well": {"rate": 0.3, "icc": 0.05}, "score": {"mean": 5, "sd": 2, "icc": 0.05}}


def design(looks, **changes):
    return by_site({"main": clustered(looks, **{"boundary": ONE_SIDED} | changes)}, allocation=BLOCKS)


def scenario(sites=20, outcomes=TRUTHS, **more):
    return {"accrual": {"participants": 5, "per": "1d"}, "sites": sites, "outcomes": outcomes} | more


def drawn(protocol, truth, trials):
    return simulator_of(load_protocol(protocol), truth).population.draw(np.random.default_rng(1), trials)


@pytest.mark.parametrize(
    ("changes", "accrual"),
    [({}, "together"), ({"endpoint": "score"}, "in_turn"), ({"noninferiority": {"difference": 0.2}}, "together")],
)
def test_the_fast_rule_decides_as_the_live_one(changes, accrual):
    protocol, truth = load_protocol(design([30, 60], **changes)), scenario(10, site_accrual=accrual)
    assert assert_agreement(protocol, truth, trials=2, values=("z", "bound")).total() >= 3


def test_the_fast_rule_raises_the_bound_as_the_live_one_does():
    protocol = load_protocol(design([30, 90], endpoint="score"))
    truth = scenario(12, site_accrual="in_turn", site_weights=[1] * 10 + [10] * 2)
    assert assert_agreement(protocol, truth, trials=2, values=("z", "bound")).total() >= 3
    simulator = simulator_of(protocol, truth)
    course = simulator.rules["main"].run(simulator.population.draw(np.random.default_rng(1), 5), None)
    assert course.values["bound"][:, 1].max() > 1.9615


@pytest.mark.parametrize(("endpoint", "mean"), [("well", 0.3), ("score", 5)])
def test_outcomes_have_the_mean_and_the_correlation_that_were_asked_for(endpoint, mean):
    values = drawn(design([1000]), scenario(site_accrual="in_turn"), 200).values[endpoint].reshape(-1, 50).astype(float)
    within = ((values - values.mean(axis=1, keepdims=True)) ** 2).sum()
    icc = intracluster_correlation(np.full((1, len(values)), 50.0), values.sum(axis=1)[None], within)
    assert (values.mean(), icc) == (pytest.approx(mean, rel=0.02), pytest.approx(0.05, abs=0.004))


def test_each_site_has_one_arm_and_their_characteristics_are_balanced():
    sites = {f"S{it}": {"characteristics": {"rural": it < 4}} for it in range(10)}
    protocol = design([300]) | {"sites": sites, "clusters": {"by": "site", "factors": {"rural": {}}}}
    people = drawn(protocol, scenario(10), 20)
    for site, arm in zip(people.site, people.arm, strict=True):
        places, arms = np.unique([site, arm], axis=1)
        assert (places.tolist(), arms[:4].sum(), arms[4:].sum()) == (list(range(10)), 2, 3)


def test_a_scenario_needs_enough_sites():
    with pytest.raises(InvalidInput, match="sites: should be at least 8"):
        played(design([100]), scenario(1))


@pytest.mark.slow
def test_the_live_engine_randomises_the_simulated_sites():
    truth = scenario(8, {"well": {"rate": 0.05, "icc": 0.05, "arms": {"drug": {"rate": 0.95}}}}, site_accrual="in_turn")
    assert played(design([64]), truth, 3, fast_path=False)["rules", "main", "benefit"].value == 100


@pytest.mark.slow
@pytest.mark.parametrize(
    ("endpoint", "more"),
    [
        ("well", {"site_accrual": "in_turn"}),
        ("score", {"site_accrual": "in_turn"}),
        ("well", {}),
        ("score", {"site_weights": [1, 2, 3, 6] * 5}),
    ],
)
def test_twenty_sites_of_fifty_hold_alpha(endpoint, more):
    truth = scenario(outcomes={endpoint: TRUTHS[endpoint]}, **more)
    assert_near(played(design([500, 1000], endpoint=endpoint), truth, 8000)["rules", "main", "benefit"], 2.5)


@pytest.mark.slow
def test_taken_as_independent_they_would_not():
    sites = {f"S{it}": {"arm": ("drug", "placebo")[it % 2]} for it in range(20)}
    protocol = load_protocol(design([1000]) | {"sites": sites})
    naive = load_protocol(by_site({"main": efficacy([1000])}, clusters=None)).rules
    simulator = simulator_of(protocol.model_copy(update={"rules": naive}), scenario(outcomes={"well": TRUTHS["well"]}))
    course = simulator.rules["main"].run(simulator.population.draw(np.random.default_rng(1), 1000), None)
    assert course.gave("benefit", "harm").mean() == pytest.approx(0.29, abs=0.045)
