import random

import pytest

from support.reference import cases, rapid_save_scores
from trialwatch.stats.boin import interval_for
from trialwatch.stats.boin12 import Boin12Model, Utilities

RAPID_SAVE = Boin12Model(0.15, 0.6, 0.95, 0.9, Utilities(100, 60, 40, 0), n_star=5, explore_at=15)


def design_of(case):
    given = case["design"]
    utilities = Utilities(given["u_eff_only"], given["u_both"], given["u_neither"], given["u_tox_only"])
    limits = given["phi_t"], given["phi_e"], given["c_t"], given["c_e"]
    return Boin12Model(*limits, utilities, given["n_star"], given["n_explore"])


@pytest.mark.parametrize("table", cases("boin", "tables"))
def test_boundaries_match_the_boin_package(table):
    interval = interval_for(table["target"])
    assert (interval.escalate, interval.deescalate) == pytest.approx((table["lambda_e"], table["lambda_d"]), abs=1e-8)


@pytest.mark.parametrize("case", cases("boin12_final_selection") + cases("boin12_disputed", kind="final"))
def test_final_selection(case):
    design, wanted = design_of(case), case.get("ours", case)
    doses = [design.evidence(*counts) for counts in zip(case["n"], case["tox"], case["eff"], case["both"], strict=True)]
    selection = design.select(doses)
    assert (selection.mtd, selection.obd) == (wanted["mtd"], wanted["obd"])


def test_every_cell_of_the_published_score_table_is_computed():
    scores, published = RAPID_SAVE.rank_scores(range(21)), rapid_save_scores()
    assert {cell: str(scores[cell] or "E") for cell in published} == published


def test_the_next_dose_is_always_an_admissible_neighbour():
    draw = random.Random(1)
    for _ in range(500):
        doses = []
        for n in draw.choices([0, 5, 10, 15], k=6):
            toxicities, responses = draw.randint(0, n // 2), draw.randint(0, n)
            doses.append(RAPID_SAVE.evidence(n, toxicities, responses, min(toxicities, responses)))
        current = draw.randint(1, 6)
        dose = RAPID_SAVE.next_dose(doses, current).dose
        assert dose is None or (dose in RAPID_SAVE.admissible(doses) and abs(dose - current) <= 1)
