"""Missing values. R's figures are for `people()` less every fifth value, named as in test_comparisons.py."""

from collections import Counter
from math import log

import numpy as np
import pytest

from support.stroke import people, spread, values_of
from trialwatch.stats.imputation import Column, by_chained_equations
from trialwatch.stats.pooling import pooled_chi_square, rubin

PEOPLE, LATE = people(), 400
KNOWN = spread([0, 1], [0, 0, 1])
LOST = [{"arm": "drug"}, {"arm": "placebo"}]


def without(*names):
    return [row if index % 5 else row | dict.fromkeys(names) for index, row in enumerate(PEOPLE)]


def scores(rows, impute, until=LATE, **settings):
    outcomes = values_of(rows, until, kind="shift", impute=impute, **settings)["outcomes"]
    return [list(Counter(dict(enumerate(it["counts"]))).elements()) for it in outcomes.values()]


@pytest.mark.parametrize(
    ("method", "treated", "control"),
    [
        ("worst", [1, 6], [2, 6]),
        ("best", [0, 1], [0, 2]),
        ("worst_best", [1, 6], [0, 2]),
        ("best_worst", [0, 1], [2, 6]),
    ],
)
def test_extremes(method, treated, control):
    assert scores(KNOWN + LOST, [{"method": method}]) == [treated, control]


def test_steps_are_taken_in_order_and_counted():
    rows = [*KNOWN, {"arm": "drug", "alive": True}, {"arm": "drug", "mrs_30": 3}, {"arm": "placebo", "alive": False}]
    steps = [
        {"method": "carry_forward", "from": ["mrs_30"]},
        {"value": 5, "when": {"alive": {"one_of": [True]}}},
        {"method": "worst"},
    ]
    assert scores(rows, steps) == [[1, 3, 5], [2, 6]]
    counts = values_of(rows, LATE, kind="shift", impute=steps)["participants"]
    assert counts["treated"]["imputed"] == {"carry_forward": 1, "value": 1, "worst": 0}


def test_a_score_from_before_the_window_can_be_carried_forward():
    rows = [*KNOWN, {"arm": "drug", "mrs": 4, "after": 20}]
    assert scores(rows, [])[0] == [1]
    assert scores(rows, [{"method": "carry_forward", "from": ["mrs"]}])[0] == [1, 4]


def test_nobody_is_imputed_while_their_window_is_open():
    assert scores(KNOWN + LOST, [{"method": "worst"}], until=119) == [[1], [2]]
    assert scores(KNOWN + LOST, [{"method": "worst"}], until=121) == [[1, 6], [2, 6]]


def test_an_early_death_can_be_left_until_its_window_has_ended():
    rows = [*KNOWN, {"arm": "drug", "mrs": 6, "on": 190, "after": 2}]
    assert scores(rows, [], until=200)[0] == [1, 6]
    assert scores(rows, [], until=200, count="at_window_end")[0] == [1]


def test_the_hot_deck_takes_the_nearest_donor_of_the_same_arm():
    donors = [("drug", 50, "M1", 0), ("drug", 78, "M1", 3), ("drug", 80, "ICA", 4), ("placebo", 80, "M1", 6)]
    rows = [dict(zip(("arm", "age", "clot", "mrs"), it, strict=True)) for it in [*donors, ("drug", 80, "M1", None)]]
    assert scores(rows, [{"method": "hot_deck", "using": ["age", "clot"]}]) == [[0, 3, 3, 4], [6]]


def test_regression_gives_an_ordinal_outcome_its_predicted_median():
    # The median of predict(MASS::polr(ordered(mrs) ~ x + age + tpa), type = "probs")
    impute = [{"method": "regression", "using": ["age", "tpa"]}]
    outcomes = values_of(without("mrs"), LATE, kind="shift", impute=impute)["outcomes"]
    assert [it["counts"] for it in outcomes.values()] == [[20, 22, 18, 6, 4, 7, 3], [8, 10, 10, 14, 19, 8, 11]]


def test_a_number_by_regression_or_by_the_mean():
    def means(**step):
        values = values_of(without("volume"), LATE, kind="t_test", endpoint="volume", impute=[step])
        return [it["mean"] for it in values["outcomes"].values()]

    # predict(lm(volume ~ x + age + clot)), and mean(volume, na.rm = TRUE)
    assert means(method="regression", using=["age", "clot"]) == pytest.approx([49.495151, 53.661567])
    assert np.mean(means(method="mean")) == pytest.approx(51.716406)


@pytest.mark.parametrize(
    ("policy", "expected"), [("leave_out", 1.1549772), ("mean", 1.0771361), ("regression", 1.0763898)]
)
def test_a_missing_covariate(policy, expected):
    # glm(good ~ x + age + clot, binomial), with age left out, its mean, or predict(lm(age ~ clot))
    settings = {"endpoint": "good", "adjust_for": ["age", "clot"], "missing_covariates": policy}
    assert log(values_of(without("age"), kind="logistic", **settings)["effect"]["estimate"]) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("gap", "settings", "estimate", "se"),
    [
        (
            "mrs",
            {"kind": "proportional_odds", "impute": [{"method": "multiple", "using": ["age", "volume"]}]},
            1.003,
            0.299,
        ),
        (
            "volume",
            {"kind": "t_test", "endpoint": "volume", "impute": [{"method": "multiple", "using": ["age"]}]},
            -4.312,
            1.892,
        ),
        (
            "age",
            {"kind": "logistic", "endpoint": "good", "adjust_for": ["age"], "missing_covariates": "multiple"},
            1.072,
            0.335,
        ),
    ],
)
def test_multiple_imputation_agrees_with_r(gap, settings, estimate, se):
    # mice(m = 300). For mrs, 400 draws from mvrnorm(coef(m), vcov(m)) of m <- clm(y ~ x + age + volume), since
    # mice's polr method draws no parameters. Our Monte Carlo error is about 0.04 of the standard error.
    effect = values_of(without(gap), LATE, imputations=100, **settings)["effect"]
    found = log(effect["estimate"]) if effect["measure"].endswith("ratio") else effect["estimate"]
    assert found == pytest.approx(estimate, abs=0.15 * se)
    assert effect["se"] == pytest.approx(se, rel=0.05)


@pytest.mark.parametrize("method", ["multiple", "hot_deck"])
def test_the_seed_settles_every_draw(method):
    def run(seed):
        impute = [{"method": method, "using": ["tpa", "clot"]}]
        return values_of(without("mrs", "clot"), LATE, kind="wilcoxon", impute=impute, imputations=3, seed=seed)

    assert run(1) == run(1) != run(2)


def test_rubins_rules():
    # mice::pool.scalar(Q, U, n = 100, k = 2)
    it = rubin([0.5, 0.62, 0.41, 0.58, 0.47], [0.2, 0.21, 0.19, 0.22, 0.2], 98)
    assert (it.value, it.se, it.df, it.missing_information) == pytest.approx((0.516, 0.2242231, 50.541991, 0.20117756))


def test_pooled_chi_squares():
    # By hand: r = 4/3 * var(1:3), F = (14/3/2 - 2r) / (1 + r) < 0
    assert pooled_chi_square([1, 4, 9], 2).p == 1
    # r = 4/3 * var(3:5), F = (50/3/2 - 2r) / (1 + r) = 17/7; pf(F, 2, (1 + 1/r)^2, lower.tail = FALSE)
    assert pooled_chi_square([9, 16, 25], 2).p == pytest.approx(0.23343237)


@pytest.mark.slow
def test_intervals_after_multiple_imputation_cover_the_truth_where_complete_cases_do_not():
    random, covered, naive = np.random.default_rng(3), 0, 0
    for _ in range(150):
        x = random.normal(size=200)
        y = (x + random.logistic(size=200) / 2 > 0).astype(float)  # half are yes
        y[random.random(200) < np.where(x > 0, 0.6, 0.1)] = np.nan
        columns = [Column(y, "category"), Column(x, "number")]
        rates = np.array([by_chained_equations(columns, random)[0].values.mean() for _ in range(5)])
        lower, upper = rubin(rates, np.sqrt(rates * (1 - rates) / 200), 199).interval(0.95)
        covered += lower < 0.5 < upper
        naive += abs(np.nanmean(y) - 0.5) < 1.96 * 0.5 / np.sqrt(len(columns[0].known))
    assert covered >= 135  # 95% would be 142.5, with an SD of 2.7
    assert naive < 75
