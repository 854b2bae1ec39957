import random

import pytest

from support.reference import cases
from trialwatch.stats.beta import Beta, excess_is_likelier_than, fewest_events_to_exceed, probability_of_excess


@pytest.mark.parametrize("case", cases("safety_two_step"))
def test_both_safety_steps_match_high_precision_values(case):
    prior = Beta(*case["prior"])
    treated, control = prior.after(case["events_e"], case["n_e"]), prior.after(case["events_m"], case["n_m"])
    assert treated.above(case["limit"]) == pytest.approx(case["p_limit"], abs=1e-8)
    assert probability_of_excess(treated, control, case["margin"]) == pytest.approx(case["p_excess"], abs=1e-8)


@pytest.mark.parametrize("case", cases("focas_safety"))
def test_one_step_matches_high_precision_values(case):
    posterior = Beta(*case["prior"]).after(case["events"], case["n"])
    assert posterior.above(case["limit"]) == pytest.approx(case["p_limit"], abs=1e-8)


def random_posterior(draw):
    n = draw.choice([0, 1, 5, 40, 3000, 100_000])
    return Beta(draw.uniform(0.2, 2), draw.uniform(0.4, 2)).after(draw.choice([0, n, draw.randint(0, n)]), n)


def test_one_rate_or_the_other_is_the_higher():
    draw = random.Random(1)
    for _ in range(60):
        first, second, margin = random_posterior(draw), random_posterior(draw), draw.uniform(0.01, 0.3)
        both = probability_of_excess(first, second, margin) + probability_of_excess(second, first, -margin)
        assert both == pytest.approx(1, abs=1e-8)


@pytest.mark.slow
def test_the_shortcut_never_changes_the_answer():
    draw = random.Random(2)
    for _ in range(150):
        first, second, cutoff = random_posterior(draw), random_posterior(draw), draw.uniform(0.5, 0.99)
        exact = probability_of_excess(first, second, 0.1) > cutoff
        assert excess_is_likelier_than(first, second, 0.1, cutoff) == exact


def test_no_count_triggers_when_the_sample_is_too_small():
    # One event in one: Pr(Beta(2, 1) > 0.5) = 0.75.
    assert fewest_events_to_exceed(Beta(1, 1), 1, limit=0.5, cutoff=0.8) is None
    assert fewest_events_to_exceed(Beta(1, 1), 1, limit=0.5, cutoff=0.7) == 1
