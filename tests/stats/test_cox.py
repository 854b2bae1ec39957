"""Cox's hazard ratio, against statsmodels."""

from math import exp

import numpy as np
import pytest
from statsmodels.duration.hazard_regression import PHReg

from trialwatch.stats.cox import log_hazard_ratio


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("strata", [1, 4])
def test_it_agrees_with_statsmodels_under_heavy_ties(seed, strata):
    draw = np.random.default_rng(seed)
    first, stratum, event = draw.random(90) < 0.4, draw.integers(strata, size=90), draw.random(90) < 0.7
    time = np.ceil(draw.exponential(np.where(first, 9, 3)))
    exits = [
        [[(time[it], event[it], 1) for it in np.flatnonzero((stratum == one) & side)] for side in (first, ~first)]
        for one in range(strata)
    ]
    fit = PHReg(time, first[:, None].astype(float), event, strata=stratum, ties="efron").fit()
    assert log_hazard_ratio(exits) == pytest.approx((fit.params[0], fit.bse[0]), abs=1e-6)


def test_a_large_effect_is_not_shrunk():
    # Among so many, the ratio is close to that of the cases: 8 / 162 = 0.0494. Peto's estimate is 0.16.
    vaccine = [(20 * day, True, 1) for day in range(8)] + [(200, False, 19_992)]
    placebo = [(day, True, 1) for day in range(162)] + [(200, False, 19_838)]
    assert exp(log_hazard_ratio([(vaccine, placebo)])[0]) == pytest.approx(8 / 162, rel=0.01)


@pytest.mark.parametrize("first", [[(9, False, 5)], [(8, True, 2), (9, False, 3)]])
def test_there_is_no_estimate_unless_each_group_has_an_event_while_the_other_is_at_risk(first):
    second = [(3, True, 4), (4, False, 1)]
    assert log_hazard_ratio([(first, second)]) is log_hazard_ratio([(second, first)]) is None
