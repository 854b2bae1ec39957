import random

import pytest
from scipy import integrate, stats

from support.reference import cases
from trialwatch.stats.beta import Beta
from trialwatch.stats.boin import Rate, ToxicityDesign
from trialwatch.stats.boin_pending import PartialOutcome, impute
from trialwatch.stats.utility import Utility, chances_of_being_best


def standard(target):
    return ToxicityDesign(target, toxicity_limit=target, toxicity_cutoff=0.95, min_to_eliminate=3)


def utility(n, toxicities, responses):
    return Utility(Beta(0.5, 0.5).after(responses, n), Beta(1, 1).after(toxicities, n), toxicity_weight=0.5)


@pytest.mark.parametrize("table", cases("boin", "tables"), ids=lambda table: str(table["target"]))
def test_decision_tables_match_the_boin_package(table):
    rows = [standard(table["target"]).row(n) for n in range(1, 31)]
    for move in ("escalate", "deescalate", "eliminate"):
        assert [getattr(row, move) for row in rows] == table[move]


@pytest.mark.parametrize("case", cases("boin"))
def test_the_maximum_tolerated_dose_matches_the_boin_package(case):
    design, rates = standard(case["target"]), list(map(Rate, case["tox"], case["n"]))
    assert design.maximum_tolerated(rates[: design.highest_safe(rates)]) == case["mtd"]


def test_a_pending_outcome_is_less_likely_the_longer_it_has_been_awaited():
    # One event in an effective 2.5 is a rate of 0.4, and 0.4 * 0.5 / (1 - 0.4 * 0.5) = 0.25.
    imputation = impute([PartialOutcome(True), PartialOutcome(False), PartialOutcome(None, 0.5)])
    assert imputation.effective_n == 2.5
    chances = [imputation.chance(PartialOutcome(None, elapsed)) for elapsed in (-1, 0, 0.5, 1, 3)]
    assert chances == pytest.approx([0.4, 0.4, 0.25, 0, 0])


@pytest.mark.parametrize(("known", "chance"), [([], 0), ([PartialOutcome(True)], 1)])
def test_imputation_with_no_follow_up_at_all(known, chance):
    newcomer = PartialOutcome(None, 0)
    assert impute([*known, newcomer]).chance(newcomer) == chance


def test_mean_utilities_and_chances_of_being_best():
    doses = [utility(6, 0, 1), utility(9, 1, 4), utility(12, 4, 5)]
    assert [dose.mean for dose in doses] == pytest.approx([0.1518, 0.3591, 0.2445], abs=5e-5)
    assert chances_of_being_best(doses) == pytest.approx([0.117, 0.625, 0.258], abs=1e-3)


@pytest.mark.parametrize("counts", [(0, 0, 0), (1, 0, 0), (9, 1, 4), (12, 12, 12), (40, 0, 0)])
@pytest.mark.parametrize("probability", [0.025, 0.975])
def test_quantiles_of_utility_agree_with_quadrature(counts, probability):
    dose = utility(*counts)
    bound, toxicity = dose.quantile(probability), stats.beta(dose.toxicity.a, dose.toxicity.b)
    below, _ = integrate.quad(lambda rate: toxicity.pdf(rate) * dose.response.below(bound + rate / 2), 0, 1)
    assert below == pytest.approx(probability, abs=2e-4)


@pytest.mark.parametrize("counts", [(0, 0, 0), (2000, 0, 0), (2000, 2000, 2000)])
def test_doses_with_the_same_data_are_equally_likely_to_be_best(counts):
    assert chances_of_being_best([utility(*counts)] * 3) == pytest.approx([1 / 3] * 3)


def test_one_more_response_never_lowers_a_doses_chance():
    draw = random.Random(1)
    for _ in range(25):
        (n, toxicities, responses), *rivals = [
            (n, draw.randint(0, n), draw.randrange(n)) for n in draw.choices(range(1, 30), k=3)
        ]
        others = [utility(*rival) for rival in rivals]
        before, after = (chances_of_being_best([utility(n, toxicities, responses + more), *others]) for more in (0, 1))
        assert sum(after) == pytest.approx(1)
        assert after[0] >= before[0]
