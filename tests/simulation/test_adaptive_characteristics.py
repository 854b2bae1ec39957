"""The operating characteristics printed for SELECT2 and FOCAS, and those that a separate program found."""

from math import sqrt

import numpy as np
import pytest
from scipy import stats

from support.printed_designs import focas_figures, select2_figures
from support.reference import cases
from trialwatch.conduct.loading import load_protocol
from trialwatch.protocol.examples import example_scenarios, example_text
from trialwatch.protocol.problems import InvalidInput
from trialwatch.protocol.variables import Endpoint
from trialwatch.simulation.comparative.distributions import Distribution
from trialwatch.simulation.study import simulate

pytestmark = pytest.mark.slow

TRIALS = 2000
NUMBER = Endpoint.parse({"type": "number"})
WEAK = {"treated_mean": 0, "treated_sd": 10, "control_mean": 0, "control_sd": 10, "site_mean": 0, "site_sd": 1}
WEAK |= {"sae_mean": 0, "sae_sd": 10, "variance_shape": 0.01, "variance_rate": 0.01}


def assert_near(ours, theirs, *, their_trials, size_sd, slack=0.0):
    """Within 3.5 standard errors of the difference. `slack` is how far apart the two truths may be, as a chance."""
    for figure, expected in theirs.items():
        chance = max(expected, ours[figure])
        sd, allowed = (size_sd, 50 * slack) if figure == "mean_n" else (sqrt(chance * (1 - chance)), slack)
        error = sd * sqrt(1 / TRIALS + 1 / their_trials)
        assert ours[figure] == pytest.approx(expected, abs=3.5 * error + allowed), figure


@pytest.mark.parametrize("case", cases("enrichment_oc"), ids=lambda case: case["name"])
def test_select2(case):
    ours = select2_figures(case["effects"], case["rule"], case.get("shares"), trials=TRIALS)
    assert_near(ours, case["separate"], their_trials=20_000, size_sd=140)
    assert_near(ours, case["printed"], their_trials=5000, size_sd=140)


@pytest.mark.parametrize("case", cases("focas_oc"), ids=lambda case: f"{case['errors']}, {case['treated']}")
def test_focas(case):
    ours = focas_figures(case["control"], case["treated"], case["errors"], trials=TRIALS)
    assert_near(ours, case["separate"], their_trials=10_000, size_sd=13)
    if case["reproduces"]:
        assert_near(ours, case["printed"], their_trials=10_000, size_sd=13, slack=0.01)


@pytest.mark.parametrize("case", cases("focas_oc", "shifted"), ids=lambda case: case["mean"])
def test_focas_errs_as_the_control_mean_leaves_its_prior(case):
    ours = focas_figures(case["mean"], case["mean"], trials=TRIALS)
    assert_near(ours, case["separate"], their_trials=10_000, size_sd=13)


@pytest.mark.parametrize("case", cases("focas_oc", "weak_prior"), ids=lambda case: case["treated"])
def test_focas_with_a_weak_prior(case):
    ours = focas_figures(3.8, case["treated"], rule={"prior": WEAK}, trials=TRIALS)
    assert_near(ours, case["separate"], their_trials=20_000, size_sd=13)


@pytest.mark.parametrize("case", cases("focas_oc", "with_safety"), ids=lambda case: case["treated"])
def test_focas_with_its_safety_rule(case):
    ours = focas_figures(3.8, case["treated"], safety=True, trials=TRIALS)
    assert_near(ours, case["separate"], their_trials=20_000, size_sd=13)


@pytest.mark.parametrize(("example", "trials"), [("focas", 50), ("select2", 10)])
def test_an_examples_scenarios_play_all_its_rules(example, trials):
    protocol = load_protocol(example_text(example))
    for scenario in simulate(protocol, example_scenarios(example), trials=trials, seed=1).scenarios:
        assert all(0 <= scenario["rules", name, "fired"].value <= 100 for name in protocol.rules)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"shape": "t", "df": 2.25}, stats.t(2.25, loc=1)),  # whose SD is 3
        ({"shape": "uniform"}, stats.uniform(1 - 27**0.5, 2 * 27**0.5)),
    ],
)
@pytest.mark.parametrize("limits", [{}, {"min": -1, "max": 20}])
def test_a_shape_has_the_mean_and_sd_given_before_its_limits_apply(keys, expected, limits):
    luck, (low, high) = (
        np.linspace(0.01, 0.99, 9),
        expected.cdf([limits.get("min", -np.inf), limits.get("max", np.inf)]),
    )
    drawn = Distribution.parse({"mean": 1, "sd": 3} | keys | limits).quantile(NUMBER, luck)
    assert drawn == pytest.approx(expected.ppf(low + luck * (high - low)))


@pytest.mark.parametrize(
    ("errors", "message"),
    [({"shape": "t"}, "df: is required with"), ({"df": 3}, "df: needs `shape: t`"), ({"shape": "t", "df": 2}, "df: ")],
)
def test_degrees_of_freedom_go_with_t_and_give_it_a_variance(errors, message):
    with pytest.raises(InvalidInput, match=message):
        focas_figures(3.8, 3.8, errors, trials=1)
