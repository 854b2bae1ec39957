import numpy as np
import pytest

from support.reference import cases
from trialwatch.stats.beta import Beta, probability_of_excess
from trialwatch.stats.beta_arrays import excesses_likelier_than, probabilities_above


@pytest.mark.parametrize("case", cases("focas_safety"))
def test_one_step_matches_high_precision_values(case):
    found = probabilities_above(Beta(*case["prior"]), np.array([case["events"]]), np.array([case["n"]]), case["limit"])
    assert found == pytest.approx([case["p_limit"]], abs=1e-8)
    assert (found > 1 - case["cutoff"]) == case["stop"]


@pytest.mark.parametrize("case", cases("safety_two_step"))
def test_both_steps_match_high_precision_values(case):
    treated, control = ((np.array([case[f"events_{it}"]]), np.array([case[f"n_{it}"]])) for it in "em")
    prior = Beta(*case["prior"])
    assert probabilities_above(prior, *treated, case["limit"]) == pytest.approx([case["p_limit"]], abs=1e-8)
    for offset in -0.1, -0.003, -2e-8, 2e-8, 0.003, 0.1:
        cutoff = case["p_excess"] + offset
        assert excesses_likelier_than(prior, treated, control, case["margin"], cutoff) == (offset < 0)


@pytest.mark.slow
@pytest.mark.parametrize(("prior", "margin", "cutoff"), [(Beta(0.4, 0.6), 0.1, 0.95), (Beta(0.08, 0.92), 0, 0.7)])
def test_many_cases_at_once_get_the_verdicts_that_each_would_alone(prior, margin, cutoff):
    rng = np.random.default_rng(1)
    n, m = rng.choice([0, 1, 5, 20, 100], (2, 120))
    x, y = rng.binomial(n, 0.55), rng.binomial(m, 0.3)
    posteriors = zip(map(prior.after, x, n), map(prior.after, y, m), strict=True)
    expected = [probability_of_excess(first, second, margin) > cutoff for first, second in posteriors]
    assert excesses_likelier_than(prior, (x, n), (y, m), margin, cutoff).tolist() == expected
    assert 10 < sum(expected) < 110
