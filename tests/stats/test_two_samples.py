import random
from fractions import Fraction
from math import exp, isfinite

import pytest
from scipy import stats

from support.reference import cases
from trialwatch.stats.contrast import NotTestable, two_sided_p
from trialwatch.stats.means import Moments, mean_difference
from trialwatch.stats.ordered import mann_whitney, proportional_odds, van_elteren
from trialwatch.stats.proportions import clopper_pearson, fisher_exact, mantel_haenszel, risk_difference
from trialwatch.stats.survival import log_rank


def from_r(test):
    chosen = cases("test_statistics", test=test)
    return pytest.mark.parametrize(("given", "expected"), [(case["input"], case["expected"]) for case in chosen])


@from_r("proportional_odds")
def test_proportional_odds(given, expected):
    fit = proportional_odds(given["treated"], given["control"])
    found = {"log_or": fit.contrast.effect, "se": fit.contrast.se, "z": fit.contrast.z}
    found |= {"po_chi2": fit.assumption_chi_square, "po_df": fit.assumption_df, "po_p": fit.assumption_p}
    assert found == pytest.approx(expected, abs=1e-4)


@from_r("mann_whitney")
def test_mann_whitney(given, expected):
    test = mann_whitney(given["treated"], given["control"])
    n_1, n_0 = sum(given["treated"]), sum(given["control"])
    found = {"u": test.u, "z": test.contrast.z, "prob_index": test.probability_of_better}
    found |= {"gen_or": exp(test.contrast.effect), "se_log_gen_or": test.contrast.se}
    found["gen_or_ties_dropped"] = test.win_ratio
    found["z_no_tie_correction"] = (test.u - n_1 * n_0 / 2) / (n_1 * n_0 * (n_1 + n_0 + 1) / 12) ** 0.5
    assert found == pytest.approx(expected, abs=1e-7)


@from_r("cmh")
def test_cochran_mantel_haenszel(given, expected):
    test = mantel_haenszel(given["strata"])
    assert {"z": test.z, "or_mh": exp(test.effect), "se_log_or": test.se} == pytest.approx(expected, abs=1e-7)


@from_r("van_elteren")
def test_van_elteren(given, expected):
    assert van_elteren(given["strata"]).z == pytest.approx(expected["z"], abs=1e-7)


@from_r("log_rank")
def test_log_rank(given, expected):
    rows = list(zip(given["time"], given["event"], given["arm"], strict=True))
    test = log_rank([[[(time, event, 1) for time, event, arm in rows if arm == wanted] for wanted in (1, 0)]])
    found = {"observed": test.observed, "expected": test.expected, "variance": test.variance, "z": test.contrast.z}
    assert found == pytest.approx(expected, abs=1e-7)


@from_r("clopper_pearson")
def test_clopper_pearson(given, expected):
    assert clopper_pearson(**given) == pytest.approx((expected["lower"], expected["upper"]), abs=1e-7)


@from_r("two_by_two")
def test_two_by_two(given, expected):
    table = [given[key] for key in ("events_treated", "n_treated", "events_control", "n_control")]
    found = {"z_pooled": risk_difference(*table).z, "fisher_p": two_sided_p(fisher_exact(*table).z)}
    assert found == pytest.approx(expected, abs=1e-7)


def test_fisher_agrees_with_scipy_and_stays_finite_where_its_p_underflows():
    draw = random.Random(1)
    for _ in range(100):
        a, b, c, d = (draw.randint(1, 12) for _ in range(4))
        p = two_sided_p(fisher_exact(a, a + b, c, c + d).z)
        assert p == pytest.approx(stats.fisher_exact([[a, b], [c, d]]).pvalue)
    assert -100 < fisher_exact(0, 2000, 2000, 2000).z < -40


def moments(values):
    return Moments(len(values), sum(map(Fraction, values)), sum(Fraction(value) ** 2 for value in values))


def test_two_means_give_welchs_statistic_however_far_they_lie_from_zero():
    first, second = [1, 4, 2, 8, 5], [3, 0, 1]
    shifted = (moments([value + 10**12 for value in values]) for values in (first, second))
    assert mean_difference(*shifted).z == pytest.approx(stats.ttest_ind(first, second, equal_var=False).statistic)


@pytest.mark.parametrize(
    ("test", "data", "reason"),
    [
        (proportional_odds, ([3, 2, 0], [0, 2, 4]), "separated"),
        (proportional_odds, ([0, 5, 0], [0, 4, 0]), "same outcome"),
        (mann_whitney, ([1, 2], [0, 0]), "nobody"),
        (van_elteren, ([([1, 2], [0, 0]), ([0, 0], [2, 1])],), "no stratum"),
        (mantel_haenszel, ([(0, 4, 0, 5), (3, 3, 2, 2)],), "same outcome"),
        (log_rank, ([([(5, False, 3)], [(9, True, 2)])],), "no event"),
        (mean_difference, (moments([0.1] * 3), moments([0.3] * 4)), "does not vary"),
        (mean_difference, (moments([1]), moments([1, 2])), "only one"),
    ],
)
def test_degenerate_data_are_refused_with_the_reason(test, data, reason):
    with pytest.raises(NotTestable, match=reason):
        test(*data)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_sparse_and_lopsided_tables_give_finite_answers_or_a_reason():
    draw, reasons = random.Random(2), set()
    for _ in range(600):
        width = draw.randint(2, 7)
        first, second = ([draw.choice([0, 0, 1, 3, 5000]) for _ in range(width)] for _ in range(2))
        for test in (proportional_odds, mann_whitney):
            try:
                found, reverse = test(first, second).contrast, test(second, first).contrast
            except NotTestable as reason:
                reasons.add(str(reason))
            else:
                assert all(isfinite(value) for value in (found.z, found.effect or 0, found.se or 0))
                assert found.z == pytest.approx(-reverse.z, abs=1e-5)
    assert not any("converge" in reason for reason in reasons)
