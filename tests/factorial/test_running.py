"""A factorial trial in the service: allocation, forms, the blind, and the board's reports."""

import pytest

from support.blind import load, without_arms
from support.factorial import both_tested, tabled
from support.reports import Html, cut, fetch
from support.typing_in import allocate, report, stored
from trialwatch.ledger.verification import Export
from trialwatch.operations.engine.recompute import Reproduced, recompute
from trialwatch.stats import interaction

BLOCKS = {"allocation": {"method": "blocks", "sizes": [8]}}
OCCURRED = {"clock": "occurred"}


def test_an_allocation_gives_an_arm_for_each_randomisation_which_the_enrolment_form_offers(harness):
    trial = harness.trial(both_tested([80]) | BLOCKS)
    given = trial.must(201, "POST", "allocations", "edc", json={"participant": "P1"})
    assert given["arm"] == f"{given['arms']['aspirin']} + {given['arms']['heparin']}"
    site = harness.console(trial, "site")
    allocate(site, "P2")
    report(site, "enrolment", "P2")
    assert stored(trial)[0]["arm"] == trial.logged("allocation")[1]["data"]["arm"]
    assert recompute(Export(trial.export().splitlines())) == Reproduced(decisions=0, allocations=2)


@pytest.mark.slow
@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
def test_the_closed_report_shows_margins_cells_and_interactions_and_the_open_one_none(harness):
    trial = harness.trial(both_tested([80]) | OCCURRED)
    trial.post(tabled())
    open_, closed = (fetch(trial, it).decode() for it in cut(trial))
    for title in ("Participant flow", "Outcomes"):
        for part in ("aspirin against no aspirin", "heparin against no heparin", "by cell"):
            assert f"{title}: {part}" in closed
    # R: glm(cbind(x, n - x) ~ aspirin * heparin, binomial) gives a Wald chi-squared of 5.0546 for the product.
    assert "chi-squared 5.05 on 1 degree of freedom, p = 0.025" in closed
    assert Html(closed.encode()).rows("Well: heparin against no heparin, by aspirin")["aspirin"] == [
        "20",
        "20",
        "3.50 (0.945 to 13.0)",
    ]
    assert "against no heparin" not in open_
    assert "interaction" not in open_
    board = harness.console(trial, "dsmb")
    assert "of 40 on heparin" in board.get("overview/decisions/heparin-1").text
    assert "no heparin" in board.get("overview/rules/heparin").text


@pytest.mark.slow
@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
def test_a_coded_report_names_no_margin_beside_a_count(harness):
    trial = harness.trial(both_tested([80]) | OCCURRED | {"dsmb_reports": {"coded_arms": True}})
    trial.post(tabled())
    _, closed, key = (fetch(trial, it).decode() for it in cut(trial))
    assert "Arm F" in closed
    assert "Outcomes:" not in closed
    assert ("Test of interaction" in closed, "Test of interaction" in key) == (False, True)


def test_a_code_list_of_cells_lets_a_double_blind_trial_be_judged_by_margin(harness):
    trial, (events, arms) = harness.trial(both_tested([80]) | OCCURRED | {"blinding": "double"}), without_arms(tabled())
    trial.post(events)
    load(trial, arms)
    z = {it["rule"]: it["values"]["z"] for it in trial.items("decisions")}
    assert z["aspirin"] == pytest.approx(0.9128709)  # R: prop.test(c(18, 14), c(40, 40), correct = FALSE)
    assert recompute(Export(trial.export().splitlines())) == Reproduced(decisions=2, allocations=0)


def test_the_effects_within_a_stratum_are_as_r_gives_them():
    times, events = [2, 3, 5, 8, 9, 1, 2, 2, 4, 7], [1, 0, 1, 1, 0, 1, 1, 1, 0, 1]
    exits = list(zip(times, map(bool, events), strict=True))
    found = [
        interaction.log_ratio_of_hazards(exits[:5], exits[5:]),  # survival::coxph
        interaction.log_common_odds_ratio([0, 1, 1, 2, 2, 2], [0, 0, 0, 1, 1, 2]),  # MASS::polr
        interaction.difference_in_means(times[:5], times[5:]),  # t.test
    ]
    expected = [-1.185155, 0.8784227, 1.609326, 1.154690, 2.2, 1.732051]
    assert [figure for it in found for figure in (it.value, it.se)] == pytest.approx(expected, abs=2e-4)
    assert interaction.log_odds_ratio([1, 1], [1, 0]) is None
