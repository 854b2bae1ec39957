"""The expected values are from R, with Hmisc and rpact; each case quotes its call."""

from dataclasses import astuple

import pytest

from trialwatch.stats.boundaries import Boundary
from trialwatch.stats.sample_size import Aim, Arms, ordinal_total, proportions_total, sequential_inflation
from trialwatch.stats.sequential_design import BetaSpending, Design

MRS = [0.02, 0.04, 0.07, 0.13, 0.19, 0.15, 0.4]
USUAL = Aim(alpha=0.05, sided=2, power=0.9)
TWO_TO_ONE = Aim(alpha=0.01, sided=2, power=0.8, ratio=2)


def test_escape_needs_188_a_group_and_400_in_all_with_its_loss():
    total = ordinal_total([1 / 6] * 6, 1.8, USUAL, pooled=True)
    assert total == pytest.approx(375.3811523)  # posamsize(rep(1/6, 6), 1.8, power = .9)
    assert Arms.sharing(total, USUAL) == Arms(188, 188)
    assert Arms(188, 188).allowing_for(0.06).total == 400


def test_whiteheads_formula_allows_for_unequal_arms_and_for_harm():
    # posamsize(p, 1.5, fraction = 2/3, alpha = .01, power = .8); posamsize(p, .6, power = .85)
    assert ordinal_total(MRS, 1.5, TWO_TO_ONE, pooled=True) == pytest.approx(1038.860211)
    assert ordinal_total(MRS, 0.6, Aim(alpha=0.025, sided=1, power=0.85), pooled=True) == pytest.approx(447.2605133)


def test_the_control_arms_shares_are_averaged_with_those_that_the_odds_ratio_implies():
    # posamsize((p + pomodm(p = p, odds.ratio = 1/1.5)) / 2, 1.5, power = .9)
    assert ordinal_total(MRS, 1.5, USUAL) == pytest.approx(815.0117749)


def test_two_proportions_need_what_hmisc_and_rpact_say():
    assert proportions_total(0.45, 0.3, USUAL) == pytest.approx(2 * 216.8199353)  # bsamsize(.45, .3, power = .9)
    # getSampleSizeRates(pi1 = .1, pi2 = .2, allocationRatioPlanned = 2, alpha = .005, beta = .2)
    total = proportions_total(0.1, 0.2, TWO_TO_ONE)
    assert total == pytest.approx(633.7668236)
    assert Arms.sharing(total, TWO_TO_ONE) == Arms(treated=423, control=212)


def equally(looks):
    return tuple(look / looks for look in range(1, looks + 1))


# getDesignCharacteristics(getDesignGroupSequential(...)): inflationFactor, averageSampleNumber0 and 1.
@pytest.mark.parametrize(
    ("fractions", "boundary", "futility", "binding", "power", "expected"),
    [
        (equally(5), ("obrien_fleming", 0.05, 2), None, False, 0.9, (1.026486, 1.019146, 0.750254)),
        (equally(5), ("pocock", 0.05, 2), None, False, 0.8, (1.228593, 1.198187, 0.799055)),
        (equally(4), ("wang_tsiatis", 0.025, 1, 0.25), None, False, 0.9, (1.059478, 1.053278, 0.719443)),
        (equally(3), ("haybittle_peto", 0.025, 1), None, False, 0.9, (1.006579, 1.005300, 0.833683)),
        ((0.6, 1), ("spending_obrien_fleming", 0.05, 2), None, False, 0.9, (1.007876, 1.004806, 0.830001)),
        ((0.3, 0.7, 1), ("spending_hwang_shih_decani", 0.025, 1, -2), None, False, 0.8, (1.048473, 1.043364, 0.827872)),
        (
            equally(3),
            ("spending_obrien_fleming", 0.025, 1),
            ("spending_obrien_fleming", 0.1),
            False,
            0.9,
            (1.059393, 0.673331, 0.822767),
        ),
        (
            equally(3),
            ("spending_pocock", 0.025, 1),
            ("spending_power", 0.2, 2),
            True,
            0.8,
            (1.194235, 0.675472, 0.785742),
        ),
    ],
)
def test_looks_cost_and_save_what_rpact_says(fractions, boundary, futility, binding, power, expected):
    design = Design(fractions, boundary[2], Boundary(*boundary), futility and BetaSpending(*futility), binding)
    assert astuple(sequential_inflation(design, power)) == pytest.approx(expected, abs=2e-5)


def test_a_single_look_inflates_nothing():
    design = Design((1.0,), 2, Boundary("pocock", 0.05, 2))
    assert astuple(sequential_inflation(design, 0.9)) == pytest.approx((1, 1, 1))
