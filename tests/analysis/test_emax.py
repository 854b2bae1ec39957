import numpy as np
import pytest

from trialwatch.stats.emax import fit_emax
from trialwatch.stats.fitting import NotEstimable

X = [0, 0, 10, 10, 25, 25, 50, 50, 100, 100, 150, 150]
Y = [0.1, -0.2, 1.1, 0.7, 1.5, 1.9, 2.4, 1.9, 2.3, 2.8, 2.9, 2.4]


def fit_rates(doses, sizes, responders):
    responses = [index < count for size, count in zip(sizes, responders, strict=True) for index in range(size)]
    return fit_emax(np.repeat(doses, sizes).tolist(), responses, binary=True)


@pytest.mark.parametrize("unit", [1, 1e-6, 1e9])
def test_a_continuous_response_agrees_with_r_in_any_unit(unit):
    # nls(y ~ a + b * x / (c + x)); DoseFinding::fitMod(x, y, model = "emax") gives the same.
    fit = fit_emax([unit * x for x in X], Y, binary=False)
    assert (fit.e0, fit.emax, fit.ed50 / unit) == pytest.approx((-0.0651889996, 3.1252928642, 20.5741235054), rel=1e-5)
    assert fit.standard_errors == pytest.approx((0.17812529, 0.262119309, 6.317438091 * unit), rel=1e-5)
    assert (fit.deviance, fit.at_limits) == (pytest.approx(0.595394381), ())


def test_a_straight_line_puts_ed50_at_its_limit_and_says_so():
    # DoseFinding::fitMod(x, y, model = "emax")
    fit = fit_emax([1, 2, 3, 4, 5, 6], [1, 2.1, 2.9, 4.2, 5.1, 6.3], binary=False)
    assert (fit.e0, fit.emax, fit.ed50) == pytest.approx((-1.02245227, 17.37052889, 9))
    assert (fit.at_limits, fit.standard_errors) == (("ed50",), None)


def test_a_binary_response_agrees_with_r():
    # nlminb on the binomial deviance; the errors are glm's, with binomial("identity") on the curve's gradient.
    fit = fit_rates([0, 0.6, 1.2, 2.4, 4.8], [10, 10, 12, 15, 12], [1, 3, 5, 8, 7])
    assert (fit.e0, fit.e0 + fit.emax, fit.ed50) == pytest.approx((0.0985866, 0.7115682, 1.1187488), rel=1e-5)
    assert fit.standard_errors == pytest.approx((0.09381935, 0.28421634, 1.5639456), rel=1e-5)
    assert fit.deviance == pytest.approx(72.0798736)


def test_a_rate_is_kept_between_0_and_1():
    # nlminb, with both ends of the curve bounded by 0 and 1.
    fit = fit_rates([0.3, 0.6, 1.2, 2.4, 3.6], [3, 3, 15, 18, 15], [0, 0, 4, 9, 7])
    assert (fit.e0, fit.emax, fit.ed50, fit.deviance) == pytest.approx((0, 1, 3.333121, 65.2382336), rel=1e-5)
    assert (fit.at_limits, fit.standard_errors) == (("e0", "plateau"), None)


def test_no_curve_within_the_limits_is_likelier_than_the_fit():
    draws, doses = np.random.default_rng(1), np.array([0.3, 1.2, 2.4, 6.0])
    for _ in range(10):
        responders = draws.binomial(8, draws.random(4))
        e0, plateau, ed50 = draws.random((3, 5000, 1))
        rates = e0 + (plateau - e0) * doses / (0.006 * 1500**ed50 + doses)
        rivals = -2 * (responders * np.log(rates) + (8 - responders) * np.log1p(-rates)).sum(axis=1)
        assert fit_rates(doses, [8] * 4, responders).deviance <= rivals.min()


@pytest.mark.parametrize("binary", [True, False])
@pytest.mark.parametrize(
    ("x", "responses", "cause"),
    [
        ([], [], "three or more"),
        ([1, 1, 2, 2], [0, 1, 1, 1], "three or more"),
        ([-1, 1, 2], [0, 1, 1], "negative"),
        ([1, 2, 3], [1, 1, 1], "same response"),
        ([1, 1, 2, 2, 3, 3], [0, 1, 0, 1, 0, 1], "level throughout"),
    ],
)
def test_data_that_cannot_fix_the_curve_give_no_estimate(x, responses, cause, binary):
    with pytest.raises(NotEstimable, match=cause):
        fit_emax(x, responses, binary=binary)
