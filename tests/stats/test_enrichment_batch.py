import numpy as np
import pytest

from trialwatch.stats.enrichment import rank_test
from trialwatch.stats.enrichment_batch import rank_tests


@pytest.mark.parametrize("tie_correction", [True, False])
def test_a_batch_gives_the_very_z_of_the_exact_test_and_none_where_it_has_none(tie_correction):
    rng = np.random.default_rng(1)
    first, second = rng.poisson(10 ** rng.uniform(-1.2, 1.7, (400, 1)), (2, 400, 5))
    z, drift = rank_tests(first, second, tie_correction=tie_correction)
    exact = [
        rank_test(*pair, tie_correction=tie_correction) for pair in zip(first.tolist(), second.tolist(), strict=True)
    ]
    assert None in exact
    np.testing.assert_array_equal(z, [it.z if it else np.nan for it in exact])
    np.testing.assert_allclose(drift, [it.drift if it else np.nan for it in exact])
