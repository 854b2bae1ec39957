import pytest

from trialwatch.stats.boundaries import Boundary
from trialwatch.stats.many_to_one import EXACT_LOOKS, ManyToOne

THIRDS = [1 / 3, 2 / 3, 1]


# From R's mvtnorm 1.1.3: uniroot on 1 - pmvnorm(upper = bounds, corr = kronecker(looks, arms), algorithm = Miwa()).
@pytest.mark.parametrize(
    ("control", "treated", "fractions", "family", "bounds"),
    [
        (1, [1, 1], [0.5, 1], "spending_obrien_fleming", [3.1625, 2.2213]),
        (1, [1, 1, 1], [0.5, 1], "spending_pocock", [2.5293, 2.5848]),
        (1, [1, 1], THIRDS, "spending_obrien_fleming", [3.88, 2.7334, 2.2469]),
        (2, [1, 1], [0.4, 1], "spending_pocock", [2.4722, 2.4277]),
        (2, [1, 1, 1], [0.6, 1], "spending_obrien_fleming", [3.0122, 2.3953]),
        (2, [1, 2, 4], [0.5, 1], "spending_pocock", [2.52989, 2.58568]),
    ],
)
def test_bounds_agree_with_r(control, treated, fractions, family, bounds):
    found = ManyToOne.sharing(control, treated).bounds(Boundary(family, 0.025, 1), fractions)
    assert found == pytest.approx(bounds, abs=1e-4)


@pytest.mark.parametrize(("arms", "bound"), [(2, 1.92), (4, 2.16), (9, 2.42)])
def test_one_look_gives_the_bound_of_dunnetts_table(arms, bound):
    found = ManyToOne.sharing(1, [1] * arms).bounds(Boundary("spending_pocock", 0.05, 1), [1])
    assert found == pytest.approx([bound], abs=0.005)


@pytest.mark.parametrize("family", ["spending_obrien_fleming", "obrien_fleming", "pocock", "haybittle_peto"])
def test_one_arm_has_the_two_arm_bounds(family):
    boundary, fractions = Boundary(family, 0.025, 1), [0.2, 0.45, 0.8, 1]
    assert ManyToOne((0.5,)).bounds(boundary, fractions) == pytest.approx(boundary.bounds(fractions), abs=1e-4)


def test_with_many_looks_the_bounds_err_a_little_on_the_safe_side():
    boundary, fractions = Boundary("spending_pocock", 0.025, 1), [look / 10 for look in range(1, 11)]
    pairs = zip(ManyToOne((0.5,)).bounds(boundary, fractions), boundary.bounds(fractions), strict=True)
    excess = [ours - exact for ours, exact in pairs]
    assert excess[:EXACT_LOOKS] == pytest.approx([0] * EXACT_LOOKS, abs=1e-4)
    assert all(0 < it < 0.03 for it in excess[EXACT_LOOKS:])


def test_independent_arms_share_alpha_as_sidak_does():
    each = Boundary("pocock", 1 - 0.975 ** (1 / 3), 1).bounds(THIRDS)
    assert ManyToOne((0.0,) * 3).bounds(Boundary("pocock", 0.025, 1), THIRDS) == pytest.approx(each, abs=1e-4)


def test_a_last_look_just_after_another_spends_no_more_than_is_left():
    boundary, fractions = Boundary("spending_pocock", 0.025, 1), [0.5, 0.501]
    exact, ours = boundary.bounds(fractions)[-1], ManyToOne((0.5,)).bounds(boundary, fractions)[-1]
    assert exact - 1e-4 <= ours < exact + 0.02
