import numpy as np
import pytest
from numpy.testing import assert_allclose

from support.dose_analyses import SIZES, TOXICITIES, analysed, column, counted, result_of, said
from support.doses import boin, boin12_like, expanding, played
from support.reference import cases
from support.trials import Events, dose_finding
from trialwatch.stats import posteriors


@pytest.fixture
def few_draws(monkeypatch):
    """For tests that read no interval."""
    monkeypatch.setattr(posteriors, "_DRAWS", 100)


@pytest.mark.parametrize(
    ("protocol", "fitted"),
    [
        # m <- (y + .05) / (n + .1); Iso::pava(m, (n + 1.1) / (m * (1 - m)))
        (boin(max_participants=60), [0.01612903226, 0.16908300795, 0.16908300795, 0.3347107438, 0.5]),
        # Iso::pava(y / n, n)
        (dose_finding(), [0, 0.2, 0.2, 1 / 3, 0.5]),
    ],
    ids=["boin", "boin12"],
)
def test_isotonic_estimates_are_each_designs_own(protocol, fitted):
    values = result_of(protocol, counted(SIZES, TOXICITIES), "isotonic_toxicity").values
    assert column(values["doses"], "isotonic") == pytest.approx(fitted)
    assert values["mtd"] == 4


def test_hpd_intervals_agree_with_r():
    doses = result_of(dose_finding(), counted(SIZES, TOXICITIES), "isotonic_toxicity").values["doses"]
    # optimize(function(p) diff(qbeta(c(p, p + .95), 1 + y, 1 + n - y)), c(0, .05))
    lower = [0, 0.08053807, 0.00729420, 0.12631211, 0.18405157]
    upper = [0.52712920, 0.68464319, 0.39781044, 0.59869302, 0.81594843]
    assert_allclose(column(doses, "alone", "hpd"), np.transpose([lower, upper]), atol=1e-7)
    # Iso::pava on each of 400,000 draws from rbeta, weighted by 1 / variance; then the shortest 95% of them.
    assert_allclose(column(doses, "in_order", "mean"), [0.1539, 0.2422, 0.2522, 0.3627, 0.5223], atol=0.002)
    lower, upper = [0, 0.0918, 0.0992, 0.1777, 0.2629], [0.3283, 0.4001, 0.4144, 0.5632, 0.8040]
    assert_allclose(column(doses, "in_order", "hpd"), np.transpose([lower, upper]), atol=0.01)


def test_the_seed_fixes_the_draws_and_cannot_move_the_mtd():
    first, again, other = (
        result_of(boin(), counted([3, 6], [1, 1]), "isotonic_toxicity", seed=seed).values for seed in (1, 1, 2)
    )
    assert first == again
    assert column(first["doses"], "in_order") != column(other["doses"], "in_order")
    assert first["mtd"] == other["mtd"]


def test_an_eliminated_dose_is_left_out_of_the_fit():
    values = result_of(boin(), counted([3, 6, 3], [0, 1, 3]), "isotonic_toxicity").values
    assert column(values["doses"], "eliminated") == [False, False, True]
    assert (values["mtd"], values["doses"][2]["isotonic"], values["doses"][2]["in_order"]) == (2, None, None)


def test_the_nsclc_utilities_are_those_of_independent_draws():
    events = counted([6, 9, 12], [0, 1, 4], [1, 4, 5])
    doses = result_of(expanding(), events, "dose_utility").values["doses"]
    # Four million of rbeta(.5 + eff, .5 + n - eff) - .5 * rbeta(1 + tox, 1 + n - tox)
    assert_allclose(column(doses, "utility"), [0.1518, 0.3591, 0.2445], atol=1e-4)
    assert_allclose(column(doses, "p_best_of_all"), [0.1173, 0.6249, 0.2577], atol=0.001)
    assert_allclose(column(doses, "hpd"), [[-0.1161, 0.4820], [0.0555, 0.6703], [-0.0321, 0.5321]], atol=0.005)


def test_boin12s_utilities_agree_with_r():
    values = result_of(dose_finding(), Events().cohorts("1NNE 2NNEEBB 3TEENBB"), "dose_utility").values
    # Beta(1 + x, 1 + n - x) with x of 1.8, 4 and 3.6: optimize as above, and integrate dbeta times the rivals' pbeta.
    assert column(values["doses"], "utility") == pytest.approx([56, 62.5, 57.5])
    hpd = [[18.321295, 92.839489], [31.535681, 91.946193], [25.966201, 88.167385]]
    assert_allclose(column(values["doses"], "hpd"), hpd, atol=1e-5)
    assert column(values["doses"], "p_best") == pytest.approx([0.300180523, 0.416325241, 0.283494236])
    assert (values["mtd"], values["obd"]) == (2, 2)


def test_a_closed_dose_does_not_compete():
    doses = result_of(dose_finding(), Events().cohorts("1NNNNNNNNN 2NEE 3BBB"), "dose_utility").values["doses"]
    assert column(doses, "standing") == ["futile", "open", "too toxic"]
    assert column(doses, "p_best") == [None, pytest.approx(1), None]
    assert sum(column(doses, "p_best_of_all")) == pytest.approx(1)


@pytest.mark.usefixtures("few_draws")
def test_boin_selects_the_mtd_that_the_r_package_does():
    for case in cases("boin")[::10]:
        protocol = boin(len(case["n"]), target=case["target"], max_participants=200)
        values = result_of(protocol, counted(case["n"], case["tox"]), "isotonic_toxicity").values
        assert values["mtd"] == case["mtd"], case


@pytest.mark.slow
def test_boin12_selects_the_reference_doses_unless_the_rule_has_stopped():
    for case in cases("boin12_final_selection")[::10]:
        events = counted(case["n"], case["tox"], case["eff"], case["both"])
        result = result_of(boin12_like(case["design"]), events, "dose_utility")
        if "Selection alone" in said(result):
            assert f"would have given dose level {case['obd']}." in said(result)
        else:
            assert result.values["obd"] == case["obd"], case


def test_a_selection_in_mid_trial_says_that_it_is_not_final():
    during, after = (
        result_of(boin(max_participants=9), Events().cohorts(history), "isotonic_toxicity")
        for history in ("1NNN 2NTN", "1NNN 2NTN 2NNT")
    )
    assert (during.values["final"], after.values["final"]) == (False, True)
    assert "no final selection" in said(during)
    assert said(after) == "The maximum tolerated dose is dose level 2."


def test_a_stop_leaves_no_dose():
    analyses = {"mtd": {"kind": "isotonic_toxicity"}, "obd": {"kind": "dose_utility"}}
    results = analysed(played(dose_finding() | {"analyses": analyses}, "1TTT"))
    assert (results["mtd"].values["mtd"], results["obd"].values["obd"]) == (None, None)
    assert said(results["obd"]) == "There is no optimal biological dose."


def test_a_stop_for_toxicity_stands_though_later_outcomes_would_lift_it():
    stopped = result_of(boin(), Events().cohorts("1TTT 1NN"), "isotonic_toxicity")
    assert (stopped.values["mtd"], stopped.values["doses"][0]["eliminated"]) == (None, False)
    assert "The rule stopped with no dose. Selection alone would have given dose level 1." in said(stopped)


def test_a_stop_for_futility_leaves_an_mtd_but_no_obd():
    protocol = expanding({"after": 6, "earliest": 6, "doses_below_mtd": 0}, start_dose=8)
    fold = played(protocol | {"analyses": {"obd": {"kind": "dose_utility"}}}, "8NNN 8NNT 8NNNNNT 8NNNNNT")
    values = analysed(fold)["obd"].values
    assert (fold.looks[-1].verdict, values["final"], values["mtd"], values["obd"]) == ("stop", True, 8, None)
