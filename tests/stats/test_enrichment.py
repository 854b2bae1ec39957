import random

import numpy as np
import pytest
from scipy import stats

from trialwatch.stats.enrichment import detectable_theta, rank_test


@pytest.mark.parametrize("seed", range(20))
def test_z_agrees_with_scipy_with_and_without_the_tie_correction(seed):
    draw = random.Random(seed)
    first, second = ([draw.choice([0, 1, 4, 30]) + (level == 2) for level in range(7)] for _ in range(2))
    x, y = (np.repeat(range(7), counts) for counts in (first, second))
    p = stats.mannwhitneyu(x, y, alternative="less", method="asymptotic", use_continuity=False).pvalue
    assert stats.norm.sf(rank_test(first, second).z) == pytest.approx(p, rel=1e-9)
    assert rank_test(first, second, tie_correction=False).z == pytest.approx(stats.ranksums(y, x).statistic)
    assert rank_test(second, first).z == -rank_test(first, second).z


@pytest.mark.parametrize(("first", "second"), [([0, 0], [0, 0]), ([3, 2], [0, 0]), ([0, 4], [0, 9])])
def test_z_is_undefined_for_an_empty_sample_or_no_variance(first, second):
    assert rank_test(first, second) is None


def test_counts_in_the_hundreds_of_thousands_do_not_overflow():
    # With two levels and complete separation, z squared is n - 1.
    assert rank_test([400_000, 0], [0, 600_000]).z == pytest.approx(999_999**0.5)


def test_theta_is_the_one_that_select2_prints():
    assert round(detectable_theta(560, alpha=0.025, power=0.9), 4) == 0.0791
