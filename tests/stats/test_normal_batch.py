import numpy as np
import pytest

from support.reference import book
from trialwatch.designs.bayes_normal.settings import PriorSettings
from trialwatch.stats.normal_batch import ACCURACY, DataSets, probabilities_first_is_lower
from trialwatch.stats.normal_model import Normal, Prior, probability_first_is_lower


def test_the_reference_posteriors_are_met():
    reference = book("focas_posterior")
    for case in reference["cases"]:
        y, treated, sae = (np.array([case[key]], float) for key in ("y", "treated", "sae"))
        site = np.unique(case["site"], return_inverse=True)[1][None]
        prior = PriorSettings.parse(reference["priors"][case["prior"]]).for_model()
        found = probabilities_first_is_lower(DataSets(np.isfinite(y), y, treated > 0, site, sae > 0), prior)
        assert found[0] == pytest.approx(case["p_treated_lower"], abs=1e-6)


@pytest.mark.parametrize("seed", range(40))
def test_a_batch_agrees_with_one_data_set_at_a_time_whatever_the_prior_and_the_scale(seed):
    """The priors run from dogmatic to vague and are often at odds with the data, which can give two peaks."""
    rng = np.random.default_rng(seed)
    effects = (Normal(rng.normal(0, 10), 10 ** rng.uniform(-3, 6 if seed % 4 == 0 else 1.5)) for _ in range(4))
    prior = Prior(*effects, variance_shape=10 ** rng.uniform(-4, 3), variance_rate=10 ** rng.uniform(-4, 4))
    shape = 12, rng.choice([3, 10, 40, 300])
    included, in_first, flagged = (rng.random(shape) < rng.random((shape[0], 1)) for _ in range(3))
    y = rng.standard_t(3, shape) * 10 ** rng.uniform(-2, 3, (shape[0], 1))
    data = DataSets(included, y, in_first, rng.integers(rng.choice([1, 4, 30]), size=shape), flagged)
    singly = [probability_first_is_lower(data.observations(row), prior) for row in range(shape[0])]
    assert probabilities_first_is_lower(data, prior) == pytest.approx(singly, abs=ACCURACY / 10)
