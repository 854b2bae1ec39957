import random
from dataclasses import replace

import numpy as np
import pytest
from scipy import special

from trialwatch.stats.normal_model import Normal, Observation, Prior, probability_first_is_lower


def random_problem(seed):
    draw = random.Random(seed)
    effects = (Normal(draw.uniform(-4, 4), draw.choice([0.1, 1, 10])) for _ in range(4))
    prior = Prior(*effects, draw.choice([0.01, 2, 300]), draw.choice([0.01, 5, 2000]))
    sites, spread = draw.choice([1, 3, 40]), draw.choice([0, 0.1, 3, 30])
    return prior, [
        Observation(draw.gauss(2, spread), draw.random() < 0.5, draw.randrange(sites), draw.random() < 0.2)
        for _ in range(draw.choice([1, 2, 5, 12, 42]))
    ]


def by_eigenvalues(observations, prior):
    """The same posterior from the covariance of all the observations, on a fixed grid."""
    y, first, site, flag = np.array([(it.y, it.in_first, it.cluster, it.flagged) for it in observations], float).T
    columns = [(first, prior.first), (1 - first, prior.second), (flag, prior.flag)]
    covariance = prior.cluster.sd**2 * (site[:, None] == site) + sum(it.sd**2 * np.outer(x, x) for x, it in columns)
    values, vectors = np.linalg.eigh(covariance)
    r = vectors.T @ (y - prior.cluster.mean - sum(it.mean * x for x, it in columns))
    g = vectors.T @ (prior.first.sd**2 * first - prior.second.sd**2 * (1 - first))
    u = np.arange(-15, 60, 0.02)
    d = values.clip(0) + np.exp(u)[:, None]
    mean = prior.first.mean - prior.second.mean + (g * r / d).sum(1)
    variance = prior.first.sd**2 + prior.second.sd**2 - (g**2 / d).sum(1)
    weights = -prior.variance_shape * u - prior.variance_rate * np.exp(-u) - (np.log(d) + r**2 / d).sum(1) / 2
    return special.softmax(weights) @ special.ndtr(-mean / np.sqrt(variance))


@pytest.mark.parametrize("seed", range(60))
def test_another_derivation_gives_the_same_probability(seed):
    prior, observations = random_problem(seed)
    assert probability_first_is_lower(observations, prior) == pytest.approx(
        by_eigenvalues(observations, prior), abs=1e-7
    )


@pytest.mark.parametrize("unit", [1e-8, 1e12])
@pytest.mark.parametrize("seed", range(10))
def test_the_unit_of_measurement_does_not_matter(seed, unit):
    prior, observations = random_problem(seed)
    effects = (Normal(it.mean * unit, it.sd * unit) for it in (prior.first, prior.second, prior.cluster, prior.flag))
    scaled = Prior(*effects, prior.variance_shape, prior.variance_rate * unit**2)
    rescaled = probability_first_is_lower([replace(it, y=it.y * unit) for it in observations], scaled)
    assert rescaled == pytest.approx(probability_first_is_lower(observations, prior), abs=1e-8)


def test_with_no_data_the_answer_is_the_priors():
    # The difference is normal with mean -5 and standard deviation 5.
    prior = Prior(Normal(1, 3), Normal(6, 4), Normal(0, 1), Normal(0, 1), 0.01, 0.01)
    assert probability_first_is_lower([], prior) == pytest.approx(special.ndtr(1))


@pytest.mark.filterwarnings("error")
def test_the_most_extreme_input_still_gives_a_probability():
    draw = random.Random(1)
    for _ in range(150):
        effects = (Normal(draw.choice([0, -1e9, 1e9]), draw.choice([1e-6, 1, 1e9])) for _ in range(4))
        prior = Prior(*effects, draw.choice([1e-6, 1, 1e6]), draw.choice([1e-12, 1, 1e14]))
        values = draw.choice([[0], [9e14], [0, 1e-300], [-9e14, 3, 9e14]])
        observations = [
            Observation(draw.choice(values), draw.random() < 0.5, draw.randrange(3), draw.random() < 0.5)
            for _ in range(draw.choice([0, 1, 2, 20]))
        ]
        assert 0 <= probability_first_is_lower(observations, prior) <= 1
