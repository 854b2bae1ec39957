import random
from math import inf

import pytest
from scipy.stats import chi2_contingency

from support.reference import FAMILIES, cases
from trialwatch.stats.boundaries import Boundary, bound_spending_up_to
from trialwatch.stats.crossing import alpha_spent
from trialwatch.stats.proportions import pooled_z


def boundary_of(case):
    return Boundary(FAMILIES[case["type"]], case["alpha"], case["sided"], case["param"])


@pytest.mark.parametrize("case", cases("gs_boundaries"))
def test_bounds_of_all_eight_families(case):
    assert boundary_of(case).bounds(case["t"]) == pytest.approx(case["z"], abs=1e-4)


@pytest.mark.parametrize("case", cases("gs_observed_information"))
def test_spending_at_the_information_observed(case):
    fractions = [n / case["planned_max"] for n in case["observed"]]
    bounds = boundary_of(case).bounds(fractions, final=case["final"])
    assert bounds == pytest.approx(case["z"], abs=1e-4)
    assert alpha_spent(fractions, bounds, case["sided"]) == pytest.approx(case["alpha_spent"], abs=1e-7)
    last = bound_spending_up_to(case["alpha_spent"][-1], fractions, bounds[:-1], case["sided"])
    assert last == pytest.approx(case["z"][-1], abs=1e-4)


def test_any_design_spends_exactly_its_alpha():
    draw = random.Random(1)
    parameters = {"WT": (-0.5, 1), "asKD": (0.1, 10), "asHSD": (-20, 10)}
    for _ in range(60):
        code, alpha, sided = draw.choice(list(FAMILIES)), draw.uniform(0.02, 0.4), draw.choice([1, 2])
        parameter = draw.uniform(*parameters[code]) if code in parameters else None
        fractions = [n / 1000 for n in sorted({*draw.sample(range(1, 1000), draw.randint(0, 5)), 1000})]
        bounds = Boundary(FAMILIES[code], alpha, sided, parameter).bounds(fractions)
        assert alpha_spent(fractions, bounds, sided)[-1] == pytest.approx(alpha, rel=1e-6)


@pytest.mark.parametrize("early", [[1e-5], [0.002, 0.004, 0.006], [0.01, 0.0101, 0.02], [0.02, 0.02001]])
def test_very_early_looks_spend_next_to_nothing(early):
    *interim, last = Boundary("spending_obrien_fleming", 0.05, 2).bounds([*early, 1])
    assert min(interim) > 10
    assert last == pytest.approx(1.959964, abs=1e-6)


def test_nothing_to_spend_means_an_infinite_bound():
    assert Boundary("spending_obrien_fleming", 0.025, 1).bounds([1e-4, 1])[0] == inf


def test_haybittle_peto_is_refused_when_the_interim_looks_use_up_alpha():
    with pytest.raises(ValueError, match="fewer looks"):
        Boundary("haybittle_peto", 0.005, 2).bounds([0.2, 0.4, 0.6, 0.8, 1])


def test_information_must_increase():
    with pytest.raises(ValueError, match="must increase"):
        Boundary("pocock", 0.05, 2).bounds([0.5, 0.5, 1])


def test_pooled_z_is_the_root_of_chi_square():
    chi_square = chi2_contingency([[30, 70], [18, 72]], correction=False).statistic
    assert pooled_z(30, 100, 18, 90) == pytest.approx(chi_square**0.5)


def test_pooled_z_on_degenerate_data():
    assert (pooled_z(0, 5, 0, 5), pooled_z(5, 5, 5, 5), pooled_z(1, 5, 0, 0)) == (0, 0, None)
