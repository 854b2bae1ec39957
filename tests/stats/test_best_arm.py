"""The probability of being the best arm, and the shares that follow."""

import numpy as np
import pytest

from trialwatch.stats.best_arm import best_of_means, best_of_rates, shares
from trialwatch.stats.beta import Beta, probability_of_excess

ALL = np.ones(3, bool)


def test_rates_against_r():
    # integrate(function(p) dbeta(p, 5, 17) * pbeta(p, 9, 13) * pbeta(p, 12, 10), 0, 1), and so for each arm
    found = best_of_rates(np.array([5.0, 9, 12]), np.array([17.0, 13, 10]), ALL)
    assert found == pytest.approx([0.006316, 0.175233, 0.818451], abs=1e-4)


def test_means_of_very_unlike_precision_against_r():
    # For each arm, x <- m + se * qt((1:200000 - 0.5) / 200000, n - 1); the mean of the product of the others' pt at x.
    n = np.array([3.0, 40, 6])
    found = best_of_means(np.array([1, 2, 2.5]), np.array([2, 0.3, 4]) / np.sqrt(n), n - 1, ALL)
    assert found == pytest.approx([0.153475, 0.293787, 0.552738], abs=5e-4)


def test_two_rates_agree_with_adaptive_quadrature_however_extreme():
    rng = np.random.default_rng(1)
    for _ in range(40):
        n, prior = rng.choice([1, 5, 50, 5000], 2), rng.choice([0.3, 0.5, 1])
        yes = rng.binomial(n, rng.choice([0, 0.02, 0.5, 1]))
        a, b = prior + yes, prior + n - yes
        expected = probability_of_excess(Beta(a[0], b[0]), Beta(a[1], b[1]), 0)
        assert best_of_rates(a, b, ALL[:2])[0] == pytest.approx(expected, abs=1e-3)


def test_an_arm_that_does_not_contend_changes_nothing():
    a, b = np.array([5.0, 9, 120]), np.array([17.0, 13, 1])
    found = best_of_rates(a, b, np.array([True, True, False]))
    assert found == pytest.approx([*best_of_rates(a[:2], b[:2], ALL[:2]), 0], abs=1e-4)


def test_shares_add_up_keep_the_floor_and_follow_the_tempered_probabilities():
    rng = np.random.default_rng(2)
    is_open = rng.random((500, 5)) < 0.8
    is_open[:, 0] = True
    ready = is_open & (rng.random(is_open.shape) < 0.8)
    p_best = rng.dirichlet([0.3] * 5, 500) * ready
    found = shares(p_best, is_open, ready, power=0.5, floor=0.1, total=0.7)
    assert found.sum(axis=1) == pytest.approx(0.7)
    assert (found[is_open] >= 0.1 - 1e-12).all()
    assert not found[~is_open].any()
    free = ready[:, :2].all(axis=1) & (found[:, :2] > 0.1).all(axis=1)
    assert found[free, 0] / found[free, 1] == pytest.approx(np.sqrt(p_best[free, 0] / p_best[free, 1]))
